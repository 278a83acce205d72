from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import minimize

from support import assert_same_run, case_of, dense, run_alone, run_with_messages, trees, write_feeder
from voltfed.engine.power_system import PowerSystem

SETTLED = {"time.duration": "40min"}


def replay(case, states):
    """The paper's algorithm in dense matrices, on the same measurements. Yields duals and next setpoints."""
    steps, x = case.design.parameters, dense(case.grid.tree, case.grid.tree.x_pu_per_kvar)[1:, 1:]
    duals = np.zeros(len(x))
    for state in states:
        voltage, q, limit = state.voltage_pu[1:], state.q_kvar[1:], state.q_limit_kvar[1:]
        leak = steps["alpha"] * steps["r_dual"] * duals
        duals = np.maximum(duals + steps["alpha_dual"] * (voltage - case.scenario.grid.v_max) - leak, 0)
        target = q - steps["alpha"] * (np.linalg.solve(x, q) + duals + steps["r_primal"] * q)
        for _ in range(steps["sweeps"]):
            q = np.clip(q - steps["alpha_inner"] * x @ (q - target), -limit, limit)
        yield duals, q


@settings(max_examples=15)
@given(parents=trees())
def test_messages_compute_the_dense_algorithm_on_random_trees(tmp_path_factory, parents):
    scenario = write_feeder(tmp_path_factory.mktemp("tree"), parents)
    case, states, _ = run_with_messages(scenario, {"time.duration": "10s", "grid.v_max": 1.001})
    assert states[-1].q_kvar.min() < -0.01
    for (_, expected), state in zip(replay(case, states), states[1:], strict=False):
        assert state.q_kvar[1:] == pytest.approx(expected, abs=1e-9)


def test_every_message_joins_physical_neighbours_and_hides_voltages_and_duals(feeder):
    case, states, messages = run_with_messages(feeder, {"time.duration": "20s"})
    parent, sweeps = case.grid.tree.parent, case.design.parameters["sweeps"]
    duals = np.array([duals for duals, _ in replay(case, states)])
    secrets = np.concatenate([duals[duals > 0], *(state.voltage_pu for state in states)])
    assert duals.any()

    for message in messages:
        sender = case.topology.neighbours[message.node][message.sender]
        upward, downward = parent[sender] == message.node, parent[message.node] == sender
        assert {"q": upward or downward, "up": upward, "down": downward}[message.kind]
        assert message.extra == ()
        assert not np.isclose(abs(message.value), secrets, rtol=1e-9, atol=0).any()
        if message.kind == "q":
            assert message.value == states[message.iteration - 1].q_kvar[sender]
    per_kind = np.count_nonzero(parent > 0) * len(states)
    expected = {"q": 2 * per_kind, "up": sweeps * per_kind, "down": sweeps * per_kind}
    assert Counter(message.kind for message in messages) == expected


def test_one_sweep_is_the_centralized_controller(feeder):
    nested = {"controller.sweeps": 1, "controller.r_dual": 0}
    steps = case_of(feeder, nested).design.parameters
    centralized = {"controller.kind": "centralized", "controller.r_dual": 0}
    centralized["controller.alpha"] = steps["alpha"] * steps["alpha_inner"]
    assert_same_run(run_alone(feeder, nested), run_alone(feeder, centralized))


@pytest.mark.parametrize("other", [{"controller.form": "inverse_free"}, {"controller.mode": "go_on"}])
def test_variants_agree_on_an_ideal_network(feeder, other):
    assert_same_run(run_alone(feeder), run_alone(feeder, other))


@pytest.mark.parametrize("kind", ["nested", "centralized"])
@pytest.mark.parametrize("objective", ["cost", "weighted"])
def test_setpoints_converge_to_the_optimum(feeder, tmp_path, kind, objective):
    rows = "".join(f"b{bus},10,{1 + bus % 3 / 2}\n" for bus in range(1, 11))
    (tmp_path / "ders.csv").write_text(f"bus,pv_kw,cost\n{rows}")
    overrides = SETTLED | {"ders.file": tmp_path / "ders.csv", "controller.kind": kind}
    case = case_of(feeder, overrides)
    system, x = PowerSystem(case), dense(case.grid.tree, case.grid.tree.x_pu_per_kvar)
    result = run_alone(feeder, overrides | {"controller.objective": objective})
    q_kvar, voltage_pu = result.reactive.to_numpy()[-1], result.voltages.to_numpy()[-1]

    # Feedback optimisation settles where the problem, linearised with X at that point, is solved.
    limit = system.step(0).q_limit_kvar
    weights = np.diag(case.ders.cost) if objective == "cost" else x / x.max()
    optimum = minimize(
        lambda q: q @ weights @ q / 2,
        np.zeros(len(x)),
        jac=lambda q: weights @ q,
        bounds=np.transpose([-limit, limit]),
        constraints={"type": "ineq", "fun": lambda q: 1e3 * (1.05 - voltage_pu - x @ (q - q_kvar))},
        options={"ftol": 1e-12},
    )
    assert optimum.x.min() < -1
    assert q_kvar == pytest.approx(optimum.x, abs=0.01)


def test_an_iteration_that_outlasts_the_step_is_finished_first(feeder):
    fast, slow = run_alone(feeder), run_alone(feeder, {"network.delay": "100ms"})
    far_end = fast.summary["avv_bus"]
    in_a_row_s = 0.1 * (1 + 10 * 2 * 4)
    assert (
        in_a_row_s <= slow.summary["iteration_max_s"] <= in_a_row_s + 2
    )  # Neighbours may start a step later.
    assert slow.reactive[far_end].iloc[:5].eq(0).all()
    assert slow.reactive[far_end].iloc[5] == pytest.approx(fast.reactive[far_end].iloc[1])


def test_going_on_keeps_the_period_on_a_slow_network(feeder):
    summary = run_alone(feeder, {"network.delay": "100ms", "controller.mode": "go_on"}).summary
    assert summary["iteration_max_s"] <= 2


def test_waiting_under_loss_gives_the_same_iterates_later(feeder):
    lossy = run_alone(
        feeder, SETTLED | {"network.loss": 0.2, "network.ordered": False, "network.jitter": "5ms"}
    )
    ideal = run_alone(feeder, SETTLED)
    assert lossy.summary["iteration_mean_s"] > 2 * ideal.summary["iteration_mean_s"]
    assert lossy.reactive.to_numpy()[-1] == pytest.approx(ideal.reactive.to_numpy()[-1], abs=0.02)


@pytest.mark.parametrize("ders", ["b5,45", "b5,25\nb7,25", "b3,40\nb10,60"])
def test_default_steps_do_not_overshoot_with_few_ders(feeder, tmp_path, ders):
    (tmp_path / "ders.csv").write_text(f"bus,pv_kw\n{ders}\n")
    few = {"ders.file": tmp_path / "ders.csv", "ders.oversize": 2, "grid.v_max": 1.025}
    excess_pu = run_alone(feeder, few).voltages.max(axis="columns") - 1.025
    assert excess_pu.iloc[0] > 0.005
    assert excess_pu.min() > -0.5 * excess_pu.iloc[0]
    assert excess_pu.iloc[12:].abs().max() < 0.001
