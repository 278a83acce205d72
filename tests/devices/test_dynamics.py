"""The lag and the trips, against OpenDER: EPRI's model of an IEEE 1547 inverter."""

import numpy as np
import pytest
from opender import DER_PV, DERCommonFileFormat

import voltfed
from voltfed.devices.protection import Protection

STEP_S = 0.5


def their_inverter(category="category_iii", **settings):
    """OpenDER ships the trip settings of category III. The others are the standard's, stated again here."""
    if category != "category_iii":
        settings |= {"OV1_TRIP_T": 2, "UV1_TRIP_V": 0.7, "UV2_TRIP_V": 0.45, "UV2_TRIP_T": 0.16}
        settings["UV1_TRIP_T"] = 2 if category == "category_i" else 10
    return DER_PV(DERCommonFileFormat(NP_ABNORMAL_OP_CAT=category.upper().replace("EGORY", ""), **settings))


def step(inverter, voltage_pu, sun):
    inverter.update_der_input(v_pu=voltage_pu, p_dc_pu=sun, f=60)
    inverter.run()
    return inverter


@pytest.fixture(autouse=True)
def _their_step(monkeypatch):
    monkeypatch.setattr("opender.DER.t_s", STEP_S)


def test_reactive_power_follows_a_step_like_theirs(feeder):
    theirs = step(their_inverter(CONST_Q_MODE_ENABLE="ENABLED", CONST_Q=0.0), 1.0, 0.5)
    theirs.der_file.CONST_Q = -0.4
    expected = np.array([step(theirs, 1.0, 0.5).q_out_pu / -0.4 for _ in range(20)])

    timing = {"time.step": f"{STEP_S}s", "time.duration": "11s", "ders.response": "5s"}
    simulation = voltfed.Simulation(feeder, timing | {"controller.kind": "none"})
    simulation.reset()
    ours = np.array([-simulation.step({"b5": -1}).reactive_kvar["b5"] for _ in range(20)])
    assert ours[9] == pytest.approx(0.9)
    # Their filter takes the mean of two steps' inputs, and so is half a step behind.
    np.testing.assert_allclose((ours[1:] + ours[:-1]) / 2, expected[1:], atol=0.01)


def test_the_lag_does_not_wind_up_beyond_a_limit(feeder):
    simulation = voltfed.Simulation(feeder, {"controller.kind": "none", "ders.response": "2s"})
    simulation.reset()
    now = simulation.step({"b5": -1e6}, {"b8": 1e6})
    assert now.reactive_kvar["b5"] == pytest.approx(-0.9 * now.q_limit_kvar["b5"])
    assert now.active_kw["b8"] == pytest.approx(0.1 * now.available_kw["b8"])


@pytest.mark.parametrize("category", ["category_i", "category_ii", "category_iii"])
@pytest.mark.parametrize(("voltage_pu", "lasts_s"), [(1.11, 8), (1.11, 30), (1.25, 1), (0.8, 30), (0.6, 15)])
def test_it_trips_and_returns_like_theirs(category, voltage_pu, lasts_s):
    spells_s = [(1.0, 2), (voltage_pu, lasts_s), (1.0, 20), (1.06, 5), (1.0, 400)]
    voltages_pu = np.concatenate([np.full(round(time_s / STEP_S), value) for value, time_s in spells_s])
    theirs, ours = their_inverter(category), Protection(category, np.ones(1), [[0]], round(STEP_S * 1e6))
    their_trips, their_shares, our_shares = [], [], []
    for now_pu in voltages_pu:
        their_trips.append(step(theirs, now_pu, 1.0).der_status == "Trip")
        their_shares.append(theirs.p_out_pu)
        ours.watch(np.array([now_pu]))
        our_shares.append(ours.allowed_kw()[0])
    their_steps, our_steps = np.flatnonzero(their_trips), np.flatnonzero(np.array(our_shares) == 0)
    assert bool(their_steps.size) == bool(our_steps.size)
    if our_steps.size:
        np.testing.assert_allclose(our_steps[[0, -1]], their_steps[[0, -1]], atol=1)
    assert our_shares[-1] == pytest.approx(their_shares[-1], abs=0.01)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_inverters_of_a_feeder_trip_after_their_clearing_time(feeder):
    high = {"controller.kind": "none", "grid.slack_pu": 1.06, "ders.trip": "category_iii"}
    result = voltfed.run(feeder, high)
    is_high = result.voltages.iloc[0] > 1.1
    assert 0 < is_high.sum() < 10
    assert (result.active.iloc[6, 1:] > 0).all()
    assert ((result.active.iloc[7] == 0) == is_high)[1:].all()
    assert result.summary["curtailed_kwh"] == 0
