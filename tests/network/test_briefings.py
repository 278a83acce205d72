"""Controllers that are told of a switching."""

import json
from itertools import islice

import numpy as np
import pytest

import voltfed
from support import PARENTS, assert_same_run, case_of, write_feeder
from voltfed.engine.closed_loop import ClosedLoop, LocalControl
from voltfed.engine.power_system import PowerSystem
from voltfed.federation.plan import Plan
from voltfed.network.traffic import Traffic

# The tie joins b5 and b10. With the line above b4 open, b5 feeds b4, and b4 feeds b8.
TRANSFER = {"start": "4s", "close": ["line 99"], "open": ["line 15"]}
TOLD = {"events": [TRANSFER], "controller.told_after": "3s", "time.duration": "16s"}


def write_ring(folder, switched=False):
    scenario = write_feeder(folder)
    grid = json.loads((folder / "grid.json").read_text())
    lines = grid["data"]["line"]
    lines.append(lines[0] | {"id": 99, "from_node": 5, "to_node": 10})
    for line in lines:
        line |= {"i_n": 60.0, "r0": 0.1, "x0": 0.06, "c0": 0.0, "tan0": 0.0}
        if line["id"] == (15 if switched else 99):
            line["from_status"] = line["to_status"] = 0
    (folder / "grid.json").write_text(json.dumps(grid))
    (folder / "ders.csv").write_text(
        "bus,pv_kw\n" + "".join(f"b{n},{7 + n / 2}\n" for n in range(1, len(PARENTS)))
    )
    scenario.write_text('[grid]\nfile = "grid.json"\nv_max = 1.035\n[ders]\nfile = "ders.csv"\n')
    return scenario


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    return write_ring(tmp_path_factory.mktemp("ring"))


def simulate(scenario, overrides):
    case = case_of(scenario, overrides)
    control, traffic = LocalControl(case), Traffic()
    states = list(ClosedLoop(PowerSystem(case), control))
    traffic.count(control.agents.host.nodes)
    return case, states, traffic


class Witness(voltfed.Agent):
    """Orders one setpoint per parent, and notes what it is given."""

    def on_measurement(self, measurement):
        Witnesses.seen[self.now_us(), self.site.name] = self.site, measurement
        if self.now_us() == 0:
            self.set_setpoint(measurement, -1.0, 0.5)
        for neighbour in self.site.neighbours:
            self.send(neighbour.slot, self.site.name, 0.0)

    def on_message(self, message):
        assert message.kind == self.site.neighbours[message.sender].name


class Witnesses(voltfed.Controller):
    supports = ("phases", "joint")

    def agent(self, site):
        return Witness(site)


@pytest.fixture
def seen():
    Witnesses.seen = {}
    return Witnesses.seen


def witnessed(**more):
    return TOLD | {"controller.kind": Witnesses, "controller.power": "joint", "time.step": "1s"} | more


@pytest.mark.parametrize("phases", [1, 3])
def test_agents_are_given_what_they_would_have_on_a_grid_built_that_way(ring, tmp_path, seen, phases):
    overrides = witnessed(**{"grid.phases": phases, "network.delay": "1500ms"})
    _, states, traffic = simulate(ring, overrides)
    told = dict(seen)
    assert [told[second * 10**6, "b4"][0].parent.name for second in (6, 7)] == ["b3", "b5"]
    assert np.array_equal(states[-1].q_kvar, states[1].q_kvar)
    assert np.array_equal(states[-1].p_kw, states[1].p_kw)
    # Each of 16 links carries a message per step, and loses the one that is under way.
    assert (traffic.totals()["messages_sent"], traffic.totals()["messages_lost"]) == (16 * 16, 16)

    simulate(write_ring(tmp_path, switched=True), overrides | {"events": []})
    for key in (key for key in told if key[0] == 10**7):
        (site, measured), (right_site, right) = told[key], seen[key]
        assert {one.name for one in site.neighbours} == {one.name for one in right_site.neighbours}
        assert (site.rating_kva, site.x_pu_per_kvar) == (right_site.rating_kva, right_site.x_pu_per_kvar)
        assert measured.voltages_pu == pytest.approx(right.voltages_pu)
        assert measured.flows == pytest.approx(right.flows, abs=1e-6)
        assert abs(right.flows[0]) > 0.01


def test_agents_that_are_cut_off_stop_and_return(ring, seen):
    outage = {"start": "4s", "duration": "5s", "open": ["line 17"]}
    links = [{"between": ["b6", "b7"], "loss": 0.1}]
    simulate(ring, witnessed(events=[outage], **{"network.links": links}))
    assert [time_us // 10**6 for time_us, name in seen if name == "b7"] == [*range(7), *range(12, 16)]


def test_by_phase_a_new_junction_gets_an_agent(tmp_path, seen):
    back = {"start": "4s", "close": ["line 15"], "open": ["line 99"]}
    overrides = {"grid.phases": 3, "events": [back]}
    scenario = write_ring(tmp_path, switched=True)
    (tmp_path / "ders.csv").write_text("bus,pv_kw\nb5,5\nb8,5\nb7,5\n")
    simulate(scenario, witnessed(**overrides))
    before, after = ({name for time_us, name in seen if time_us == s * 10**6} for s in (6, 7))
    assert (before, after) == ({"b5", "b7", "b8"}, {"b2", "b4", "b5", "b7", "b8"})


def test_a_failure_and_a_clock_carry_on(ring, seen):
    failures = {
        "nodes": [{"bus": "b4", "start": "5s", "duration": "5s"}],
        "bypass": "never",
        "inverter": "trip",
    }
    agents = {"random_phase": True, "drift_ppm": 5e4, "period": "700ms", "noise_pu": 0.01}
    overrides = witnessed(failures=failures, agents=agents)
    runs = []
    for told_after in ("3s", None):
        seen.clear()
        _, states, _ = simulate(ring, overrides | {"controller.told_after": told_after})
        runs.append(
            ({key: one.voltage_pu for key, (_, one) in seen.items()}, np.array([s.p_kw for s in states]))
        )
    assert runs[0][0] == runs[1][0]
    assert np.array_equal(runs[0][1], runs[1][1])


@pytest.mark.parametrize(
    ("kind", "phases"),
    [
        *((kind, 1) for kind in ("nested", "centralized", "adaptive")),
        pytest.param("async", 1, marks=pytest.mark.slow),
        *(pytest.param(kind, 3, marks=pytest.mark.slow) for kind in ("nested", "centralized", "adaptive")),
    ],
)
def test_control_ends_where_it_would_on_a_grid_built_that_way(ring, tmp_path, kind, phases):
    common = {"controller.kind": kind, "grid.phases": phases, "time.duration": "4min"}
    case, states, _ = simulate(ring, TOLD | common | {"controller.record": ["dual"]})
    right_case, right, _ = simulate(write_ring(tmp_path, switched=True), common)
    q_kvar, right_kvar = (
        np.bincount(one.ders.bus, state.q_kvar)[[one.grid.find(name) for name in case.grid.bus_names]]
        for one, state in ((case, states[-1]), (right_case, right[-1]))
    )
    assert q_kvar == pytest.approx(right_kvar, abs=0.03 * np.abs(right_kvar).max())
    assert np.abs(right_kvar).max() > 0.5


def test_nothing_differs_until_they_are_told(ring):
    network = {"network": {"medium": "csma_250k", "loss": 0.1}, "controller.kind": "async"}
    told, untold = (simulate(ring, TOLD | network | {"controller.told_after": t}) for t in ("3s", None))
    (step,) = told[0].briefings
    same = [np.array_equal(one.q_kvar, other.q_kvar) for one, other in zip(told[1], untold[1], strict=True)]
    assert all(islice(same, step + 1))
    assert not same[-1]
    busy, untold_busy = (run[2].totals()["medium_busy_share"] for run in (told, untold))
    assert busy == pytest.approx(untold_busy, rel=0.2)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"controller.kind": "droop"}, "the agents of droop have no neighbours"),
        ({"controller.told_after": "1min"}, "no switching changes"),
        (
            {"events": [{"start": "2s", "close": ["line 99"], "open": []}], "time.duration": "4s"},
            "no switching",
        ),
    ],
)
def test_a_telling_that_changes_nothing_gets_a_warning(ring, change, cause):
    case = case_of(ring, TOLD | change)
    assert not case.briefings
    assert any(
        one.startswith(f"controller.told_after has no effect: {cause}") for one in case.design.warnings
    )


def test_what_cannot_be_honoured_is_refused(ring):
    assert Plan(case_of(ring, TOLD)).hosts == ["der0"]
    with pytest.raises(voltfed.InputError, match=r"controllers = 2: .* controller\.told_after"):
        Plan(case_of(ring, TOLD | {"federation.controllers": 2}))
    theirs = [{"name": "theirs", "role": "agents", "buses": ["b7"], "command": "true"}]
    with pytest.raises(voltfed.InputError, match="'theirs' cannot take new neighbours"):
        case_of(ring, TOLD | {"federation.external": theirs})
    cables = [[f"b{up}", f"b{bus}"] for bus, up in enumerate(PARENTS) if up > 0]
    with pytest.raises(voltfed.InputError, match=r"after the switching at 4s: network\.graph: no route"):
        case_of(ring, TOLD | {"network.graph": {"kind": "table", "links": cables}})


@pytest.mark.slow
def test_both_engines_agree_to_the_last_bit(ring):
    overrides = TOLD | {"controller.kind": "async", "network.loss": 0.1}
    local, federated = (
        voltfed.run(ring, overrides, engine=one, baseline=False) for one in ("local", "helics")
    )
    assert_same_run(local, federated, 0)
    assert local.links.equals(federated.links)
    assert ("b5", "b10") in set(zip(local.links.sender, local.links.receiver, strict=True))
