"""The shipped examples of external federates, and the contract that they follow."""

import json
import re
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest

import voltfed
from support import assert_same_run, case_of, write_feeder
from voltfed.federation.contract import Contract
from voltfed.federation.plan import Plan

EXAMPLES = Path(str(files("voltfed.federates.external")))
ALONE = {"federation.external": [], "federation.keys": {}}


def example(name, role, command, **more):
    external = {"name": name, "role": role, "folder": str(EXAMPLES), "command": command}
    return {"federation.external": [external | more]}


def test_no_example_imports_voltfed():
    sources = [path.read_text() for path in EXAMPLES.glob("*.py")]
    assert len(sources) > 3
    assert not any(re.search(r"^\s*(import|from) (voltfed|\.)", source, re.MULTILINE) for source in sources)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes", [{"network.delay": "100ms"}, {"network.delay": "2ms", "controller.sweeps": 10}]
)
@pytest.mark.filterwarnings("ignore:The network is slow", "ignore:.* (published nothing|never ordered)")
def test_the_external_agent_equals_the_one_that_it_replaces(changes):
    short = {"time.duration": "8s"} | changes
    external = voltfed.run("external-agent", short, engine="helics")
    built_in = voltfed.run("external-agent", short | ALONE)
    assert_same_run(external, built_in)
    assert external.summary["messages_sent"] == built_in.summary["messages_sent"]
    assert external.summary["helics_steps"] <= 150 * external.summary["steps"]


@pytest.mark.parametrize(
    ("bus", "changes"),
    [
        ("b4", {"network.jitter": "1ms"}),
        pytest.param("b6", {"network.delay": "1us", "federation.core": "zmq"}, marks=pytest.mark.slow),
    ],
)
def test_a_host_that_is_woken_by_an_external_agent_gives_the_local_result(feeder, bus, changes):
    quick = {"time.duration": "8s", "controller.sweeps": 3, "grid.v_max": 1.01} | changes
    agent = example("mine", "agents", "{python} {folder}/agent.py {config}", buses=[bus])
    external = voltfed.run(feeder, quick | agent, engine="helics")
    assert external.reactive[bus].min() < 0
    assert_same_run(external, voltfed.run(feeder, quick))
    assert external.summary["helics_steps"] <= 150 * external.summary["steps"]


@pytest.mark.parametrize(
    ("changes", "stepping"),
    [({}, "waking"), ({"federation.controllers": 3}, "windows"), ({"network.delay": "100ms"}, "windows")],
)
def test_a_host_is_woken_only_if_it_talks_to_no_other(feeder, changes, stepping):
    assert Plan(case_of(feeder, example("a", "agents", "", buses=["b2"]) | changes)).stepping == stepping


def test_at_a_junction_with_jitter_odd_names_and_iterations_that_span_steps(tmp_path):
    names = ["slack", "<b>x</b>", 'a "b" c/d', "=1+1", "Süd 4"]
    scenario = write_feeder(tmp_path, [-1, 0, 1, 2, 2], names)
    slow = {"network.delay": "250ms", "network.jitter": "100ms", "controller.sweeps": 2, "grid.v_max": 1.01}
    slow["time.duration"] = "24s"
    agent = example("mine", "agents", "{python} {folder}/agent.py {config}", buses=[names[2]])
    external = voltfed.run(scenario, slow | agent, engine="helics")
    assert external.reactive[names[2]].min() < -0.1
    assert_same_run(external, voltfed.run(scenario, slow))


@pytest.mark.slow
def test_opendss_agrees_with_our_plant_and_is_regulated():
    pytest.importorskip("opendssdirect")
    quick = {"time.duration": "3min", "federation.controllers": 1}
    external = voltfed.run("external-plant", quick, engine="helics")
    ours = voltfed.run("external-plant", quick | ALONE)
    np.testing.assert_allclose(external.voltages, ours.voltages, atol=1e-4, rtol=0)
    assert external.summary["losses_kwh"] == pytest.approx(ours.summary["losses_kwh"], rel=0.01)
    assert external.voltages.iloc[0].max() > 1.06
    assert external.voltages.iloc[-1].max() == pytest.approx(1.05, abs=2e-4)


OWN_FEDERATE = """
import json, sys, helics
config = json.load(open(sys.argv[1]))
about, federate = config["voltfed"], helics.helicsCreateCombinationFederateFromConfig(sys.argv[1])
input_for = helics.helicsFederateGetInputByTarget
read = {(r["quantity"], r["bus"]): input_for(federate, r["key"]) for r in about["reads"]}
write = {(w["quantity"], w["bus"]): federate.get_publication_by_name(w["key"]) for w in about["writes"]}
federate.enter_executing_mode()
time_s = 0
"""
PERIODIC_AGENT = """
while (time_s := federate.request_time(time_s + 2)) < about["end_us"] / 1e6:
    if read["voltage", "b5"].is_updated():
        write["q_setpoint", "b5"].publish(1 - read["voltage", "b5"].double)
federate.disconnect()
"""
SCALAR_PLANT = """
while federate.request_time(time_s + config["offset"]) < about["end_us"] / 1e6:
    for bus in about["buses"]:
        write["voltage", bus].publish(1 + read["p", bus].double / 1000)
    write["losses", None].publish(3.0)
    time_s += 2
federate.disconnect()
"""


def own(tmp_path, role, loop, buses):
    (tmp_path / "own.py").write_text(OWN_FEDERATE + loop)
    command = ["{python}", str(tmp_path / "own.py"), "{config}"]
    return example("own", role, command, buses=buses) | {"time.duration": "10s"}


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "delay", "most_grants"), [("none", "2ms", 10), ("qu", "500ms", 25)])
@pytest.mark.filterwarnings("ignore:No message came from")
def test_an_agent_that_only_publishes_and_overshoots_the_end(feeder, tmp_path, kind, delay, most_grants):
    overrides = own(tmp_path, "agents", PERIODIC_AGENT, ["b5"]) | {
        "controller.kind": kind,
        "network.delay": delay,
    }
    result = voltfed.run(feeder, overrides, engine="helics")
    assert result.reactive["b5"].tolist()[1:] == pytest.approx((1 - result.voltages["b5"]).tolist()[:-1])
    assert result.summary["helics_steps"] <= most_grants


@pytest.mark.slow
def test_a_plant_that_binds_one_value_per_key(feeder, tmp_path):
    result = voltfed.run(feeder, own(tmp_path, "plant", SCALAR_PLANT, "all"), engine="helics")
    np.testing.assert_allclose(result.voltages, 1 + result.active / 1000)
    assert result.totals.losses_kw.tolist() == [3] * 5


@pytest.mark.slow
def test_the_relay_delays_and_drops():
    result = voltfed.run("external-network", {"time.duration": "12s"}, engine="helics")
    summary = result.summary
    assert summary["messages_over_helics"] == summary["messages_sent"]
    assert summary["latency_mean_s"] == pytest.approx(0.225, abs=0.003)
    assert summary["messages_lost"] / summary["messages_sent"] == pytest.approx(0.11, abs=0.025)
    assert result.voltages.iloc[-1].max() < result.voltages.iloc[0].max() - 0.005


def test_a_relay_that_only_delays_equals_our_links(feeder):
    slow = {"network.delay": "100ms", "time.duration": "20s", "controller.sweeps": 2}
    relay = example("relay", "network", "{python} {folder}/relay.py {config}")
    assert_same_run(voltfed.run(feeder, slow | relay, engine="helics"), voltfed.run(feeder, slow))


@pytest.mark.slow
def test_the_stock_player_drives_a_load_and_the_stock_recorder_listens(tmp_path):
    result = voltfed.run("external-player", {"controller.kind": "droop"}, engine="helics", out=tmp_path)
    points = json.loads((tmp_path / "federation/1/recorded.json").read_text())["points"]

    def recorded(quantity):
        return [float(point["value"]) for point in points if point["key"].startswith(f"grid/{quantity}/")]

    assert recorded("load_p") == [0] * 10 + [22] * 10 + [0] * 10
    assert recorded("voltage") == pytest.approx(result.voltages["LV2.101 Bus 42"].tolist(), abs=1e-6)
    assert recorded("voltage")[10] < recorded("voltage")[9] - 0.005


@pytest.mark.slow
def test_scalars_are_converted_from_the_units_of_their_publisher(feeder, tmp_path):
    (tmp_path / "sun.txt").write_text("0 sun 4000\n4 sun 2500\n")
    (tmp_path / "play.py").write_text(
        "import json, os, sys\n"
        "config = json.load(open(sys.argv[1]))\n"
        "config['publications'][0]['unit'] = 'W'\n"
        "json.dump(config, open('watts.json', 'w'))\n"
        "os.execvp('helics_player', ['helics_player', sys.argv[2], '--config-file', 'watts.json'])"
    )
    source = example(
        "roof",
        "pv",
        ["{python}", str(tmp_path / "play.py"), "{config}", str(tmp_path / "sun.txt")],
        buses=["b5"],
    )
    renamed = {"federation.keys": {"roof/p_available/b5": "sun"}, "time.duration": "8s"}
    assert voltfed.run(feeder, source | renamed, engine="helics").active["b5"].tolist() == [4, 4, 2.5, 2.5]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (example("a", "agents", "", buses=["b0"]), "is the slack"),
        (example("a", "network", "") | {"network.delay": "10us"}, "Raise the delay"),
        (example("a", "agents", "", buses=["b2"]) | {"failures.count": 10}, "cannot fail"),
        (example("a", "network", "") | {"network.loss": 0.1}, "network.loss has no effect"),
        (
            example("a", "observer", "") | {"federation.keys": {"grid/volts": "v"}},
            "Did you mean 'grid/voltage'",
        ),
        (example("grid", "plant", ""), "is taken"),
        ({"federation.controllers": 11}, "only 10 agents"),
    ],
)
def test_a_federation_that_cannot_work_is_refused(feeder, overrides, message):
    with pytest.raises(voltfed.InputError, match=message):
        Contract(Plan(case_of(feeder, overrides)))


@pytest.mark.slow
def test_an_agent_that_waits_for_the_end_never_misses_a_step():
    """HELICS by itself lets the grid run ahead of such an agent now and then, on a busy machine."""
    scenario = Path(__file__).parents[1] / "release/inputs/external.toml"
    result = voltfed.run(scenario, {"time.duration": "15min", "agents.noise_pu": 1e-3}, engine="helics")
    voltage_pu, p_kw = result.voltages["b8"].to_numpy(), result.active["b8"].to_numpy()
    assert p_kw[1:] == pytest.approx(p_kw[0] * (1 - 5 * (voltage_pu[:-1] - 1.04)), abs=1e-9)
