"""How long voltages take to rest after the start, an event or a fault."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import voltfed
from support import case_of
from voltfed.engine.closed_loop import ClosedLoop, LocalControl
from voltfed.engine.power_system import PowerSystem
from voltfed.engine.recording import dynamics_of
from voltfed.results.settling import Settling

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LOAD_STEP = {"time.duration": "6min", "events": [{"bus": "b5", "load_kw": -5, "start": 119, "duration": 120}]}


def figures_of(scenario, overrides, block=10_000):
    case = case_of(scenario, overrides)
    states, dynamics = list(ClosedLoop(PowerSystem(case), LocalControl(case))), dynamics_of(case)
    for first in range(0, len(states), block):
        dynamics.add(states[first : first + block])
    return dynamics.finish()


def settled(voltage_pu, effect_pu, block=10_000):
    settling = Settling()
    for first in range(0, len(voltage_pu), block):
        settling.add(voltage_pu[first : first + block, None], effect_pu[first : first + block, None])
    return settling.settled(had_trips=False)


@given(st.floats(2, 1500), st.sampled_from([-0.02, 0.02]), st.integers(300, 9000))
def test_a_first_order_decay_settles_when_its_formula_says(lag_steps, size_pu, block):
    trace_pu = size_pu * np.exp(-np.arange(30_000) / lag_steps)
    steps, overshoot_pu = settled(1 + trace_pu, trace_pu, block)
    assert -0.01 <= steps - lag_steps * np.log(20) <= 1 + steps / 256
    assert overshoot_pu == 0


def test_a_second_order_response_has_the_textbook_overshoot():
    damping, phase = 0.3, np.arange(2000) / 50
    root = np.sqrt(1 - damping**2)
    trace_pu = (
        0.02 * np.exp(-damping * phase) * (np.cos(root * phase) + damping / root * np.sin(root * phase))
    )
    assert settled(1 + trace_pu, trace_pu).overshoot_pu == pytest.approx(
        0.02 * np.exp(-np.pi * damping / root), rel=1e-3
    )


@pytest.mark.parametrize("trace_pu", [np.linspace(0, 0.01, 99), 0.002 * (np.arange(5000) % 2), np.zeros(4)])
def test_a_creep_a_cycle_and_a_few_steps_show_no_rest(trace_pu):
    assert settled(1 + trace_pu, trace_pu) is None


def test_with_steady_sun_the_figures_follow_from_the_voltages(feeder):
    result = voltfed.run(feeder, LOAD_STEP | {"controller.kind": "centralized"}, baseline=False)
    changes = result.summary["changes"]
    assert [change["time_s"] for change in changes] == [0, 120, 240]
    for change, voltage_pu in zip(changes, np.split(result.voltages.to_numpy(), 3), strict=True):
        off_pu = voltage_pu - voltage_pu[-1]
        steps = np.flatnonzero(np.abs(off_pu).max(axis=1) > 1e-3)[-1] + 1
        assert change["settling_s"] == pytest.approx(2 * steps, abs=2)
        assert change["overshoot_pu"] == pytest.approx((-np.sign(off_pu[0]) * off_pu).max(), abs=1e-3)
    assert result.summary["settling_s"] == max(change["settling_s"] for change in changes) > 10


def test_what_clouds_alone_move_needs_no_settling(feeder):
    clouds = {"profiles.clouds_per_hour": 15, "time.duration": "10min", "controller.kind": "none"}
    assert figures_of(feeder, clouds)["settling_s"] == 0


def test_blocks_do_not_change_the_figures(feeder):
    overrides = LOAD_STEP | {"controller.kind": "centralized"}
    assert (
        figures_of(feeder, overrides, 7) == figures_of(feeder, overrides, 60) == figures_of(feeder, overrides)
    )


def test_a_fault_that_comes_and_goes_is_no_cycle(feeder):
    faults = [{"bus": "b8", "bias_pu": 0.02, "start": start, "duration": 10} for start in range(0, 300, 20)]
    overrides = {"controller.kind": "droop", "time.duration": "5min", "faults": faults}
    assert not figures_of(feeder, overrides)["oscillating"]


def test_a_cycle_is_found_where_the_feeders_ends_are_dead(feeder):
    steep = {"controller.kind": "droop", "controller.curve": [[1.015, 0], [1.016, -1]], "ders.oversize": 2}
    events = [{"open": ["16", "18", "19", "21"]}]
    figures = figures_of(feeder, steep | {"events": events, "time.duration": "4min"})
    assert (figures["oscillating"], figures["settling_s"]) == (True, None)
