"""Loops and events on OpenDSS feeders, against OpenDSS itself."""

import numpy as np
import pytest
from grid import feeders
from grid.feeders import (
    BELOW,
    REGULATED,
    STEP_DOWN,
    first_state,
    opendss_series,
    solved_by_opendss,
    voltages_of,
    write_scenario,
    write_study,
)
from grid.random_feeders import RandomFeeder

import voltfed
from support import assert_same_run, case_of
from voltfed.engine.power_system import PowerSystem

STEPS = 12
RING = """new line.east bus1=m bus2=e linecode=three length=1 units=km
new line.west bus1=m bus2=w linecode=three length=2 units=km
new line.Tie bus1=e bus2=w linecode=three length=4 units=km
new load.e bus1=e kv=12.47 kw=2500
new load.w bus1=w.2 phases=1 kv=7.2 kw=200
"""
WIRE = "phases=1 r1=.4 x1=.5 r0=.4 x0=.5 length=2"
TWO_WAYS = {
    "single phases": f"""new line.a1 bus1=m.1 bus2=p.1 {WIRE}\nnew line.a2 bus1=p.1 bus2=e.1 {WIRE}
new line.b1 bus1=m.2 bus2=q.2 {WIRE}\nnew line.b2 bus1=q.2 bus2=e.2 {WIRE}
new line.on phases=2 bus1=e.1.2 bus2=f.1.2 length=1""",
    "against each other": f"""new line.a bus1=m.1 bus2=e.1 {WIRE}\nnew line.b bus1=m.2 bus2=f.2 {WIRE}
new line.both bus1=e bus2=f linecode=three length=1 units=km""",
}
BACK_FED = """
new load.across phases=1 bus1=f.1.2 conn=delta kv=12.47 kw=300\nnew load.b phases=1 bus1=f.2 kv=7.2 kw=300"""


def random_events(feeder):
    """The scenario's events, and for each step the commands with which OpenDSS does the same."""
    events, changes = [], {}

    def add(keys, begin, end):
        start, length = feeder.random.integers(STEPS - 2), feeder.random.integers(2, STEPS)
        events.append(
            {"start": f"{start * feeder.step_s}s", "duration": f"{length * feeder.step_s}s", **keys}
        )
        changes.setdefault(start, []).extend(begin)
        changes.setdefault(start + length, []).extend(end)

    for name, is_closed in feeder.is_closed.items():
        if feeder.chance(0.3 if is_closed else 0.8):
            opening, closing = ([f'{verb} "{name}" {end}' for end in (1, 2)] for verb in ("open", "close"))
            spelt = feeder.one(name, name.upper(), name.partition(".")[2])
            if is_closed:
                add({"open": [spelt]}, opening, closing)
            else:
                add({"close": [spelt]}, [f'edit "{name}" enabled=yes', *closing], opening)
    if not any(line.startswith("edit vsource") for line in feeder.lines):
        add({"slack_pu": 1.03}, ["vsource.source.pu=1.03"], ["vsource.source.pu=1"])
    bus, phases = feeder.any_bus(), feeder.one((0, 1, 2), (1,))
    place = f"bus1={feeder.at(bus, phases)} phases={len(phases)} kv={0.4 if len(phases) == 3 else 0.231}"
    load = f"new load.added {place} kw=6 kvar=2 status=fixed vminpu=.6 vmaxpu=2 growth=flat"
    keys = {"bus": bus + ".b" * (len(phases) == 1), "load_kw": 6, "load_kvar": 2}
    add(keys, ["new growthshape.flat npts=1 year=[1] mult=[1]", load], ["edit load.added kw=0 kvar=0"])
    return events, changes


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(12, 60))]
)
def test_each_stage_of_a_random_feeder_is_opendss_own(tmp_path, seed):
    feeder = RandomFeeder(seed, tmp_path, ties=3)
    events, changes = random_events(feeder)
    scenario = write_scenario(tmp_path, feeder.step_s, STEPS)
    case = case_of(scenario, {"events": events})
    system, names = PowerSystem(case), case.grid.nodes.names
    series = opendss_series(tmp_path / "Master.dss", feeder.kind, feeder.step_s, STEPS, "time", changes)
    for step, own in enumerate(series):
        own = {name: pu for name, pu in own.items() if pu > 0.5}
        state = system.step(step)
        expected = [own.get(name, np.nan) for name in names]
        np.testing.assert_allclose(state.voltage_pu, expected, 0, 5e-6, err_msg=f"step {step}")
        assert own.keys() == set(case.switched_grids.get(switching_at(case, step), case.grid).nodes.names)
        assert np.isfinite([*state.flow, *state.vuf_percent, state.losses_kw]).all()


def switching_at(case, step):
    return [stage for stage in case.stages if stage.first_step <= step][-1].conditions.switching


def assert_opendss_own(case, state, dss):
    """The voltages, the losses, and the loading of each phase of each line."""
    voltages = {name: pu if pu > 0.5 else np.nan for name, pu in voltages_of(dss).items()}
    np.testing.assert_allclose(state.voltage_pu, [voltages[name] for name in case.grid.nodes.names], 0, 5e-6)
    assert state.losses_kw == pytest.approx(dss.Circuit.Losses()[0] / 1e3, rel=1e-4)
    loading = dict(zip(case.grid.branch_names, np.abs(state.flow.view(complex)), strict=True))
    for line in dss.Lines:
        amperes = np.reshape(dss.CktElement.CurrentsMagAng()[::2], (2, -1)).max(axis=0)
        for node, own_a in zip(dss.CktElement.NodeOrder(), amperes, strict=False):
            found = loading.get(f"line.{line.Name()}.{' abc'[node]}", 0.0)
            assert found == pytest.approx(own_a / line.NormAmps(), abs=1e-4), line.Name()


def test_a_loop_is_solved_and_its_longest_line_is_named_and_measured(tmp_path):
    case, state = first_state(write_study(tmp_path, RING))
    assert_opendss_own(case, state, solved_by_opendss(tmp_path / "Master.dss"))
    assert case.grid.branch_names[-3:] == ("line.tie.a", "line.tie.b", "line.tie.c")
    assert any("'tie'" in note for note in case.grid.notes)


def test_the_tree_keeps_three_phases_before_a_shorter_single_one(tmp_path):
    case, state = first_state(
        write_study(
            tmp_path, RING + f"line.tie.enabled=no\nnew line.short bus1=e.2 bus2=w.2 {WIRE} length=.1"
        )
    )
    assert_opendss_own(case, state, solved_by_opendss(tmp_path / "Master.dss"))
    assert case.grid.branch_names[len(case.grid.nodes) :] == ("line.short.b",)


def test_two_sources_may_feed_one_grid(tmp_path):
    case, state = first_state(write_study(tmp_path, RING + "new vsource.other bus1=w basekv=12.47 pu=1.01"))
    assert_opendss_own(case, state, solved_by_opendss(tmp_path / "Master.dss"))


@pytest.mark.parametrize("ways", TWO_WAYS)
def test_phases_that_come_by_two_ways_are_all_known_to_controllers(tmp_path, ways):
    case, state = first_state(write_study(tmp_path, TWO_WAYS[ways], "e.a f.b"))
    units = [f"new generator.{at[0]} bus1={at} phases=1 kv=7.2 kw=10 pf=1" for at in ("e.1", "f.2")]
    assert_opendss_own(case, state, solved_by_opendss(tmp_path / "Master.dss", *units))
    assert [case.grid.phases_at(case.grid.find(bus)) for bus in "ef"] == ["ab", "ab"]
    assert any("by different ways" in note for note in case.grid.notes)
    if ways == "single phases":
        assert max(feeders.sensitivity_errors(case, 2.0)) < 0.08


@pytest.mark.parametrize(
    ("body", "event", "commands"),
    [
        (RING + "open line.tie 2", {"close": ["TIE"]}, ["close line.tie 2"]),
        (
            RING + "open line.tie 1",
            {"close": ["tie"], "open": ["Line.East"]},
            ["close line.tie 1", "open line.east 1", "open line.east 2"],
        ),
        (
            RING + "new swtcontrol.s switchedobj=line.tie",
            {"open": ["s"]},
            ["open line.tie 1", "open line.tie 2"],
        ),
        (RING + "line.tie.enabled=no\nopen line.west 1 2", {"close": ["west"]}, ["close line.west 1"]),
        (REGULATED, {"open": ["lateral"]}, ["open line.lateral 1"]),
        (
            TWO_WAYS["single phases"] + BACK_FED,
            {"open": ["b2"]},
            ["open line.b2 1", "open line.b2 2"],
        ),
        (REGULATED, {"slack_pu": 0.96}, ["vsource.source.pu=.96"]),
        (
            REGULATED + "new loadshape.v npts=1 interval=24 mult=[1.02]\nvsource.source.daily=v",
            {"slack_pu": 0.96},
            ["vsource.source.pu=.96"],
        ),
        (
            STEP_DOWN + "[wye wye]" + BELOW + "new load.e bus1=e kv=4.16 kw=300\nopen transformer.t 1",
            {"close": ["t"]},
            ["close transformer.t 1", "calcvoltagebases"],
        ),
        (
            RING + "new pvsystem.p bus1=w kv=12.47 pmpp=500 kva=700 pf=.9",
            {"bus": "w", "der": "off"},
            ["pvsystem.p.enabled=no"],
        ),
    ],
)
def test_an_event_is_opendss_own_change_and_its_end_undoes_it(tmp_path, body, event, commands):
    keys = {"events": [{"start": "1min", "duration": "1min", **event}], "time.step": "1min"}
    case = case_of(write_study(tmp_path, body), keys | {"time.duration": "3min"})
    system = PowerSystem(case)
    before, during, after = (system.step(step) for step in range(3))
    assert_opendss_own(case, during, solved_by_opendss(tmp_path / "Master.dss", *commands))
    assert not np.allclose(during.voltage_pu, before.voltage_pu, 0, 1e-5, equal_nan=True)
    # Regulators come to rest elsewhere in their band.
    np.testing.assert_allclose(
        after.voltage_pu, before.voltage_pu, 0, 0.013 if case.grid.regulators else 5e-6
    )


def test_nothing_keeps_an_island_up_and_storage_keeps_its_charge(tmp_path):
    units = """new storage.s bus1=m kv=12.47 kwrated=600 kva=600 kwhrated=20 state=discharging
new isource.i bus1=m amps=5\nnew generator.g bus1=e kv=12.47 kw=2500 vminpu=.1"""
    keys = {"events": [{"start": "0s", "duration": "5min", "open": ["trunk"]}], "time.step": "1min"}
    scenario = write_study(tmp_path, RING + units)
    case = case_of(scenario, keys | {"time.duration": "6min"})
    states = list(map(PowerSystem(case).step, range(6)))
    assert np.isnan(states[4].voltage_pu).tolist() == (case.grid.nodes.bus > 0).tolist()
    assert (states[4].flow.any(), states[4].p_kw.any(), round(states[4].losses_kw, 6)) == (False, False, 0)
    assert states[5].voltage_pu == pytest.approx(first_state(scenario)[1].voltage_pu, abs=5e-6)


@pytest.mark.parametrize(
    ("name", "message"),
    [("eats", r"events\[1\].open: .*'eats'. Did you mean 'east'"), ("x", "line.x is no part of the grid")],
)
def test_a_name_that_cannot_be_operated_is_refused(tmp_path, name, message):
    scenario = write_study(tmp_path, RING + "new line.x bus1=y bus2=z")
    with pytest.raises(voltfed.InputError, match=message):
        case_of(scenario, {"events": [{"start": "2s", "open": [name]}]})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The voltage limits cannot be held")
def test_both_engines_take_a_feeder_through_its_events_alike(tmp_path):
    events = [
        {"start": "10s", "slack_pu": 1.02},
        {"start": "20s", "close": ["tie"]},
        {"start": "30s", "open": ["west"]},
        {"start": "40s", "duration": "10s", "open": ["tie"]},
    ]
    scenario = write_study(tmp_path, RING + "open line.tie 1", "e.a w.abc")
    keys = {"events": events, "controller.kind": "async", "grid.v_max": 1.0}
    local, federated = (
        voltfed.run(scenario, keys, engine=one, out=tmp_path / one) for one in ("local", "helics")
    )
    assert_same_run(local, federated, 0)
    assert local.voltages["w.a"].isna().sum() == 5
    assert local.summary["reactive_kvarh"] > 0


@pytest.mark.slow
def test_a_published_feeder_with_loops_gives_opendss_own_voltages(shared, tmp_path):
    master = shared / "feeders/epri-ckt24/master_ckt24.dss"
    keys = {"grid.file": str(master), "time.start": "2016-01-01T12:00:00"}
    case, state = first_state(write_study(tmp_path, ""), keys)
    own = voltages_of(solved_by_opendss(master, "set mode=yearly number=1 stepsize=1h hour=11"))
    found = dict(zip(case.grid.nodes.names, state.voltage_pu, strict=True))
    assert found == pytest.approx({name: pu for name, pu in own.items() if pu > 0.5}, abs=1e-5)
