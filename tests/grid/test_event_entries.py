"""What `[[events]]` may say, and what every controller and engine makes of it."""

import json

import numpy as np
import pandapower as pp
import pytest
from grid.networks import CABLE, MV, B, C, village
from grid.test_matpower import CASE
from power_grid_model import PowerGridModel
from power_grid_model.utils import json_deserialize

import voltfed
from support import assert_same_run, case_of, write_feeder
from voltfed.controllers.catalogue import built_in
from voltfed.engine.incidents import incidents
from voltfed.engine.power_system import PowerSystem
from voltfed.errors import InputError

UNCONTROLLED = {"name": "x", "controller": {"kind": "none"}}
STUDY = """
time = {duration = "20s", static = true, start = 2016-05-13T12:00:00}
grid.file = "grid.json"
ders = {pv_kw = [11, 11], oversize = 1.4}
"""


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    """The line that feeds bus n is "to bn", and an open tie joins the ends of the two feeders."""
    study = write_feeder(tmp_path_factory.mktemp("ring"), scenario=STUDY)
    document = json.loads(study.with_name("grid.json").read_text())
    lines = document["data"]["line"]
    for line in lines:
        line |= {"name": f"to b{line['to_node']}", "i_n": 150}
    tie = {"id": 50, "name": "tie", "from_node": 5, "to_node": 10, "from_status": 0, "to_status": 0}
    lines.append(lines[0] | tie)
    study.with_name("grid.json").write_text(json.dumps(document))
    return study


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ([{"open": ["tei"]}], r"events\[1\].open: .* 'tei'. Did you mean 'tie'"),
        ([{"slack_pu": 1.0}, {"bus": "b44", "der": "off"}], r"events\[2\].bus: .*no bus 'b44'"),
        ([{"start": 2}], "exactly one of"),
        ([{"slack_pu": 1.0, "close": ["tie"]}], "exactly one of"),
        ([{"load_kw": 3}], "bus goes with"),
        ([{"open": ["tie"], "close": ["TIE"]}], r"events\[1\] both opens and closes line 'tie'"),
        (
            [{"start": 3, "slack_pu": 1.0}, {"start": 4, "slack_pu": 1.1}],
            r"events\[1\] and events\[2\] contra",
        ),
        ([{"open": ["to b4"]}, {"close": ["line 15"]}], "contradict each other: they set line 'to b4'"),
    ],
)
def test_refused_with_the_entry(ring, events, message):
    with pytest.raises(InputError, match=message):
        case_of(ring, {"events": events})


@pytest.mark.parametrize(
    ("events", "warning"),
    [
        ([{"start": 19, "slack_pu": 1.0}], "events[1] has no effect: it starts after the last step, at 18s."),
        (
            [{"start": 3, "duration": 1, "close": "tie"}],
            "events[1] has no effect: it begins and ends between",
        ),
        ([{"open": "tie"}], "events[1] has no effect: line 'tie' is open already."),
        ([{"bus": "b0", "der": "off"}], "events[1] has no effect: there is no DER at 'b0'."),
        ([{"start": 4, "slack_pu": 1.1}, {"duration": 8, "slack_pu": 1.0}], "events[1] overrides events[2]"),
        (
            [{"close": "tie"}, {"start": 4, "open": "tie"}, {"slack_pu": 1.0}, {"start": 2, "slack_pu": 1.1}],
            "",
        ),
    ],
)
def test_warned_of_with_the_entry(ring, events, warning):
    found = [text for text in case_of(ring, {"events": events}).design.warnings if "events" in text]
    assert [text[: len(warning)] for text in found] == [warning] * bool(warning)


def test_an_external_plant_takes_only_loads_and_ders(ring):
    plant = {"name": "theirs", "role": "plant", "command": "true"}

    def case(event, **keys):
        return case_of(ring, {"federation.external": [plant | keys], "events": [event]})

    assert case({"bus": "b4", "load_kw": 1}).stages[0].added_kw.tolist() == [1]
    for event in ({"slack_pu": 1.0}, {"close": "tie"}):
        with pytest.raises(InputError, match=r"events\[1\]: the external plant 'theirs'"):
            case(event)


def test_names_in_pandapower(tmp_path):
    net = village()
    for _ in range(2):
        pp.create_line(net, B, C, 0.1, CABLE, name="twin")
    pp.create_line(net, B, pp.create_bus(net, 0.4, name="ruin", in_service=False), 0.1, CABLE, name="old")
    pp.create_switch(net, MV, pp.create_bus(net, 20), "b", closed=False, name="coupler")
    pp.create_ext_grid(net, net.bus.index[-1], vm_pu=1.0, name="other")
    pp.to_json(net, tmp_path / "grid.json")

    def case(event, slack="source"):
        return case_of(
            {"name": "x", "grid": {"file": str(tmp_path / "grid.json"), "slack": slack}, "events": [event]}
        )

    assert case({"open": "line 3", "close": "Line 4"}).grid.switches["line 3"].label == "line 3"
    for event, message in (
        ({"open": "twin"}, "Write one of 'line 3', 'line 4'"),
        ({"close": "old"}, "bus 'ruin', which is out of service"),
        ({"close": "coupler"}, "hold one bus at different voltages"),
    ):
        with pytest.raises(InputError, match=message):
            case(event)
    net.ext_grid.loc[1, "in_service"] = False
    pp.to_json(net, tmp_path / "grid.json")
    with pytest.raises(InputError, match="'station' is left out of the grid: it is above the slack"):
        case({"open": "station"}, "lv_busbar")


def test_a_matpower_branch_goes_by_its_row(tmp_path):
    twin = "1 -360 360;\n    7 2 0.605 0.484 0 5 0 0 0 0 0 -360 360;"
    (tmp_path / "case.m").write_text(CASE.replace("1 -360 360;", twin))
    events = [{"start": 2, "close": [2]}, {"start": 4, "open": ["branch 1"]}]
    system = PowerSystem(
        case_of(UNCONTROLLED | {"grid": {"file": str(tmp_path / "case.m")}, "events": events})
    )
    drops_pu = [1 - system.step(step).voltage_pu[1] for step in range(3)]
    assert drops_pu == pytest.approx([0.01421, 0.01421 / 2, 0.01421], rel=0.01)


@pytest.mark.parametrize("phases", [1, 3])
def test_a_link_between_weak_sources_is_power_grid_models(tmp_path, phases):
    document = json.loads(write_feeder(tmp_path).with_name("grid.json").read_text())
    data = document["data"]
    for line in data["line"]:
        line |= {"r0": 0.1, "x0": 0.1, "c0": 0.0, "tan0": 0.0}
    data["source"].append({"id": 40, "node": 10, "status": 1, "u_ref": 1.02, "u_ref_angle": 0.01, "sk": 2e6})
    data["link"] = [{"id": 41, "from_node": 5, "to_node": 10, "from_status": 0, "to_status": 0}]
    data["sym_load"] = [{"id": 42, "node": 8, "status": 1, "type": 0, "p_specified": 2e4, "q_specified": 0.0}]
    (tmp_path / "grid.json").write_text(json.dumps(document))
    grid = {"file": str(tmp_path / "grid.json"), "phases": phases}
    system = PowerSystem(case_of(UNCONTROLLED | {"grid": grid, "events": [{"start": 2, "close": [41]}]}))
    for step in (0, 1):
        data["link"][0] |= {"from_status": step, "to_status": step}
        expected_pu = PowerGridModel(json_deserialize(json.dumps(document))).calculate_power_flow()["node"][
            "u_pu"
        ]
        order = [int(name[1:]) for name in system.case.grid.bus_names]
        assert system.step(step).voltage_pu[::phases] == pytest.approx(expected_pu[order], abs=1e-6)


def test_an_event_is_an_incident_at_the_steps_that_it_covers(ring):
    (one,) = incidents(
        case_of(ring, {"events": [{"start": 3, "duration": 4, "open": "to b5", "close": "tie"}]})
    )
    assert (one["kind"], one["start_s"], one["end_s"]) == ("event", 4, 8)
    assert (one["label"], one["closed"]) == ("open to b5; close tie", [["b5", "b10"]])


STORY = [
    {"start": "200s", "slack_pu": 1.005},
    {"start": "400s", "close": ["tie"]},
    {"start": "600s", "open": ["to b5"]},
    {"start": "800s", "duration": "100s", "open": ["to b6"]},
    {"start": "1100s", "bus": "b9", "der": "off"},
]


@pytest.mark.parametrize(
    "kind",
    [
        pytest.param(kind, marks=[] if kind == "optimum" else pytest.mark.slow)
        for kind in built_in()
        if kind != "none"
    ],
)
def test_every_controller_regains_the_limit_in_each_stage(ring, kind):
    keys = {"controller.kind": kind, "time.duration": "1300s", "events": STORY}
    result = voltfed.run(ring, keys, baseline=False)
    assert result.voltages.iloc[[199, 299, 399, 449, 549, 649]].max().max() < (
        1.055 if kind == "truncated" else 1.051
    )
    assert result.voltages.columns[result.voltages.iloc[400].isna()].tolist() == ["b6", "b7"]
    assert np.isfinite(result.reactive.to_numpy()).all()
    assert result.reactive.iloc[549].min() < 0


def test_the_optimum_holds_a_ties_loading(ring):
    keys = {"controller.kind": "optimum", "controller.power": "active", "grid.v_max": 1.2}
    keys |= {"events": [{"close": "tie"}, {"start": 2, "open": "to b1"}], "time.duration": "4s"}
    free, held = (voltfed.run(ring, keys | more, baseline=False) for more in ({}, {"grid.max_loading": 0.5}))
    assert free.loading["tie"].iloc[-1] > 0.6
    assert held.loading.iloc[-1].max() == pytest.approx(0.5, abs=1e-3)


@pytest.mark.slow
@pytest.mark.timeout(120)
@pytest.mark.parametrize("phases", [1, 3])
def test_both_engines_agree_to_the_last_bit(ring, phases, tmp_path):
    events = [event | {"start": 4 + 4 * number} for number, event in enumerate(STORY)]
    events[3]["duration"] = 6
    (tmp_path / "ders.csv").write_text("bus,pv_kw\n" + "".join(f"b{bus},11\n" for bus in range(1, 11)))
    keys = {
        "events": events,
        "faults": [{"bus": "b8", "start": 26, "stuck_pu": 1.051}],
        "time.duration": "32s",
    }
    keys |= {"grid.phases": phases, "ders": {"file": str(tmp_path / "ders.csv")}}
    local, federated = (
        voltfed.run(ring, keys, engine=engine, baseline=False) for engine in ("local", "helics")
    )
    assert_same_run(local, federated, tolerance=0)
    assert local.reactive.abs().max().max() > 0
