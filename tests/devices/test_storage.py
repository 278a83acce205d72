"""Batteries and chargers: their books, their inputs, and their control."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import voltfed
from support import assert_same_run, case_of
from voltfed.devices.interface import DISCONNECT, Command
from voltfed.engine.power_system import PowerSystem
from voltfed.errors import InputError
from voltfed.report.pages.run import RunReport
from voltfed.report.request import Request

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BATTERIES = pd.DataFrame(
    {
        "bus": ["b5", "b5", "b7"],
        "power_kw": [3.0, 2.0, 4.0],
        "energy_kwh": [1.0, 6.0, 8.0],
        "soc": [0.9, 0.0, 0.5],
        "efficiency": [0.9, 1.0, 0.8],
        "rating_kva": [3.0, 2.5, 5.0],
        "weight": [1.0, 4.0, 0.5],
    }
)
STAYS = pd.DataFrame(
    {
        "bus": ["b5", "b5", "b8", "b8"],
        "power_kw": [11.0, 11.0, 7.0, 22.0],
        "arrive": ["10:00:07", "10:20:00", "10:01:00", "10:05:00"],
        "depart": ["10:19:30", "10:41:00", "10:30:00", "10:08:00"],
        "energy_kwh": [2.0, 3.0, 1.5, 2.0],
        "rating_kva": [None, None, 8.0, None],
    }
)
BEYOND_REACH_KWH = 2.0 - 22.0 * 3 / 60
BOTH = {"storage.file": BATTERIES, "charging.file": STAYS}
JOINT = {"controller.power": "joint", "controller.curtail_weight": 10}
ROOMY = {"storage.file": BATTERIES.assign(energy_kwh=1e3, soc=0.5), "storage.return_time": "never"}
EVENING = {
    "profiles.pv_scale": 0,
    "ders.pv_kw": [0, 0],
    "time.duration": "40min",
    "time.step": "5s",
    "charging.file": pd.DataFrame(
        {
            "bus": ["b4", "b5", "b7", "b8"],
            "power_kw": 22,
            "arrive": "1min",
            "depart": "39min",
            "energy_kwh": 3,
        }
    ),
}


def run(scenario, overrides, **options):
    return voltfed.run(scenario, overrides, baseline=False, **options)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 2**16),
    step_s=st.sampled_from([37, 60, 420, 3000]),
    response=st.sampled_from(["0s", "3min"]),
    return_time=st.sampled_from(["never", "1s", "4h"]),
    has_faults=st.booleans(),
)
def test_books_balance_and_limits_hold(feeder, seed, step_s, response, return_time, has_faults):
    off = [{"bus": "b8", "der": "off", "start": "4min", "duration": "25min"}]
    faults = {"events": off, "ders.trip": "category_i"} if has_faults else {}
    timing = {"time.duration": "45min", "time.step": step_s, "ders.response": response}
    case = case_of(feeder, BOTH | timing | faults | {"storage.return_time": return_time})
    system, ders, draws, step_h = PowerSystem(case), case.ders, np.random.default_rng(seed), step_s / 3600
    power_kw, full_kwh, soc, efficiency = BATTERIES[
        ["power_kw", "energy_kwh", "soc", "efficiency"]
    ].T.to_numpy()
    stored_kwh, drawn_kwh = soc * full_kwh, 0.0
    for step in range(case.steps):
        q_kvar, curtail_kw = draws.normal(0, 12, (2, len(ders.bus)))
        curtail_kw[has_faults & (draws.random(len(ders.bus)) < 0.1)] = DISCONNECT
        state = system.step(step, Command(q_kvar, curtail_kw))
        p_kw = state.p_kw[ders.of_batteries]
        stored_kwh = stored_kwh - step_h * np.where(p_kw > 0, p_kw / efficiency, p_kw * efficiency)
        np.testing.assert_allclose(state.device_state[:3], stored_kwh, atol=1e-9)
        assert np.all((stored_kwh > -1e-9) & (stored_kwh < full_kwh + 1e-9) & (np.abs(p_kw) <= power_kw))
        assert np.all(np.hypot(state.p_kw, state.q_kvar) <= ders.rating_kva + 1e-9)
        assert not state.q_kvar[~ders.has_reactive].any()
        assert np.all(state.p_kw[ders.of_chargers] <= 0)
        drawn_kwh -= state.p_kw[ders.of_chargers].sum() * step_h
    unserved_kwh = state.device_state[3:].sum()
    assert drawn_kwh + unserved_kwh == pytest.approx(STAYS["energy_kwh"].sum())
    if not has_faults:
        assert unserved_kwh == pytest.approx(BEYOND_REACH_KWH)


def test_a_car_is_a_load_to_the_grid(feeder):
    stay = pd.DataFrame([["b5", 11, "0s", "1h", 50]], columns=STAYS.columns[:5])
    none = {"controller.kind": "none", "time.duration": "4s"}
    car = run(feeder, none | {"charging.file": stay})
    load = run(feeder, none | {"events": [{"bus": "b5", "load_kw": 11, "start": 0}]})
    assert car.voltages.equals(load.voltages)
    assert car.active.equals(load.active)
    assert car.charging["b5"].tolist() == [11, 11]
    assert (load.summary["unserved_kwh"], load.soc.empty) == (None, True)


def least_cost(feeder, overrides):
    """The AC problem of the first step, by SLSQP."""
    case = case_of(feeder, overrides)
    system, chosen = PowerSystem(case), case.ders.rating_kva > 0
    system.advance(0)
    idle, offer, count = system.output(system.idle), system.offer, chosen.sum()
    weights = np.concatenate([np.ones(count), np.full(count - 3, 10.0), BATTERIES["weight"]])

    def room(x):
        q_kvar, p_kw = idle.q_kvar.copy(), idle.p_kw.copy()
        q_kvar[chosen], p_kw[chosen] = x[:count], p_kw[chosen] - x[count:]
        voltage_pu = system.probe(idle._replace(q_kvar=q_kvar, p_kw=p_kw)).voltage_pu
        return np.append(1e3 * (1.05 - voltage_pu), (case.ders.rating_kva**2 - q_kvar**2 - p_kw**2)[chosen])

    ranges = np.column_stack([idle.p_kw - offer.highest_kw, idle.p_kw - offer.lowest_kw])[chosen]
    found = minimize(
        lambda x: weights @ x**2 / 2,
        np.zeros(2 * count),
        jac=lambda x: weights * x,
        bounds=[(None, None)] * count + ranges.tolist(),
        constraints={"type": "ineq", "fun": room},
        method="SLSQP",
        options={"eps": 1e-3},
    )
    assert found.success
    return found.fun


def test_controllers_reach_the_ac_optimum(feeder):
    overrides = ROOMY | JOINT | {"controller.kind": "optimum", "ders.pv_kw": [14, 16], "time.duration": "4s"}
    best = least_cost(feeder, overrides)
    assert run(feeder, overrides).totals["cost"].iloc[-1] == pytest.approx(best, rel=2e-3)
    for kind in ("centralized", "async", "adaptive"):
        result = run(feeder, overrides | {"controller.kind": kind, "time.duration": "8min"})
        assert result.totals["cost"].iloc[-1] == pytest.approx(best, rel=0.03), kind
        assert result.storage.iloc[-1].max() < -1
        assert not result.summary["oscillating"]
        assert not result.run["warnings"]


@pytest.mark.parametrize("kind", ["centralized", "async", "adaptive", "optimum"])
def test_cars_are_slowed_and_still_served(feeder, kind):
    none = run(feeder, EVENING | {"controller.kind": "none"}).summary
    result = run(feeder, EVENING | JOINT | {"controller.kind": kind})
    assert result.summary["avv_worst_pu"] < none["avv_worst_pu"] / 5
    assert (result.summary["unserved_kwh"], result.summary["oscillating"]) == (0, False)
    np.testing.assert_allclose(result.charging.sum() * 5 / 3600, 3)


@pytest.mark.parametrize("kind", ["nested", "centralized", "droop", "adaptive", "optimum"])
def test_reactive_control_leaves_active_power_alone(feeder, kind):
    overrides = BOTH | {"ders.pv_kw": [14, 16], "time.duration": "90s"}
    none, result = (run(feeder, overrides | {"controller.kind": one}) for one in ("none", kind))
    assert result.charging.equals(none.charging)
    assert result.soc.equals(none.soc)
    assert result.summary["storage_reactive_kvarh"] > 0


class Discharger(voltfed.Agent):
    def on_measurement(self, measurement):
        self.set_setpoint(measurement, 0.0, -1.5 * (self.site.name == "b7"))


def test_an_agent_commands_a_whole_bus(feeder):
    result = run(
        feeder,
        {
            "storage.file": BATTERIES.assign(weight=1),
            "storage.return_time": "never",
            "controller.kind": Discharger,
            "time.duration": "6s",
        },
    )
    assert result.storage["b7"].tolist() == [0, 1.5, 1.5]
    assert not result.run["warnings"]


def test_a_simulation_commands_buses_and_single_devices(feeder):
    simulation = voltfed.Simulation(feeder, ROOMY | {"controller.kind": "none", "time.duration": "6s"})
    before = simulation.reset()
    now = simulation.step(q_kvar={"b7": -2.0}, curtail_kw={"b7": -3.0, "b5/battery2": 1.0})
    assert now.device_kw.to_dict() == {"b5/battery": 0, "b5/battery2": -1, "b7/battery": 3}
    assert now.reactive_kvar["b7"] == pytest.approx(-2)
    assert now.active_kw.equals(before.active_kw)
    assert now.soc["b7"] == pytest.approx(0.5 - 3 / 0.8 * 2 / 3600 / 1e3)
    with pytest.raises(InputError, match="is negative"):
        simulation.step(curtail_kw={"b4": -1.0})


STORAGE, CHARGING = "bus,power_kw,energy_kwh,soc\nb1,3,5,0.5\n", "bus,power_kw,arrive,depart,energy_kwh\n"


@pytest.mark.parametrize(
    ("section", "text", "message"),
    [
        ("storage", STORAGE + "b2,3,5,1.2", "line 3, 'soc': the value is above 100%"),
        ("storage", STORAGE + "b77,3,5,1", "line 3, 'bus': the grid has no bus 'b77'"),
        ("storage", STORAGE + "b0,3,5,1", "line 3, 'bus': this bus is a slack"),
        ("storage", STORAGE + "b2,3,,1", "line 3, 'energy_kwh': the value is missing"),
        ("storage", "bus,power_kw\nb1,3", "no column 'energy_kwh'"),
        (
            "charging",
            CHARGING + "b1,11,2016-05-13 18:00,2016-05-13 07:00,5",
            "line 2, 'depart': the stay ends",
        ),
        ("charging", CHARGING + "b1,11,19:00,18:00,5", "line 2, 'depart': the stay ends"),
        ("charging", CHARGING + "b1,11,18,19,5", "line 2, 'arrive': '18' is not a time"),
    ],
)
def test_a_wrong_row_is_named(feeder, tmp_path, section, text, message):
    (tmp_path / "table.csv").write_text(text + "\n")
    with pytest.raises(InputError, match=message):
        case_of(feeder, {f"{section}.file": tmp_path / "table.csv"})


@pytest.mark.parametrize(
    "times",
    [
        "18:00;07:30",
        "13.05.2016 18:00;14.05.2016 07:30",
        "8h;21.5h",
        "42503,75;42504,3125",
        "2016-05-13T16:00Z;2016-05-14T05:30Z",
    ],
)
def test_the_forms_of_a_stay(feeder, tmp_path, times):
    (tmp_path / "stays.csv").write_text(
        f"Bus;Power [W];Arrival;Departure;energy_kwh (kWh)\nb1;3700;{times};12,5\n"
    )
    overrides = {"charging.file": tmp_path / "stays.csv", "profiles.timezone": "Europe/Berlin"}
    ((stay,),) = case_of(feeder, overrides | {"time.duration": "1d"}).ders.devices.stays
    assert (stay.unit.power_kw, *stay[1:]) == pytest.approx((3.7, 8 * 3.6e9, 21.5 * 3.6e9, 12.5))


def test_synthetic_devices_follow_the_seed(feeder):
    overrides = {"storage.share": 0.3, "charging.share": 0.5, "time.duration": "2d"}
    first, again, other = (case_of(feeder, overrides | {"seed": seed}).ders.devices for seed in (1, 1, 2))
    assert (len(first.batteries), [len(stays) for stays in first.stays]) == (3, [2] * 5)
    assert first.stays == again.stays != other.stays
    assert all("synthetic" in note for note in first.notes)


def test_pandapowers_storage_becomes_a_battery():
    pandapower = pytest.importorskip("pandapower")
    net = pandapower.create_empty_network()
    source, house = (pandapower.create_bus(net, 0.4, name=name) for name in ("source", "house"))
    pandapower.create_ext_grid(net, source)
    pandapower.create_line(net, source, house, 0.3, "NAYY 4x50 SE")
    pandapower.create_storage(net, house, 0.004, max_e_mwh=0.012, min_e_mwh=0.002, soc_percent=50)
    scenario = {"grid": {"net": net}, "controller": {"kind": "none"}, "time": {"duration": "4s"}}
    as_load, as_battery = (run(scenario, {"storage.from_grid": choice}) for choice in (False, True))
    assert as_load.soc.empty
    assert as_load.voltages["house"].max() < 0.999
    assert as_battery.soc["house"].tolist() == pytest.approx([0.4, 0.4])
    assert as_battery.voltages["house"].min() > 0.9999


STREET = """
new circuit.street basekv=0.4 bus1=source pu=1 mvasc3=1e6 mvasc1=1e6
new line.cable bus1=source bus2=house r1=0.15 x1=0.06 r0=0.3 x0=0.2 c1=0 c0=0 length=1
new load.home bus1=house kv=0.4 kw=3
new storage.cellar bus1=house.2 phases=1 kv=0.23 kwrated=4 kva=5 kwhrated=10 %stored=60 %reserve=20
~ state=discharging dispmode=external
set voltagebases=[0.4]
calcvoltagebases
"""


def test_opendss_storage_helps_a_car_on_its_phase(tmp_path):
    (tmp_path / "Master.dss").write_text(STREET)
    scenario = {"grid": {"file": tmp_path / "Master.dss"}, "time": {"duration": "3min"}}
    stay = pd.DataFrame([["house.b", 16, "10s", "1h", 10]], columns=STAYS.columns[:5])
    overrides = JOINT | {"storage.from_grid": True, "charging.file": stay, "controller.kind": "centralized"}
    result = run(scenario, overrides)
    assert result.soc["house"].iloc[0] == pytest.approx(0.5)
    assert np.ptp(result.voltages.iloc[0].filter(like="house")) < 1e-6  # OpenDSS no longer discharges it.
    assert result.voltages["house.b"].iloc[5] < 0.94
    assert result.voltages["house.b"].iloc[-1] == pytest.approx(0.95, abs=5e-4)
    assert result.storage["house"].iloc[-1] > 1


@pytest.mark.slow
def test_simbenchs_stays_have_the_energy_of_its_profiles():
    time = {"start": "2016-05-13T05:00:00", "duration": "3d", "step": "15min"}
    scenario = {"grid": {"simbench": "1-LV-rural2--2-sw"}, "controller": {"kind": "none"}, "time": time}
    released, taken = case_of(scenario), case_of(scenario, {"charging.from_grid": True})
    load_kwh = [
        sum(profiles.at(step).load_kw.sum() for step in range(released.steps)) / 4
        for profiles in (released.load_profiles(), taken.load_profiles())
    ]
    charged_kwh = run(scenario, {"charging.from_grid": True}).summary["charging_kwh"]
    assert charged_kwh == pytest.approx(load_kwh[0] - load_kwh[1], rel=0.02)
    assert charged_kwh > 10
    batteries = case_of(scenario, {"storage.from_grid": True}).ders.devices.batteries
    assert (len(batteries), round(sum(battery.energy_kwh for battery in batteries))) == (8, 186)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"controller.kind": "two_metric"}, "does not support batteries and chargers"),
        ({"ders.min_power_factor": 0.9}, "cannot be applied to batteries"),
        ({"storage.from_grid": True}, "the grid has no storage"),
        ({"storage.return_time": "soon"}, 'or "never"'),
    ],
)
def test_what_cannot_be_honoured_is_refused(feeder, overrides, message):
    with pytest.raises(InputError, match=message):
        case_of(feeder, BOTH | overrides)


def test_a_report_shows_them(feeder, tmp_path):
    run(
        feeder,
        BOTH | JOINT | {"controller.kind": "centralized", "storage.return_time": "never"},
        out=tmp_path,
    )
    report = RunReport(tmp_path, Request())
    labels = {panel.y.label for plot in report.plots for panel in plot.panels}
    assert {"State of charge (%)", "Charging (kW)", "Off preferred (kW)"} <= labels
    assert not report.omissions
    assert "Cars left without" in report.write().read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.timeout(150)
def test_both_engines_agree_to_the_last_bit(feeder):
    overrides = BOTH | JOINT | {"controller.kind": "adaptive", "network.delay": "100ms", "network.loss": 0.1}
    overrides |= {"ders.pv_kw": [14, 16], "time.duration": "80s"}
    local, federated = (run(feeder, overrides, engine=engine) for engine in ("local", "helics"))
    assert_same_run(local, federated, tolerance=0)
    for name in ("storage", "soc", "charging"):
        assert getattr(local, name).equals(getattr(federated, name))
    assert local.summary["storage_shifted_kwh"] > 0
