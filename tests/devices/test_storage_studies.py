"""Batteries and chargers on the reference grid, over a whole day, and under an external agent."""

import pandas as pd
import pytest

import voltfed

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

JOINT = {"controller.power": "joint", "controller.curtail_weight": 10}
LOSSY = {"controller.kind": "adaptive", "network.delay": "100ms", "network.loss": 0.1}


def buses_of(shared):
    return pd.read_csv(shared / "reference/ders.csv")["bus"]


def batteries_at_noon(shared):
    batteries = pd.DataFrame({"bus": buses_of(shared)[::4], "power_kw": 3, "energy_kwh": 10})
    noon = {"time.start": "2016-06-21T12:00:00", "time.static": True, "time.duration": "6min"}
    return JOINT | noon | {"storage.file": batteries, "storage.return_time": "never"}


def cars(shared):
    stays = {
        "bus": buses_of(shared)[::2],
        "power_kw": 11,
        "arrive": "1min",
        "depart": "1h",
        "energy_kwh": 2.5,
    }
    dark = {"profiles.pv_scale": 0, "time.duration": "1h", "time.step": "4s"}
    return JOINT | dark | {"charging.file": pd.DataFrame(stays)}


def test_adaptive_nears_the_optimum_with_batteries(shared):
    scenario, overrides = shared / "reference/clear.toml", batteries_at_noon(shared)
    optimum = {"controller.kind": "optimum", "time.duration": "2s"}
    best, ours = (voltfed.run(scenario, overrides | one, baseline=False) for one in (optimum, LOSSY))
    assert ours.totals["cost"].iloc[-30:].mean() == pytest.approx(best.summary["cost_mean"], rel=0.03)
    assert ours.totals["v_max_pu"].iloc[-30:].max() < 1.0505


def test_a_car_at_every_second_bus(shared):
    scenario, overrides = shared / "reference/clear.toml", cars(shared)
    none, ours = (
        voltfed.run(scenario, overrides | one, baseline=False).summary
        for one in ({"controller.kind": "none"}, LOSSY)
    )
    assert ours["avv_worst_pu"] < none["avv_worst_pu"] / 10
    assert ours["unserved_kwh"] == 0


def test_the_shipped_day_has_both_problems():
    none = voltfed.run("storage", {"controller.kind": "none"}, baseline=False)
    assert none.totals["v_max_pu"].between_time("11:00", "14:00").max() > 1.06
    assert none.totals["v_min_pu"].between_time("17:00", "22:00").min() < 0.94
    assert none.summary["unserved_kwh"] == 0


AGENT = """
import json, sys
import helics

about = json.load(open(sys.argv[1]))["voltfed"]
federate = helics.helicsCreateCombinationFederateFromConfig(sys.argv[1])
federate.enter_executing_mode()
for value in about["writes"]:
    is_ordered = (value["quantity"], value.get("device")) == ("device_curtail_setpoint", "battery")
    federate.get_publication_by_name(value["key"]).publish(-2.0 * is_ordered)
end_s = about["end_us"] / 1e6
while federate.request_time(end_s) < end_s:
    pass
highest = helics.helicsFederateGetInputByTarget(federate, "grid/device_p_highest/b7.battery")
assert helics.helicsInputGetDouble(highest) == 3
federate.disconnect()
"""


@pytest.mark.timeout(150)
def test_an_external_agent_discharges_a_battery(feeder, tmp_path):
    (tmp_path / "agent.py").write_text(AGENT)
    external = {"name": "mine", "role": "agents", "buses": ["b7"], "folder": str(tmp_path)}
    overrides = {
        "storage.file": pd.DataFrame({"bus": ["b5", "b7"], "power_kw": 3, "energy_kwh": 10}),
        "storage.return_time": "never",
        "controller.kind": "none",
        "time.duration": "8s",
        "federation.external": [external | {"command": "{python} {folder}/agent.py {config}"}],
    }
    result = voltfed.run(feeder, overrides, engine="helics", baseline=False)
    assert result.storage.iloc[-1].to_dict() == {"b5": 0, "b7": 2}
