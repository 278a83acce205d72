"""The contract beyond one ideal source and one phase: phases, phasors, flows and several sources."""

import json
from importlib.resources import files

import numpy as np
import pytest

import voltfed
from support import case_of, write_feeder
from voltfed.errors import InputError
from voltfed.federation.address import held_address
from voltfed.federation.contract import Contract
from voltfed.federation.plan import Plan
from voltfed.federation.runner import check_study

EXAMPLES = files("voltfed.federates.external")
SHORT = {"time.duration": "8s", "federation.controllers": 1, "controller.kind": "none"}
TABLE = (EXAMPLES / "village_objects.csv").read_text()


def running(file, name, role, **entry):
    return {"name": name, "role": role, "command": ["{python}", str(EXAMPLES / file), "{config}"]} | entry


def config_of(scenario, entry, overrides=None):
    plan = Plan(case_of(scenario, {"federation.external": [entry]} | (overrides or {})))
    with held_address(plan) as address:
        return Contract(plan).config(plan.externals[0], address)


def with_objects(tmp_path, table, overrides=None):
    (tmp_path / "objects.csv").write_text(table)
    entry = {"name": "gld", "role": "plant", "objects": str(tmp_path / "objects.csv")}
    return config_of("external-gridlabd", entry, overrides)


def test_by_phase_a_key_names_its_phases():
    config = config_of("external-opendss", {"name": "me", "role": "agents", "buses": ["end"]})
    assert {one["key"] for one in config["publications"] if "q_set" in one["key"]} == {
        "me/q_setpoint/end.a",
        "me/q_setpoint/end.c",
    }
    assert {f"grid/voltage/end.{phase}" for phase in "abc"} < {one["key"] for one in config["subscriptions"]}


def test_a_native_gridlabd_gets_complex_keys_with_their_objects(tmp_path):
    config = with_objects(tmp_path, TABLE, {"federation.keys": {"gld/phasor/end.b": "far_volts"}})
    keys = {one["key"]: one for one in (*config["publications"], *config["subscriptions"])}
    assert {one["type"] for one in keys.values()} == {"complex"}
    assert (config["period"], config.get("offset")) == (2, None)
    for key, unit, name, field in (
        ("far_volts", "V", "n_end", "voltage_B"),
        ("grid/power/farm.c", "VA", "n_farm", "constant_power_C"),
        ("gld/supply/busbar.a", "VA", "substation", "measured_power_A"),
    ):
        assert (keys[key]["unit"], json.loads(keys[key]["info"])) == (
            unit,
            {"object": name, "property": field},
        )


def test_a_table_of_objects_may_come_from_a_spreadsheet(tmp_path):
    saved = "\ufeffMy feeder;;\r\n" + TABLE.replace("bus,", "Bus,").replace(",", ";").replace("\n", "\r\n")
    assert with_objects(tmp_path, saved)["publications"] == with_objects(tmp_path, TABLE)["publications"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("", "expected the columns"),
        (TABLE.replace("fork,n_fork,\n", ""), "no row for 'fork'"),
        (TABLE.replace("fork,n_fork", "frok,n_fork"), "line 3: the grid has no bus 'frok'"),
        (TABLE.replace("n_fork", ""), "line 3: 'fork' needs a node"),
        (TABLE + "end,x,\n", "line 7: 'end' has a row above"),
        (TABLE.replace("n_fork,", "n_fork,n_end"), "'n_end' has a row above"),
    ],
)
def test_a_bad_table_of_objects_is_refused(tmp_path, table, message):
    with pytest.raises(InputError, match=message):
        with_objects(tmp_path, table)


def test_a_limit_on_loading_needs_a_plant_with_flows():
    limited = {"grid.max_loading": 1, "controller.kind": "async"}
    with pytest.raises(InputError, match=r"grid\.max_loading: the plant 'mine' supplies no flows"):
        config_of("external-opendss", {"name": "mine", "role": "plant"}, limited)


def test_a_config_without_the_optional_facts_still_fits(feeder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan = Plan(case_of(feeder, {"federation.external": [{"name": "mine", "role": "plant"}]}))
    with held_address(plan) as address:
        about = Contract(plan).config(plan.externals[0], address)["voltfed"]
        assert about.pop("sources_pu") == {"b0": 1.0}
        (tmp_path / "mine.json").write_text(json.dumps({"voltfed": about}))
        check_study(plan, address, len(plan.hosts))
        (tmp_path / "mine.json").write_text(json.dumps({"voltfed": about | {"sources_pu": {"b0": 1.1}}}))
        with pytest.raises(InputError, match="does not fit"):
            check_study(plan, address, len(plan.hosts))


@pytest.mark.slow
def test_each_role_acts_on_its_own_phases(tmp_path):
    externals = [
        running("starters/agents.py", "law", "agents", buses=["end"]),
        running("starters/pv.py", "cloud", "pv", buses=["street"]),
        running("starters/load.py", "charger", "load", buses=["farm"]),
        running("starters/observer.py", "watcher", "observer"),
    ]
    result = voltfed.run("external-opendss", SHORT | {"federation.external": externals}, engine="helics")
    last = result.reactive.iloc[-1]
    assert set(last.index[last < 0]) == {"end.a", "end.c"}
    assert result.active.iloc[-1][["street.a", "street.b"]].tolist() == [4, 4]
    without = SHORT | {"federation.external": externals[:2]}
    unloaded = voltfed.run("external-opendss", without, engine="helics")
    assert (result.voltages < unloaded.voltages).filter(like="farm").all(axis=None)


@pytest.mark.slow
def test_a_plants_flows_become_loading(script):
    body = """
    count = len(about["buses"])
    for time_us in range(0, about["end_us"], about["step_us"]):
        federate.request_time(time_us / 1e6)
        for index, value in enumerate(([1.25] * count, 1.0, [120.0] * count, [-160.0] * count)):
            out(index).publish(value)
    federate.request_time(end_s)
    """
    plant = script("mine", "plant", body=body) | {"flows": True}
    settings = SHORT | {"federation.external": [plant], "grid.max_loading": 1}
    summary = voltfed.run("default", settings, engine="helics").summary
    assert summary["loading_max"] == pytest.approx(200 / 1.25 / (3**0.5 * 0.4 * 270), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("file", "tolerance_pu"), [("opendss_plant.py", 1e-5), ("starters/plant.py", 6e-3)])
def test_the_balanced_plants_follow_several_sources_and_weak_ones(tmp_path, file, tolerance_pu):
    scenario = write_feeder(tmp_path, parents=[-1, 0, 1, -1, 3])
    grid = json.loads((tmp_path / "grid.json").read_text())
    grid["data"]["source"].append({"id": 99, "node": 3, "status": 1, "u_ref": 0.97, "sk": 1e6, "rx_ratio": 1})
    (tmp_path / "grid.json").write_text(json.dumps(grid))
    plant = {"federation.external": [running(file, "mine", "plant")]}
    theirs, ours = voltfed.run(scenario, SHORT | plant, engine="helics"), voltfed.run(scenario, SHORT)
    np.testing.assert_allclose(theirs.voltages, ours.voltages, atol=tolerance_pu, rtol=0)
    assert ours.voltages["b3"].min() > 0.97 + tolerance_pu
