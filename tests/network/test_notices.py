"""Nothing that a scenario states is ignored: each key changes the run, or a warning names it."""

import json
from functools import cache

import pytest

import voltfed
from support import case_of, write_feeder
from voltfed.controllers.catalogue import built_in
from voltfed.engine.closed_loop import ClosedLoop, LocalControl
from voltfed.engine.incidents import incidents
from voltfed.engine.notices import after_run
from voltfed.engine.power_system import PowerSystem
from voltfed.network.traffic import Traffic
from voltfed.scenario.files import shipped_scenarios
from voltfed.scenario.network import AgentSettings, FailureSettings, GraphSettings, NetworkSettings

SHORT = """
time.duration = "16s"
grid = { file = "grid.json", v_max = 1.005 }
ders = { pv_kw = [8, 12], oversize = 20 }
profiles.load_variation = 0.5
"""
JITTER, LOSS, TRACE = {"network.jitter": "1s"}, {"network.loss": 0.4}, {"network.trace": "ping.csv"}
COLUMN = {"network.trace_column": "a"}
DOWN = {"failures.nodes": [{"bus": "b2", "start": "5s"}]}
MESH = {"network.graph.kind": "mesh", "network.graph.range_m": 15}
PLACES = {"network.graph.positions": "line.csv"}
TABLE = {"network.graph.kind": "table", "network.graph.links": [["b0", f"b{bus}"] for bus in (1, 2, 3)]}
STAR = {"network.graph.kind": "star"}

# Each key's trials: a value, and the other keys that it is tried beside.
TRIALS = {
    "network.preset": [("plc", {})],
    "network.delay": [("1.5s", {}), ("1.5s", {"network.links": [{"delay": "3ms"}]})],
    "network.jitter": [("1s", {}), ("1s", TRACE | COLUMN)],
    "network.distribution": [("exponential", {}), ("exponential", JITTER)],
    "network.trace": [("ping.csv", COLUMN)],
    "network.trace_column": [("b", {}), ("b", TRACE | COLUMN)],
    "network.trace_unit": [("us", {}), ("us", TRACE | COLUMN)],
    "network.ordered": [(False, {}), (False, {"network.jitter": "8s", "failures.bypass": "timeout"})],
    "network.loss": [(0.4, {})],
    "network.burst": [(5, {}), (5, LOSS)],
    "network.retries": [(2, {}), (2, LOSS)],
    "network.retry_after": [("1s", LOSS), ("1s", LOSS | {"network.retries": 2})],
    "network.bit_rate": [(1e4, {}), (1e4, {"network.medium": "radio_250k"})],
    "network.queue": [(1, {}), (1, {"network.bit_rate": 30, "failures.bypass": "timeout"})],
    "network.medium": [("radio_250k", {})],
    "network.media": [
        ({"plc_30k": {"bit_rate": 1e5}}, beside) for beside in ({}, {"network.medium": "plc_30k"})
    ],
    "network.seed": [(7, {}), (7, LOSS), (7, {"agents.noise_pu": 0.01})],
    "network.links": [
        ([{"delay": "1s"} | entry], {})
        for entry in (
            {"between": ["b1", "b2"]},
            {"bus": "coordinator"},
            {"island": ["b1", "b2", "b3"]},
            {"start": "1h"},
            {"start": "4s", "duration": "4s"},
        )
    ]
    + [([{"bus": "b1"}], {}), ([{"bus": "b1", "burst": 3}], {})],
    "network.outages": [
        ([{"start": "3s"} | entry], beside)
        for entry, beside in (
            ({"between": ["b1", "b2"]}, {}),
            ({"between": ["b1", "b2"]}, STAR),
            ({"between": ["b1", "b2"]}, {"network.graph.kind": "feeder"}),
            ({"between": ["b0", "b1"]}, {"network.graph.kind": "feeder"}),
            ({"bus": "coordinator"}, {}),
            ({"start": "16s"}, {}),
        )
    ],
    "network.graph.kind": [("star", {"network.graph.gateway": "b3"})],
    "network.graph.gateway": [("b2", {"network.graph.kind": kind}) for kind in ("direct", "feeder", "star")],
    "network.graph.relays": [(["mast"], STAR)],
    "network.graph.links": [([["b1", "b2"]], STAR)],
    "network.graph.file": [("links.csv", STAR), ("links.csv", TABLE)],
    "network.graph.range_m": [(50, STAR), (50, MESH | {"network.graph.positions": "mixed.csv"})],
    "network.graph.positions": [("mixed.csv", STAR), ("mixed.csv", MESH | PLACES)],
    "network.graph.grid_coordinates": [("metres", MESH | PLACES)],
    "agents.period": [("4s", {})],
    "agents.period_spread": [(0.5, {})],
    "agents.phase": [("3s", {})],
    "agents.random_phase": [(True, {})],
    "agents.drift_ppm": [(1e5, {})],
    "agents.measurement_delay": [("3s", {})],
    "agents.actuation_delay": [("3s", {})],
    "agents.noise_pu": [(0.02, {})],
    "agents.quantum_pu": [(0.02, {})],
    "agents.buses": [
        ([{"bus": "b3", "period": "4s"}], {}),
        ([{"bus": "coordinator", "noise_pu": 0.1}], {}),
        ([{"bus": "coordinator", "period": "4s"}], {}),
        ([{"bus": "b3", "phase": "3s"}, {"bus": "b3", "phase": "0s"}], {}),
    ],
    "failures.nodes": [
        ([{"bus": "b3", "start": "5s"} | entry], {})
        for entry in ({}, {"bus": "coordinator"}, {"start": "1h"})
    ],
    "failures.count": [(2, {}), (2, {"failures.start": "1h"})],
    "failures.start": [("5s", {}), ("5s", {"failures.count": 2, "failures.inverter": "trip"})],
    "failures.mean_uptime": [("5s", {}), ("1000d", {})],
    "failures.duration": [("4s", DOWN), ("4s", {"failures.count": 2, "failures.inverter": "trip"})],
    "failures.inverter": [("trip", {}), ("trip", DOWN), ("hold", DOWN)],
    "failures.bypass": [("never", {}), ("never", DOWN), ("timeout", {})],
    "failures.timeout": [("2s", DOWN), ("2s", DOWN | {"failures.bypass": "timeout"})],
}


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    folder = tmp_path_factory.mktemp("line")
    (folder / "ping.csv").write_text("a,b\n5,700\n9,300\n")
    (folder / "links.csv").write_text("from,to,delay\nb0,b1,1s\n")
    for name, order in (("line", (0, 1, 2, 3)), ("mixed", (3, 0, 1, 2))):
        rows = [f"b{bus},{10 * place},0" for place, bus in enumerate(order)]
        (folder / f"{name}.csv").write_text("\n".join(["bus,x,y", *rows]))
    return write_feeder(folder, [-1, 0, 1, 2], scenario=SHORT)


def simulate(case):
    control, traffic = LocalControl(case), Traffic()
    states = list(ClosedLoop(PowerSystem(case), control))
    traffic.count(control.agents.host.nodes)
    return states, traffic


@cache
def outcome(scenario, overrides_json):
    """The voltages and traffic of a run, and its warnings."""
    case = case_of(scenario, json.loads(overrides_json))
    states, traffic = simulate(case)
    return ([state.voltage_pu.tolist() for state in states], traffic.totals()), case.design.warnings


def test_every_key_has_a_trial():
    sections = {
        "network": NetworkSettings,
        "network.graph": GraphSettings,
        "agents": AgentSettings,
        "failures": FailureSettings,
    }
    keys = {f"{name}.{field.alias}" for name, one in sections.items() for field in one.model_fields.values()}
    assert keys - {"network.graph"} == TRIALS.keys()


QUICK = ("none", "centralized")


@pytest.mark.parametrize(
    "kind", [kind if kind in QUICK else pytest.param(kind, marks=pytest.mark.slow) for kind in built_in()]
)
def test_a_key_changes_the_run_or_is_named_in_a_warning(line, monkeypatch, kind):
    monkeypatch.chdir(line.parent)
    ignored, wronged = [], []
    for key, trials in TRIALS.items():
        for value, beside in trials:
            base = {"controller.kind": kind} | beside
            if key == "network.graph.kind":
                base[key] = "direct"
            before, _ = outcome(line, json.dumps(base))
            after, warnings = outcome(line, json.dumps(base | {key: value}))
            named = [one for one in warnings if one.startswith((key, f"{key.rpartition('.')[0]} "))]
            if after == before and not named:
                ignored.append((key, value, beside))
            if after[0] != before[0] and named:
                wronged.append((value, beside, named))
    assert (ignored, wronged) == ([], [])


@pytest.mark.parametrize("kind", built_in())
def test_defaults_are_no_statement(feeder, kind):
    defaults = {"network.delay": "2ms", "network.burst": 0, "agents.phase": 0, "failures.bypass": "instant"}
    assert case_of(feeder, defaults | {"controller.kind": kind}).design.warnings == []


@pytest.mark.slow
def test_shipped_scenarios_have_no_warnings():
    warnings = {name: case_of(name).design.warnings for name in shipped_scenarios()}
    assert {name: found for name, found in warnings.items() if found} == {}


@pytest.mark.parametrize("kind", ["droop", "centralized", "nested"])
def test_an_actuation_delay_that_ends_within_the_step_is_named(line, kind):
    before, _ = outcome(line, json.dumps({"controller.kind": kind}))
    after, warnings = outcome(line, json.dumps({"controller.kind": kind, "agents.actuation_delay": "1s"}))
    assert after == before
    assert [one.partition(":")[0] for one in warnings] == ["agents.actuation_delay has no effect"]


def test_a_preset_is_one_statement(feeder):
    assert case_of(feeder, {"network.preset": "plc", "controller.kind": "droop"}).design.warnings == [
        "network.preset has no effect: droop sends no messages."
    ]
    beside = {"network.preset": "plc", "network.loss": 0, "network.medium": "plc_30k"}
    assert case_of(feeder, beside | {"controller.kind": "async"}).design.warnings == []


@pytest.mark.parametrize(
    ("network", "verdict"),
    [
        ({"delay": "1s"}, "longer than the run's 60 s"),
        ({"delay": "300ms"}, "12 periods"),
        ({"links": [{"bus": "b8", "delay": "300ms"}]}, None),
    ],
)
def test_a_slow_iteration_is_foreseen(feeder, network, verdict):
    warnings = case_of(feeder, {"network": network, "controller.sweeps": 10}).design.warnings
    assert [one.rpartition("which is ")[2] for one in warnings] == ([f"{verdict}."] if verdict else [])


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({}, []),
        ({"controller.kind": "none", "failures.bypass": "timeout"}, []),
        (
            {"network.delay": "1s", "controller.sweeps": 10},
            ["nested never ordered a setpoint at 8 of the buses"],
        ),
        (
            {"controller.kind": "qu", "network.medium": "plc_30k", "agents.period": "400ms"},
            ["A shared medium"],
        ),
    ],
)
def test_a_run_that_went_nowhere_says_so(feeder, overrides, expected):
    case = case_of(feeder, overrides | {"time.duration": "30s"})
    warnings = after_run(case, simulate(case)[1])
    assert len(warnings) == len(expected)
    assert all(map(str.startswith, warnings, expected))


def test_the_age_of_data_shows_a_silent_coordinator(feeder):
    failures = {"nodes": [{"bus": "coordinator", "start": "10s"}]}
    summary = voltfed.run(feeder, {"controller.kind": "centralized", "failures": failures}).summary
    assert summary["data_age_max_s"] == pytest.approx(50, abs=3)


def test_incidents_are_listed_as_plain_data(feeder):
    network = {
        "outages": [{"island": ["b4", "b5"], "start": "20s"}, {"start": "1h"}],
        "links": [{"bus": "b1", "loss": 0.1}, {"start": "5s", "duration": "10s", "delay": "1s"}],
    }
    failures = {"nodes": [{"bus": "b9", "start": "10s", "duration": "2.5s"}]}
    found = incidents(case_of(feeder, {"network": network, "failures": failures}))
    nothing = {"buses": [], "links": [], "all_links": False}
    assert json.loads(json.dumps(found)) == [
        nothing | {"kind": "spell", "start_s": 5, "end_s": 15, "all_links": True, "figures": {"delay": "1s"}},
        nothing | {"kind": "failure", "start_s": 10, "end_s": 12.5, "buses": ["b9"]},
        nothing | {"kind": "outage", "start_s": 20, "end_s": 60, "links": [["b3", "b4"], ["b4", "b8"]]},
    ]
