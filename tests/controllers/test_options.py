import numpy as np
import pytest

import voltfed
from support import case_of, run_alone
from voltfed.controllers.droop import CURVES, Droop, share_at

SETTLED = {"time.duration": "30min"}
OPTIMISERS = ["nested", "centralized", "async"]


def last(table):
    return table.iloc[-1]


@pytest.mark.parametrize("kind", OPTIMISERS)
def test_active_power_control_holds_the_limit_without_reactive_power(feeder, kind):
    result = run_alone(feeder, SETTLED | {"controller.kind": kind, "controller.power": "active"})
    assert last(result.voltages).max() == pytest.approx(1.05, abs=1e-5)
    assert result.summary["reactive_kvarh"] == 0
    assert result.summary["curtailed_kwh"] > 0


@pytest.mark.parametrize("kind", OPTIMISERS)
def test_joint_control_curtails_only_what_small_inverters_must(feeder, kind):
    small = SETTLED | {"controller.kind": kind, "ders.oversize": 1.01}
    reactive, active, joint = (
        run_alone(feeder, small | {"controller.power": power}) for power in ("reactive", "active", "joint")
    )
    assert last(reactive.voltages).max() > 1.051
    assert last(joint.voltages).max() == pytest.approx(1.05, abs=1e-4)
    assert 0 < last(joint.totals).curtailed_kw < 0.8 * last(active.totals).curtailed_kw

    ample = run_alone(feeder, SETTLED | {"controller.kind": kind, "controller.power": "joint"})
    assert last(ample.voltages).max() == pytest.approx(1.05, abs=1e-4)
    assert last(ample.totals).curtailed_kw == 0


@pytest.mark.parametrize("kind", [*OPTIMISERS, "qu"])
def test_undervoltage_is_regulated(feeder, kind):
    evening = SETTLED | {"grid.slack_pu": 0.945, "profiles.pv_scale": 0.0, "controller.kind": kind}
    result = run_alone(feeder, evening | {"grid.avv_bus": "b1"})
    assert result.voltages.iloc[0].max() < 0.95
    assert last(result.voltages).drop(["b0", "b9", "b10"]).min() == pytest.approx(0.95, abs=2e-4)


def test_margin_and_power_factor_limit(feeder):
    assert last(run_alone(feeder, SETTLED | {"controller.margin_pu": 0.002}).voltages).max() == pytest.approx(
        1.048, abs=1e-5
    )
    limited = run_alone(feeder, {"ders.min_power_factor": 0.99})
    ratio = (limited.reactive / limited.active).abs().max().max()
    assert ratio == pytest.approx(np.tan(np.arccos(0.99)))


def test_a_wrong_model_still_reaches_the_limit(feeder):
    exact, wrong = (run_alone(feeder, SETTLED | {"grid.model_error": error}) for error in (0, 0.4))
    assert last(wrong.voltages).max() == pytest.approx(1.05, abs=1e-5)
    assert (last(wrong.reactive) - last(exact.reactive)).abs().max() > 0.01


@pytest.mark.parametrize("curve", ["ieee1547_a", "ieee1547_b", [[1.0, 0.0], [1.1, -0.5]]])
def test_droop_settles_on_its_curve(feeder, curve):
    result = run_alone(feeder, {"controller.kind": "droop", "controller.curve": curve})
    volts, shares = zip(*(CURVES[curve] if isinstance(curve, str) else curve), strict=True)
    expected = case_of(feeder).ders.rating_kva * np.interp(last(result.voltages), volts, shares)
    assert last(result.reactive).to_numpy() == pytest.approx(expected, abs=1e-6)


def test_curves_are_flat_beyond_their_ends():
    assert [share_at(CURVES["ieee1547_b"], pu) for pu in (0.5, 1.0, 1.5)] == [0.44, 0, -0.44]


@pytest.mark.filterwarnings("ignore:Control oscillated")
def test_unstable_steps_get_a_warning_and_defaults_do_not(feeder):
    for kind in ("nested", "centralized", "two_metric", "truncated", "qu"):
        assert case_of(feeder, {"controller.kind": kind}).design.warnings == []
    assert case_of(feeder, {"controller.sweeps": 40}).design.warnings == []
    alpha = case_of(feeder).design.parameters["alpha"]
    with pytest.warns(UserWarning, match="stability bound"):
        run_alone(feeder, {"controller.sweeps": 16, "controller.alpha": alpha})


def test_async_settles_behind_a_long_actuation_delay(feeder):
    result = run_alone(feeder, SETTLED | {"controller.kind": "async", "agents.actuation_delay": "10s"})
    assert result.voltages.iloc[-50:].max(axis="columns").to_numpy() == pytest.approx(1.05, abs=1e-4)


@pytest.mark.parametrize(("curve", "response_s"), [("ieee1547_a", 10), ("ieee1547_b", 5)])
@pytest.mark.parametrize("period_s", [0.25, 1, 5])
def test_ieee_1547_reaches_nine_tenths_in_its_response_time(curve, response_s, period_s):
    bench = voltfed.Bench(Droop, {"bus": None}, {"curve": curve}, period_us=round(period_s * 1e6))
    for _ in range(round(response_s / period_s)):
        bench.measure({"bus": 1.2})
    assert bench.q_kvar["bus"] == pytest.approx(0.9 * 10 * CURVES[curve][-1][1])


@pytest.mark.parametrize(("curve", "gives_way"), [("ieee1547_b", True), (CURVES["ieee1547_b"], False)])
def test_only_the_ieee_1547_curves_give_reactive_power_priority(feeder, curve, gives_way):
    full = {"controller.kind": "droop", "controller.curve": curve, "ders.oversize": 1.0}
    result, rating_kva = run_alone(feeder, full), case_of(feeder, full).ders.rating_kva[5]
    voltage_pu, q_kvar, p_kw = (
        last(table)["b5"] for table in (result.voltages, result.reactive, result.active)
    )
    assert q_kvar == pytest.approx(
        gives_way * rating_kva * share_at(CURVES["ieee1547_b"], voltage_pu), abs=1e-4
    )
    assert np.hypot(p_kw, q_kvar) == pytest.approx(rating_kva)
