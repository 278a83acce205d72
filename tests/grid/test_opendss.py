import numpy as np
import pandas as pd
import pytest
from grid import feeders
from grid.feeders import BELOW, REGULATED, STEP_DOWN, first_state, solved_by_opendss, voltages_of, write_study

import voltfed
from support import case_of
from voltfed.engine.local import run_local

SHAPES = {
    "regulators": (REGULATED, "e.a f.c h.ab h.abc m.b"),
    "delta-wye": (STEP_DOWN + "[delta wye]" + BELOW, "m.a m.bc e.a e.ca e.abc"),
    "wye-wye": (STEP_DOWN + "[wye wye]" + BELOW, "m.a e.b e.ab e.abc"),
    "delta-delta": (STEP_DOWN + "[delta delta]" + BELOW, "m.a e.ab e.bc e.abc"),
    "open delta": (STEP_DOWN + "[delta delta]" + BELOW + feeders.OPEN_DELTA, "e.ab f.ca f.bc f.abc"),
    "open switches": (STEP_DOWN + "[wye wye]" + BELOW + feeders.OPEN_ENDS, "e.a e.abc z.a"),
    "autotransformer": (feeders.AUTOTRANSFORMER + BELOW, "m.a e.b e.abc"),
    "split phase": (feeders.SPLIT_PHASE, "m.b e.a e.b e.ab"),
    "four wires": (feeders.FOUR_WIRE, "e.a f.b e.bc e.abc"),
}


def by_name(case, values):
    return dict(zip(case.grid.nodes.names, values, strict=True))


def run(scenario, overrides=None):
    run_local(case_of(scenario, overrides), scenario.parent / "out")
    return voltfed.load_result(scenario.parent / "out")


@pytest.mark.parametrize("shape", SHAPES)
def test_x_and_r_are_the_plants(tmp_path, shape):
    case = case_of(write_study(tmp_path, *SHAPES[shape]), {"grid.taps": "held", "profiles.pv_scale": 0.1})
    assert max(feeders.sensitivity_errors(case, 2.0)) < 0.08


def test_voltages_taps_losses_and_loading_are_opendss_own(tmp_path):
    units = "new pvsystem.roof bus1=f.3 phases=1 kv=7.2 pmpp=50 kva=60 irradiance=.8 pf=.98\n"
    units += "new generator.mill bus1=h kv=12.47 kw=300 pf=.9 conn=delta\nset loadmult=3"
    case, state = first_state(write_study(tmp_path, REGULATED + units))
    dss = solved_by_opendss(tmp_path / "Master.dss")

    assert by_name(case, state.voltage_pu) == pytest.approx(voltages_of(dss), abs=2e-6)
    assert state.positions.tolist() == [control.TapNumber() for control in dss.RegControls] != [0, 0, 0]
    assert state.losses_kw == pytest.approx(dss.Circuit.Losses()[0] / 1e3, rel=1e-4)
    assert (case.ders.phases, case.ders.pv_kw.tolist()) == (("c", "abc"), [40, 300])
    loading = dict(zip(case.grid.branch_names, np.abs(state.flow.view(complex)), strict=True))
    for name, phase, place in (("line.below", "c", 2), ("line.trunk", "a", 0), ("transformer.r2", "b", 0)):
        dss.Circuit.SetActiveElement(name)
        amperes = np.reshape(dss.CktElement.CurrentsMagAng()[::2], (2, -1))[:, place].max()
        assert loading[f"{name}.{phase}"] == pytest.approx(amperes / dss.CktElement.NormalAmps(), rel=1e-4)
    sequences = [
        dss.Bus.SeqVoltages() for _ in map(dss.Circuit.SetActiveBus, ["src", "m", "s", "e", "g", "h"])
    ]
    assert state.vuf_percent == pytest.approx([max(100 * v2 / v1 for _, v1, v2 in sequences)], rel=1e-3)


@pytest.mark.parametrize(("taps", "moves"), [("auto", True), ("held", False), ("neutral", False)])
def test_regulators_and_capacitors_wait_for_their_delays_and_are_counted(tmp_path, taps, moves):
    control = "new capcontrol.c capacitor=bank element=line.below type=kvar on=200 off=-500 delay=20\n"
    control += "edit capacitor.bank states=[0]\n"
    control += "new loadshape.jump npts=4 hour=[0 .002 .0021 24] mult=[1 1 25 25] interval=0\n"
    scenario = write_study(tmp_path, REGULATED + control + "edit load.delta daily=jump")
    result = run(scenario, {"grid.taps": taps, "time.start": "2020-03-01T00:00:00"})
    changes = result.positions.diff().abs().fillna(0)

    assert result.positions.iloc[0, :3].any() == (taps != "neutral")
    assert not changes.iloc[:11].any(axis=None)
    assert result.summary["tap_operations"] == changes.filter(like="transformer").sum().sum()
    assert (result.summary["tap_operations"] > 0, result.summary["capacitor_operations"]) == (moves, moves)


def test_load_shapes_are_those_of_opendss_at_that_time(tmp_path):
    shapes = """new loadshape.day npts=4 interval=6 mult=[.2 3 .5 1] qmult=[1 2 1 1]
new loadshape.metered npts=3 interval=6 mult=[10 90 30] useactual=yes
edit load.delta daily=day
edit load.wye yearly=metered
new pvsystem.roof bus1=f.3 phases=1 kv=7.2 pmpp=50 kva=200 %cutin=0 %cutout=0 daily=day yearly=day
"""
    scenario = write_study(tmp_path, REGULATED + shapes)
    case, state = first_state(scenario, {"time.start": "2021-01-02T06:00:00", "grid.taps": "held"})
    dss = solved_by_opendss(tmp_path / "Master.dss", "set mode=yearly number=1 stepsize=1h hour=29")
    assert by_name(case, state.voltage_pu) == pytest.approx(voltages_of(dss), abs=2e-6)


@pytest.mark.parametrize(
    "unit", ["load.x model=6", "load.x model=7", "generator.x model=4", "generator.x model=5"]
)
def test_no_multiplier_or_shape_moves_the_kvar_of_some_models(tmp_path, unit):
    body = "new loadshape.half npts=1 interval=24 mult=[.5]\n"
    body += f"new {unit} bus1=h kv=12.47 kw=200 kvar=150 daily=half"
    scenario = write_study(tmp_path, REGULATED + body + "\nset loadmult=.8 genmult=.7")
    case, state = first_state(scenario, {"grid.taps": "held"})
    dss = solved_by_opendss(tmp_path / "Master.dss", "set mode=daily number=1 stepsize=1s")
    assert by_name(case, state.voltage_pu) == pytest.approx(voltages_of(dss), abs=2e-4)


def test_tables_go_by_phase_and_their_loads_get_agents(tmp_path):
    (tmp_path / "load.csv").write_text("e.a,G\n30,90\n30,90\n")
    (tmp_path / "pv.csv").write_text("h.a,h.bc,f\n.5,.2,.9\n.5,.2,.9\n")
    keys = 'profiles = {load = "load.csv", pv = "pv.csv", load_interval = "1h", pv_interval = "1h", '
    scenario = write_study(tmp_path, REGULATED, "h.a h.A h.cb f.3", keys + "load_power_factor = 1}")
    result = run(scenario, {"grid.avv_bus": "e", "grid.v_max": 1.0})
    firm = "pf=1 vminpu=.5 vmaxpu=2"
    dss = solved_by_opendss(
        tmp_path / "Master.dss",
        "batchedit load..* enabled=no",
        f"new load.a bus1=e.1 phases=1 kv=7.2 kw=30 {firm}",
        f"new load.g bus1=g kv=12.47 kw=90 {firm}",
        f"new generator.a bus1=h.1 phases=1 kv=7.2 kw=10 {firm}",
        f"new generator.bc bus1=h.2.3 phases=1 conn=delta kv=12.47 kw=2 {firm}",
        f"new generator.c bus1=f.3 phases=1 kv=7.2 kw=9 {firm}",
    )

    assert result.voltages.iloc[0].to_dict() == pytest.approx(voltages_of(dss), abs=2e-6)
    assert list(result.active) == list(result.voltages)
    assert result.active.iloc[0][lambda kw: kw > 0].to_dict() == {"f.c": 9, "h.a": 10, "h.b": 1, "h.c": 1}
    assert result.summary["avv_pu"] == pytest.approx(result.voltages.filter(like="e.").max(axis=1).mean() - 1)
    case = case_of(scenario)
    assert case.grid.find("g") in case.topology.buses


def test_a_busbar_becomes_an_ideal_slack(tmp_path):
    scenario = write_study(tmp_path, STEP_DOWN + "[delta wye]" + BELOW + "new load.up bus1=m kw=900", "e.a")
    case, state = first_state(scenario, {"grid.slack": "lv_busbar", "grid.slack_pu": 1.03})
    assert case.grid.bus_names == ("s", "e")
    assert state.voltage_pu[:3] == pytest.approx(1.03, abs=1e-8)
    assert any("load.up" in note for note in case.grid.notes)


@pytest.mark.parametrize(
    ("body", "ders", "message"),
    [
        ("redirect Lines.dss", "", r"Master.dss, line \d+: there is no file Lines.dss"),
        ("new line.x bus1=h bus2=y lenght=2", "", r"Master.dss, line \d+: OpenDSS says: .*lenght"),
        ("", "f.a", "'f' has no phase a, only c"),
        ("", "e.d", "'d' is not a phase"),
        ("new transformer.d buses=[h y] conns=[delta delta] kvs=[12.47 4.16]", "y.a", "'y' has no neutral"),
    ],
)
def test_errors_name_their_cause(tmp_path, body, ders, message):
    with pytest.raises(voltfed.InputError, match=message):
        case_of(write_study(tmp_path, REGULATED + body, ders))


def test_a_control_that_hunts_is_named(tmp_path):
    scenario = write_study(tmp_path, REGULATED)
    master = tmp_path / "Master.dss"
    hunting = "new capcontrol.c capacitor=bank element=line.switch type=kvar on=20 off=10 deadtime=0\n"
    master.write_text(master.read_text() + hunting)
    with pytest.raises(voltfed.VoltfedError, match=r"At 0 s.*do not settle: c\b"):
        first_state(scenario)


def test_a_voltage_base_that_does_not_fit_gets_a_note(tmp_path):
    fitting = case_of(write_study(tmp_path, STEP_DOWN + "[wye wye]" + BELOW))
    assert not any("voltagebases" in note for note in fitting.grid.notes)
    misfit = case_of(write_study(tmp_path, STEP_DOWN.replace("4.16", "6.6") + "[wye wye]" + BELOW))
    assert any("'s' (6.6 kV on a base of" in note for note in misfit.grid.notes)


def test_a_reactor_in_ohms_has_no_rating(tmp_path):
    names = case_of(write_study(tmp_path, REGULATED)).grid.branch_names
    assert "line.below.a" in names
    assert "reactor.choke.a" not in names


def test_a_solve_that_does_not_converge_is_an_error(tmp_path):
    scenario = write_study(tmp_path, REGULATED + "edit load.delta vminpu=0 vlowpu=0")
    with pytest.raises(voltfed.VoltfedError, match=r"diverged at 4 s.*OpenDSS"):
        first_state(scenario, {"profiles.load_scale": 1000}, step=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("master", "taps"),
    [
        ("ieee-13/IEEE13Nodeckt.dss", [9, 6, 9]),
        ("ieee-123/IEEE123Master.dss", [6, 0, 2, 0, 10, 4, 6]),
        ("european-lv/Master.dss", []),
    ],
)
def test_published_feeders_give_opendss_own_voltages_and_taps(shared, tmp_path, master, taps):
    overrides = {"grid.file": str(shared / "feeders" / master), "time.start": "2016-01-01T09:26:00"}
    case, state = first_state(write_study(tmp_path, ""), overrides)
    at_that_minute = [] if taps else ["set mode=yearly number=1 stepsize=1m hour=9 sec=1500"]
    dss = solved_by_opendss(shared / "feeders" / master, *at_that_minute)
    assert by_name(case, state.voltage_pu) == pytest.approx(voltages_of(dss), abs=1e-5)
    assert state.positions.tolist() == taps


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "table", "agents", "depth"),
    [("clear.toml", "static_noon_clear.csv", 109, 23), ("ieee-123.toml", "static_123.csv", 120, 22)],
)
def test_the_reference_cases_at_noon(shared, scenario, table, agents, depth):
    folder = shared / "reference/unbalanced"
    overrides = {"time.start": "2016-06-21T12:00:00", "time.duration": "2s", "controller.kind": "none"}
    case, state = first_state(folder / scenario, overrides)
    expected = pd.read_csv(folder / table, index_col="node").voltage_none_pu
    assert pd.Series(by_name(case, state.voltage_pu))[expected.index].tolist() == pytest.approx(
        expected.tolist(), abs=1e-5
    )
    assert (len(case.topology.buses), case.problem.tree.depth.max()) == (agents, depth)
    # The model is linearised without load, and R leaves it as the flows grow.
    light = case_of(folder / scenario, overrides | {"profiles.pv_scale": 0.25})
    assert max(feeders.sensitivity_errors(light)) < 0.1
