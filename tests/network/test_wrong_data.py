import numpy as np
import pytest

import voltfed
from support import assert_same_run, case_of
from voltfed.controllers.catalogue import built_in
from voltfed.federation.plan import Plan

SHORT = {"time.duration": "12s"}
SPELL = {"bus": "b5", "start": "4s", "duration": "4s"}


class Witness(voltfed.Agent):
    """Shows what it measured, and what it last heard from a child."""

    signals = {"seen_pu": "pu", "heard": ""}
    heard = np.nan

    def on_measurement(self, measurement):
        self.seen_pu = measurement.voltages_pu
        if self.site.parent:
            self.send(self.site.parent.slot, "two and three", 2.0, 7, extra=[3.0])

    def on_message(self, message):
        if self.site.neighbours[message.sender].name == "b5":
            self.heard = message.value + message.extra[0] + 100 * message.iteration


def witnessed(feeder, overrides):
    """The error of each measurement by step, and the result."""
    watching = {"controller.kind": Witness, "controller.record": ["seen_pu", "heard"]}
    with pytest.warns(UserWarning, match="never ordered a setpoint"):
        result = voltfed.run(feeder, SHORT | watching | overrides, baseline=False)
    seen_pu = result.signals["seen_pu"].shift(-1).iloc[:-1]
    return seen_pu, seen_pu - result.voltages[seen_pu.columns].iloc[:-1], result


@pytest.mark.parametrize(("phases", "bus", "columns"), [(1, "b5", ["b5"]), (3, "b5.b", ["b5.b"])])
def test_a_bias_reaches_one_sensor_for_its_time(feeder, phases, bus, columns):
    fault = SPELL | {"bus": bus, "bias_pu": 0.01}
    _, error_pu, result = witnessed(feeder, {"faults": [fault], "grid.phases": phases})
    np.testing.assert_allclose(error_pu[columns].T, [[0, 0, 0.01, 0.01, 0]], atol=1e-12)
    assert not error_pu.drop(columns=columns).any().any()
    assert result.voltages.nunique().max() == 1
    assert [(one["kind"], one["start_s"], one["end_s"]) for one in result.run["incidents"]] == [
        ("fault", 4, 8)
    ]


def test_a_stuck_sensor_has_no_noise(feeder):
    seen_pu, error_pu, _ = witnessed(
        feeder, {"faults": [SPELL | {"stuck_pu": 1.051}], "agents.noise_pu": 1e-3}
    )
    assert (seen_pu["b5"] == 1.051).tolist() == [False, False, True, True, False]
    assert error_pu["b4"].all()


def test_a_resolution_rounds_to_the_nearest(feeder):
    seen_pu, error_pu, _ = witnessed(feeder, {"agents.quantum_pu": 0.004})
    np.testing.assert_allclose(seen_pu / 0.004, (seen_pu / 0.004).round())
    assert 0.001 < error_pu.abs().max().max() <= 0.002


def test_a_message_s_numbers_are_scaled_and_its_counters_are_not(feeder):
    *_, result = witnessed(feeder, {"faults": [SPELL | {"message_scale": -2}]})
    assert result.signals["heard"]["b4"].tolist()[1:] == [705, 705, 690, 690, 705]


FAULTS = [
    SPELL | {"bus": "b4", "message_scale": -3},
    SPELL | {"stuck_pu": 0.9},
    {"bus": "b8", "bias_pu": 0.01},
]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", sorted(built_in().keys() - {"none", "optimum"}))
def test_every_controller_runs_through_faults_and_is_moved_by_them(feeder, kind):
    healthy, faulty = (
        voltfed.run(feeder, SHORT | {"controller.kind": kind, "faults": faults}, baseline=False)
        for faults in ([], FAULTS)
    )
    assert np.isfinite(faulty.voltages).all().all()
    assert not faulty.reactive.equals(healthy.reactive)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_both_engines_agree(feeder):
    real = {"faults": FAULTS, "agents.quantum_pu": 1e-3, "ders.response": "5s", "ders.trip": "category_i"}
    runs = (
        voltfed.run(feeder, real | {"controller.kind": "adaptive", "grid.slack_pu": 1.04}, engine=engine)
        for engine in ("local", "helics")
    )
    assert_same_run(*runs, tolerance=0)


@pytest.mark.parametrize(
    ("faults", "cause"),
    [
        ([{"bus": "b5"}], r"faults\[1\]: give exactly one"),
        ([{"bus": "b55", "bias_pu": 0.1}], r"faults\[1\].bus: the grid has no bus 'b55'. Did you mean"),
        ([{"bus": "b0", "bias_pu": 0.1}], "slack bus"),
        ([{"bus": "coordinator", "stuck_pu": 1}], "has no sensor"),
        (
            [SPELL | {"bias_pu": 0.1}, {"bus": "b5", "stuck_pu": 1}],
            r"faults\[2\]: faults\[1\] affects the same",
        ),
    ],
)
def test_a_bad_fault_is_refused_by_its_entry(feeder, faults, cause):
    with pytest.raises(voltfed.InputError, match=cause):
        case_of(feeder, {"faults": faults})


@pytest.mark.parametrize(
    ("kind", "fault", "cause"),
    [
        ("nested", {"start": "1h", "bias_pu": 0.1}, "it starts after the run has ended"),
        ("droop", {"message_scale": 2}, "droop sends no messages"),
        ("optimum", {"stuck_pu": 1}, "optimum has no agents that act"),
    ],
)
def test_a_fault_without_effect_is_named(feeder, kind, fault, cause):
    case = case_of(feeder, {"controller.kind": kind, "faults": [{"bus": "b5"} | fault]})
    assert f"faults[1] has no effect: {cause}." in case.design.warnings


def test_a_fault_at_an_external_agent_is_refused(feeder):
    external = [{"name": "mine", "role": "agents", "buses": ["b5"]}]
    with pytest.raises(voltfed.InputError, match="cannot reach its agent at 'b5'"):
        Plan(case_of(feeder, {"federation.external": external, "faults": [SPELL | {"bias_pu": 0.1}]}))
