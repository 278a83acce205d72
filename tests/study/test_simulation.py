import gc
import tempfile

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scenario.test_in_memory import network

import voltfed
from voltfed import InputError, Simulation, VoltfedError

BY_HAND = {"controller.kind": "none", "time.duration": "10s"}
ROUGH = {"controller.kind": "adaptive", "network.loss": 0.1, "agents.noise_pu": 1e-4, "time.duration": "12s"}
TABLES = {"voltages_pu": "voltages", "reactive_kvar": "reactive", "active_kw": "active"}


def to_the_end(simulation, seed=None):
    steps = [simulation.reset(seed)]
    while not simulation.done:
        steps.append(simulation.step())
    return steps


def assert_equal(first, second):
    assert first.summary == second.summary
    for table in ("voltages", "reactive", "active", "totals", "links", "loading"):
        pd.testing.assert_frame_equal(getattr(first, table), getattr(second, table), check_exact=True)


@pytest.mark.parametrize("more", [{}, {"controller.kind": "optimum"}, {"grid.phases": 3}])
@pytest.mark.filterwarnings("ignore:.*has no effect")
def test_stepping_gives_the_result_of_run_twice_in_a_row(more):
    scenario = {"extends": "default", "grid": {"v_max": 1.06}}
    expected, simulation = voltfed.run(scenario, ROUGH | more), Simulation(scenario, ROUGH | more)
    for _ in range(2):
        steps = to_the_end(simulation)
        assert_equal(simulation.result(), expected)
    for name, table in (TABLES | {"loading": "loading"}).items():
        rows = pd.DataFrame({step.time: getattr(step, name) for step in steps}).T
        assert rows.to_dict() == getattr(expected, table).to_dict()
        assert list(rows.columns) == list(getattr(expected, table).columns)


def test_a_seed_holds_for_one_run(feeder):
    simulation = Simulation(feeder, ROUGH)
    for seed, stated in ((np.int64(3), 3), (None, 0)):
        to_the_end(simulation, seed)
        assert_equal(simulation.result(), voltfed.run(feeder, ROUGH | {"seed": stated}))


def test_commands_hold_until_changed_and_end_with_a_reset(feeder):
    simulation = Simulation(feeder, BY_HAND)
    first = simulation.reset()
    simulation.step({"b5": -1, "b8": -1e3}, {"b3": 2.0})
    now = simulation.step(pd.Series({"b4": 0.5}))
    assert now.reactive_kvar[["b4", "b5", "b8"]].tolist() == [0.5, -1, -now.q_limit_kvar["b8"]]
    assert (now.available_kw - now.active_kw)["b3"] == pytest.approx(2)
    assert now.voltages_pu["b8"] < first.voltages_pu["b8"]
    assert (simulation.result().summary["complete"], len(simulation.result().voltages)) == (False, 3)
    simulation.reset()
    assert not simulation.step().reactive_kvar.any()


@pytest.mark.parametrize("phases", [1, 3])
def test_a_controller_s_setpoints_given_by_hand_repeat_its_voltages(phases):
    grid = {"grid.phases": phases, "grid.v_max": 1.001}
    controlled = voltfed.run("default", BY_HAND | grid | {"controller.kind": "centralized"})
    assert controlled.summary["reactive_kvarh"] > 0
    simulation = Simulation("default", BY_HAND | grid)
    simulation.reset()
    for _, row in controlled.reactive.iloc[1:].iterrows():
        simulation.step(row)
    np.testing.assert_allclose(simulation.result().voltages, controlled.voltages, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("commands", "cause"),
    [
        ({"q_kvar": {"b55": 1}}, "no column 'b55'. Did you mean 'b5'"),
        ({"q_kvar": {"b0": 1}}, r"q_kvar\['b0'\]: there is no DER"),
        ({"q_kvar": {"b5": "1"}}, "expected a finite number"),
        ({"q_kvar": {"b5": np.nan}}, "expected a finite number"),
        ({"q_kvar": [1.0]}, "expected a dict or a Series"),
        ({"q_kvar": {"b5": 1}, "curtail_kw": {"b5": -1}}, "Curtailment counts as positive"),
    ],
)
def test_a_bad_command_is_refused_and_changes_nothing(feeder, commands, cause):
    simulation = Simulation(feeder, BY_HAND)
    simulation.reset()
    with pytest.raises(InputError, match=cause):
        simulation.step(**commands)
    assert not simulation.step({}).reactive_kvar.any()
    assert len(simulation.result().voltages) == 2


def test_one_phase_of_a_three_phase_der_cannot_be_commanded_alone():
    ders = pd.DataFrame({"bus": ["LV2.101 Bus 5"], "pv_kw": [9.0], "phase": ["abc"]})
    grid = {"grid.phases": 3, "ders.file": ders}
    simulation = Simulation("default", BY_HAND | grid)
    simulation.reset()
    with pytest.raises(InputError, match="several phases"):
        simulation.step({"LV2.101 Bus 5.a": -1})
    wanted = {f"LV2.101 Bus 5.{phase}": -1 for phase in "abc"}
    assert simulation.step(wanted).reactive_kvar[list(wanted)].to_dict() == pytest.approx(wanted)


def test_a_merged_bus_has_a_column_and_takes_a_command():
    net = network()
    pp.create_switch(net, 2, pp.create_bus(net, 0.4, name="twin"), "b")
    simulation = Simulation({"grid": {"net": net}, "ders": {"pv_kw": [5, 5]}}, BY_HAND)
    simulation.reset()
    now = simulation.step({"twin": -1})
    assert now.voltages_pu.to_dict() == simulation.result().voltages.iloc[-1].to_dict()
    assert now.reactive_kvar[["end", "twin"]].sum() == -1


def test_harm_done_by_hand_is_told(feeder):
    simulation = Simulation(feeder, BY_HAND | {"time.duration": "4min"})
    now, sign = simulation.reset(), 1
    while not simulation.done:
        now, sign = simulation.step(sign * now.q_limit_kvar), -sign
    with pytest.warns(UserWarning, match="oscillated|worse"):
        summary = simulation.result().summary
    assert summary["oscillating"]
    assert "v_max_pu" in summary["worse_than_none"]


def test_calls_out_of_order_are_refused(feeder):
    simulation = Simulation(feeder, {"time.duration": "4s"})
    for call in (simulation.step, simulation.result):
        with pytest.raises(VoltfedError, match="reset"):
            call()
    with pytest.raises(InputError, match="seed"):
        simulation.reset(1.5)
    simulation.reset()
    with pytest.raises(InputError, match='kind = "none"'):
        simulation.step({"b5": 1})
    simulation.step()
    with pytest.raises(VoltfedError, match="has ended"):
        simulation.step()


def test_no_folder_is_left_behind(feeder, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    simulation = Simulation(feeder, BY_HAND)
    simulation.reset(), simulation.reset()
    assert len(list(tmp_path.iterdir())) == 1
    del simulation
    gc.collect()
    assert not list(tmp_path.iterdir())
