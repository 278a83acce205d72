import numpy as np
import pandas as pd
import pytest

import voltfed
from support import PARENTS, dense, write_feeder
from voltfed.control import Problem
from voltfed.control.model import Model
from voltfed.controllers.asynchronous import Async
from voltfed.controllers.asynchronous.gains import choose_gains, mean_hops
from voltfed.controllers.asynchronous.law import NodeGains
from voltfed.grid.tree import Tree
from voltfed.scenario.controller import ControllerSettings

ASYNC = {"controller.kind": "async", "network.delay": "1s", "network.loss": 0.1}
CENTRALIZED = {"controller.kind": "centralized", "network.delay": "2ms", "network.loss": 0.0}
BUSES = [f"b{bus}" for bus in range(1, len(PARENTS))]


def write_profile(path, columns, changes):
    """A profile that steps to each value so many seconds after 10:00."""
    times = pd.date_range("2016-05-13 10:00", periods=4000, freq="2s", name="time")
    values = pd.Series(changes).reindex(2 * np.arange(len(times))).ffill().to_numpy()
    pd.DataFrame(dict.fromkeys(columns, values), index=times).to_csv(path)
    return str(path)


@pytest.fixture
def run(tmp_path):
    """Runs the small feeder under a sun that is steady, or that steps."""

    def run(overrides, sun=None, parents=PARENTS):
        pv = write_profile(tmp_path / "pv.csv", ["pv"], sun or {0: 0.9})
        steady = {"time.start": "2016-05-13T10:00:00", "time.duration": "30min", "profiles.pv": pv}
        return voltfed.run(write_feeder(tmp_path, parents), steady | ASYNC | overrides)

    return run


def assert_same_optimum(run, overrides):
    result, optimum = run(overrides), run(overrides | CENTRALIZED)
    np.testing.assert_allclose(result.reactive.tail(20), optimum.reactive.tail(20), atol=0.005)
    np.testing.assert_allclose(result.active.tail(20), optimum.active.tail(20), atol=0.005)
    return result


def random_tree(seed, size=30):
    rng, parents, path = np.random.default_rng(seed), [-1], [0]
    for bus in range(1, size):
        del path[max(len(path) - rng.integers(3), 1) :]
        parents.append(path[-1])
        path.append(bus)
    branch = np.append(0.0, rng.uniform(1e-6, 1e-4, size - 1))
    return Tree(np.array(parents), branch, branch)


def problem_on(tree, rating_kva, cost):
    model = Model.balanced(tree, tuple(map(str, range(len(tree)))), rating_kva, cost)
    return Problem(ControllerSettings(kind="async"), model, 0.95, 1.05)


@pytest.mark.parametrize("seed", range(4))
def test_sweeps_give_the_dense_mean_distance(seed):
    tree = random_tree(seed)
    weight = np.random.default_rng(seed).uniform(0.2, 5, len(tree))
    distance = tree.depth[:, None] + tree.depth - 2 * dense(tree, np.ones(len(tree)))
    terms = (dense(tree, tree.x_pu_per_kvar) * weight)[1:]
    hops = mean_hops(problem_on(tree, weight, weight), weight)
    np.testing.assert_allclose(hops[1:], np.average(distance[1:], axis=1, weights=terms), atol=1e-9)


def random_design(seed):
    """Gains on a random tree, with X and G in dense matrices. The slack is left out."""
    tree, rng = random_tree(seed), np.random.default_rng(seed)
    rating_kva, cost = rng.uniform(3, 30, len(tree)), rng.uniform(0.2, 5, len(tree))
    gains = choose_gains(problem_on(tree, rating_kva, cost), 200_000, 0)[1:]
    x = dense(tree, tree.x_pu_per_kvar)[1:, 1:]
    return tree, NodeGains(*np.transpose(gains)), x, (x / cost[1:]) @ x


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


@pytest.mark.parametrize("seed", range(4))
def test_gains_meet_their_definitions_in_dense_matrices(seed):
    _, gains, x, g = random_design(seed)
    np.testing.assert_allclose(gains.dual_per_pu, 1 / g.diagonal())
    assert radius(np.diag(gains.least_share * gains.dual_per_pu) @ g) == pytest.approx(1)
    assert radius(np.diag(gains.kvar_per_pu) @ x) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(20))
def test_shares_by_any_claims_keep_the_loop_gain_at_one_or_less(seed):
    tree, gains, _, g = random_design(seed)
    # A claim is multiplied by the overlap of each link that it crosses, and feeders exchange none.
    shared = dense(tree, np.append(0.0, np.log(np.where(tree.depth[1:] > 1, gains.overlap, 1.0))))[1:, 1:]
    heard = np.exp(shared.diagonal()[:, None] + shared.diagonal() - 2 * shared) * (g > 0)
    assert (g / np.sqrt(np.outer(g.diagonal(), g.diagonal())) <= heard + 1e-12).all()
    claims = np.random.default_rng(seed).exponential(size=len(g)) ** 4
    assert 0.25 < radius(np.diag(claims / (heard @ claims) * gains.dual_per_pu) @ g) <= 1 + 1e-9


def test_local_feedback_acts_before_any_message_and_can_be_switched_off():
    for local_gain, acts in [(2.0, True), (0.0, False)]:
        bench = voltfed.Bench(Async, {"head": None, "leaf": "head"}, {"local_gain": local_gain})
        bench.agents["leaf"].on_message(voltfed.Message(0, "down", 1.0, 10, 0, ()))
        for voltage_pu in (1.040, 1.041):
            bench.now_us += 2_000_000
            bench.measure({"leaf": voltage_pu})
        assert (bench.q_kvar["leaf"] < -2) if acts else (bench.q_kvar["leaf"] == -1)


def test_a_lower_dual_gain_is_slower_and_ends_at_the_same_point(run):
    usual, slow = (run({"controller.dual_gain": gain, "time.duration": "20min"}) for gain in (1.0, 0.5))
    assert slow.summary["avv_worst_pu"] > 1.3 * usual.summary["avv_worst_pu"]
    np.testing.assert_allclose(slow.reactive.iloc[-1], usual.reactive.iloc[-1], atol=0.02)


def test_late_and_repeated_messages_change_nothing():
    bench = voltfed.Bench(Async, {"head": None, "leaf": "head"})
    for value, stamp in [(1.0, 10), (3.0, 30), (2.0, 20), (3.0, 30), (1.0, 10)]:
        bench.agents["leaf"].on_message(voltfed.Message(0, "down", value, stamp, 0, ()))
    bench.measure({"leaf": 1.0})
    assert bench.q_kvar["leaf"] == -3.0


def test_matches_centralized_at_the_upper_limit(run):
    result = assert_same_optimum(run, {})
    assert result.voltages.iloc[0].max() > 1.054
    assert result.voltages.iloc[-1].max() == pytest.approx(1.05, abs=1e-6)


def test_matches_centralized_at_the_lower_limit(run, tmp_path):
    load = write_profile(tmp_path / "load.csv", BUSES, {0: 7.0})
    result = assert_same_optimum(run, {"profiles.load": load, "profiles.pv_scale": 0.0})
    assert result.voltages.iloc[0].min() < 0.945
    assert result.voltages.iloc[-1].min() == pytest.approx(0.95, abs=1e-6)


def test_matches_centralized_with_costs_saturation_and_buses_without_a_der(run, tmp_path):
    # The long feeder's far end has no DER, and the short feeder has none at all.
    ders = "bus,pv_kw,cost\nb1,20,1\nb2,20,0.5\nb3,25,2\nb4,20,1\nb5,2,1\nb7,10,1.5\n"
    (tmp_path / "ders.csv").write_text(ders)
    table = {"ders": {"file": str(tmp_path / "ders.csv")}, "time.duration": "2h"}
    q_kvar = assert_same_optimum(run, table).reactive.iloc[-1]
    assert q_kvar["b5"] == pytest.approx(-2 * np.sqrt(1.2**2 - 0.9**2))
    assert q_kvar["b3"] > q_kvar["b4"] > -20 * np.sqrt(1.2**2 - 0.9**2) + 1


@pytest.mark.parametrize("power", ["active", "joint"])
def test_curtails_like_centralized(run, power):
    small_inverters = {"ders.oversize": 0.91, "ders.pv_kw": [10, 12], "time.duration": "2h"}
    result = assert_same_optimum(run, small_inverters | {"controller.power": power})
    assert result.summary["curtailed_kwh"] > 0.1
    assert result.voltages.iloc[-1].max() == pytest.approx(1.05, abs=1e-5)


def test_converges_despite_reordering_bursts_drift_and_a_restart(run):
    trouble = {
        "network": {"delay": "300ms", "jitter": "2s", "ordered": False, "loss": 0.3, "burst": 4},
        "agents": {"random_phase": True, "period_spread": 0.4, "drift_ppm": 1000, "measurement_delay": "3s"},
        "failures": {"nodes": [{"bus": "b4", "start": "10min", "duration": "2min"}], "bypass": "never"},
        "time.duration": "1h",
    }
    optimum = run(CENTRALIZED).reactive.iloc[-1]
    np.testing.assert_allclose(run(trouble).reactive.iloc[-1], optimum, atol=0.005)


def test_recovery_does_not_depend_on_the_length_of_an_infeasible_spell(run):
    def steps_to_recover(spell_s):
        result = run({"time.duration": spell_s + 600}, sun={0: 1.19, spell_s: 0.9})
        assert result.voltages.iloc[spell_s // 2 - 1].max() > 1.06
        total_kvar = result.reactive.abs().sum(axis=1).to_numpy()[spell_s // 2 :]
        return np.flatnonzero(np.abs(total_kvar / total_kvar[-1] - 1) > 0.05)[-1]

    short, long = steps_to_recover(600), steps_to_recover(6000)
    assert long < 60
    assert abs(long - short) <= 5


@pytest.mark.parametrize(("delay", "duration"), [("1ms", "20min"), ("1s", "40min"), ("10s", "2h")])
def test_no_limit_cycle_when_many_limits_are_broken_at_once(run, delay, duration):
    # Twelve equal laterals behind one cable: the duals of all their buses push the same way.
    parents = [-1, 0, *(parent for head in range(2, 38, 3) for parent in (1, head, head + 1))]
    result = run({"network.delay": delay, "ders.pv_kw": [6, 7], "time.duration": duration}, parents=parents)
    assert (result.voltages.iloc[0] > 1.05).sum() > 30
    np.testing.assert_allclose(result.voltages.max(axis=1).tail(300), 1.05, atol=1e-4)


def test_an_agent_that_samples_faster_than_the_plant_does_not_integrate_faster(run):
    ideal = {"network.loss": 0.0, "time.duration": "2min"}
    usual, fast = run(ideal), run(ideal | {"agents.period": "200ms"})
    np.testing.assert_allclose(fast.voltages.iloc[10:], usual.voltages.iloc[10:], atol=5e-4)


@pytest.mark.parametrize(("delay", "sends"), [("1ms", 300), ("1s", 60)])
def test_sends_once_per_hop_or_tenth_of_a_step(run, delay, sends):
    result = run({"network.delay": delay, "time.duration": "60s"})
    assert result.summary["messages_sent"] / len(result.links) == pytest.approx(sends, rel=0.05)


def test_warns_of_step_sizes_that_it_ignores(run):
    with pytest.warns(UserWarning, match="alpha_dual has no effect"):
        run({"controller.alpha_dual": 1e6, "time.duration": "4s"})


@pytest.mark.parametrize(
    ("day", "avv_pu", "centralized_kvarh"), [("clear", 6e-5, 501), ("cloudy", 5e-4, 355)]
)
def test_reference_days_at_one_second_per_hop(shared, day, avv_pu, centralized_kvarh):
    summary = voltfed.run(shared / "reference" / f"{day}.toml", ASYNC).summary
    assert summary["avv_pu"] <= avv_pu
    assert summary["reactive_kvarh"] <= 1.1 * centralized_kvarh


def test_reference_optimum_at_noon(shared):
    noon = {"time.static": True, "time.start": "2016-06-21T12:00:00", "time.duration": "10min"}
    result = voltfed.run(shared / "reference" / "clear.toml", ASYNC | noon | {"network.delay": "100ms"})
    expected = pd.read_csv(shared / "reference" / "static_noon_clear.csv", index_col="bus")
    np.testing.assert_allclose(result.reactive.iloc[-1][expected.index], expected["q_kvar"], atol=0.005)
    np.testing.assert_allclose(result.voltages.iloc[-1][expected.index], expected["v_pu"], atol=1e-5)
