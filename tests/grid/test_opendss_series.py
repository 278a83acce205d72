"""voltfed without control against OpenDSS's own time series."""

import re

import numpy as np
import pytest
from grid.feeders import opendss_series, write_scenario
from grid.random_feeders import RandomFeeder

import voltfed
from support import assert_same_run, case_of
from voltfed.devices.interface import Command
from voltfed.engine.local import run_local
from voltfed.engine.power_system import PowerSystem


def assert_opendss_own(folder, kind, step_s, control_mode="time", steps=14):
    case = case_of(write_scenario(folder, step_s, steps))
    system, names = PowerSystem(case), case.grid.nodes.names
    for step, expected in enumerate(opendss_series(folder / "Master.dss", kind, step_s, steps, control_mode)):
        assert {name for name, pu in expected.items() if pu > 0.5} == set(names)
        system.advance(step)
        if step:  # Trying other powers, as the optimum does, must leave no trace.
            idle = system.output(system.idle)
            system.probe(idle._replace(q_kvar=idle.q_kvar - 5))
        found = system.apply(system.idle).voltage_pu
        np.testing.assert_allclose(found, [expected[name] for name in names], 0, 5e-6, err_msg=f"step {step}")


@pytest.mark.parametrize(
    "seed", [*range(20), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(20, 150))]
)
def test_a_random_feeder_gives_opendss_own_time_series(tmp_path, seed):
    feeder = RandomFeeder(seed, tmp_path)
    assert_opendss_own(tmp_path, feeder.kind, feeder.step_s)


HEAD = """clear
new circuit.street bus1=src basekv=.4 mvasc3=900 mvasc1=900
new linecode.cable r1=.45 x1=.15 r0=.45 x0=.15 c1=0 c0=0 units=km
new line.near bus1=src bus2=mid linecode=cable length=.25 units=km
new line.far bus1=mid bus2=end linecode=cable length=.2 units=km
new loadshape.sun npts=5 minterval=1 mult=[.25 .55 1.25 1 .1]
new loadshape.kw npts=3 minterval=1 mult=[12 35 20] useactual=yes
new loadshape.jump npts=9 minterval=1 mult=[1 .1 .1 .1 .1 1 1 1 1]
"""
PV = "new pvsystem.roof bus1=end kv=.4 pmpp=45 "
LOAD = "new load.house bus1=end kv=.4 "
CAPACITOR = (
    LOAD + "kw=20 kvar=30 daily=jump\nnew capacitor.bank bus1=end kv=.4 kvar=20\n"
    "new capcontrol.bank capacitor=bank element=line.near type=kvar on=20 off=-10 delay=0 "
)
REGULATOR = (
    "new transformer.reg buses=[end out] kvs=[.4 .4] kvas=[500 500] xhl=.1\n"
    "new load.house bus1=out kv=.4 kw=40 vminpu=.8 daily=jump\n"
    "new regcontrol.reg transformer=reg winding=2 vreg=115.5 band=1 ptratio=2 delay=0 "
)
SWITCH = "new line.tie bus1=mid bus2=spur switch=yes\nnew load.spur bus1=spur kv=.4 kw=25 daily=sun\n"
SWITCH += "new swtcontrol.opener switchedobj=line.tie "
FEATURES = {
    "a name that needs quotes": 'new line.on bus1=end bus2="p!q" linecode=cable length=.1\n'
    'new pvsystem.a bus1="p!q" kv=.4 pmpp=15 kva=20\n' + PV + "kva=50",
    "phases on high nodes": "new line.on bus1=end bus2=pole.11.12.13 linecode=cable length=.1\n"
    "new transformer.t buses=[pole.11.12.13 last] kvs=[.4 .4] kvas=[90 90]\nnew load.l bus1=last kv=.4",
    "a lateral on a high node": "new line.on phases=1 bus1=end.2 bus2=pole.12 r1=.1 x1=.1 length=1\n"
    "new load.l phases=1 bus1=pole.12 kv=.23 kw=5",
    "a capacitor's delay to open": CAPACITOR + "delayoff=150 deadtime=0",
    "a capacitor's dead time": CAPACITOR + "delayoff=0 deadtime=400",
    "a regulator's delay between taps": REGULATOR + "tapdelay=130",
    "a switch control": SWITCH + "action=open delay=0",
    "a shape that holds its values": "new loadshape.s npts=3 interval=0 hour=[0 .1 .2] mult=[.2 1 .2] "
    "interpolation=edge\n" + LOAD + "kw=30 daily=s",
    "a mapped shape": "new loadshape.s npts=3 minterval=1 memorymapping=yes mult=(file=shape.csv)\n"
    + LOAD
    + "kw=30 daily=s",
    "variables for files": "var @part=Part.dss @values=shape\nredirect @part\n"
    "new loadshape.s npts=3 minterval=1 mult=(file=@values.csv)\nedit load.house daily=s",
    "an efficiency curve": "new xycurve.e npts=3 xarray=[.1 .4 1] yarray=[.7 .9 .97]\n"
    + PV
    + "kva=45 effcurve=e daily=sun",
    "an open terminal": PV + "kva=50 daily=sun\nopen pvsystem.roof term=1",
    "clipping at a power factor": PV + "kva=40 pf=.8 daily=sun",
    "a cap on the output": PV + "kva=50 %pmpp=60 daily=sun",
    "a shape above one": PV + "kva=70 daily=sun",
    "a generator in actual kW": "new generator.chp bus1=end kv=.4 daily=kw kw=10 pf=1",
    "a load in actual kW": LOAD + "daily=kw kw=10 pf=1",
}


def write_feeder(folder, body):
    (folder / "shape.csv").write_text("0.2\n0.9\n0.5\n")
    (folder / "Part.dss").write_text(LOAD + "kw=30")
    (folder / "Master.dss").write_text(HEAD + body + "\nset voltagebases=[.4]\ncalcvoltagebases\n")


@pytest.mark.parametrize("feature", FEATURES)
def test_a_feature_gives_opendss_own_time_series(tmp_path, feature):
    write_feeder(tmp_path, FEATURES[feature])
    assert_opendss_own(tmp_path, "daily", 60)


def test_all_shapes_go_by_one_clock(tmp_path):
    shape = "new loadshape.long npts=3 interval=16 mult=[1 .5 .3]\n"
    write_feeder(tmp_path, shape + LOAD + "kw=45 pf=1 daily=long\n" + PV + "kva=50 daily=long")
    system = PowerSystem(
        case_of(write_scenario(tmp_path, 16 * 3600, 3), {"time.start": "2016-01-02T00:00:00"})
    )
    for step in range(3):
        assert system.step(step).voltage_pu == pytest.approx(1.0, abs=1e-6)


def test_a_step_has_the_same_demand_in_any_order(tmp_path, monkeypatch):
    monkeypatch.setattr("voltfed.profiles.playback.BLOCK_VALUES", 2)
    write_feeder(tmp_path, PV + "kva=45 %cutin=60 %cutout=20 daily=sun")
    profiles = case_of(write_scenario(tmp_path, 60, 10)).load_profiles()
    first, again = ([profiles.at(step).pv_kw[0] for step in range(10)] for _ in range(2))
    assert first == again == [4.5 * share for share in (0, 0, 0, 10, 10, 0, 0, 0, 10, 10)]


def test_an_inverter_that_sees_the_weather_late_remembers_that_it_has_cut_in(tmp_path, monkeypatch):
    monkeypatch.setattr("voltfed.profiles.playback.BLOCK_VALUES", 2)
    shape = "new loadshape.dip npts=5 minterval=1 mult=[.1 1 .4 .4 .1]\n"
    unit = "kva=45 %cutin=60 %cutout=20 daily=dip\n"
    write_feeder(tmp_path, shape + PV + unit + "new pvsystem.near bus1=mid kv=.4 pmpp=45 " + unit)
    profiles = case_of(write_scenario(tmp_path, 60, 8), {"profiles.cloud_crossing": "2min"}).load_profiles()
    near, far = np.array([profiles.at(step).pv_kw for step in range(8)]).T
    assert (near.tolist(), far.tolist()) == ([0, 0, 0, 45, 18, 18, 0, 0], [0, 0, 0, 0, 45, 18, 18, 0])


def test_added_pv_follows_a_shape_of_the_file(tmp_path):
    write_feeder(tmp_path, LOAD + "daily=kw")
    keys = {"ders.pv_kw": [7, 7], "profiles.pv_profile": "kw"}
    profiles = case_of(write_scenario(tmp_path, 60, 4), keys).load_profiles()
    assert [profiles.at(step).pv_kw[0] for step in (1, 2, 3)] == pytest.approx([2.4, 7, 4])


@pytest.mark.parametrize(
    "limits",
    [
        "kvarmax=9 kvarmaxabs=4",
        "kvarmax=9 kvarmaxabs=9 %pminnovars=30 %pminkvarmax=80",
        "varfollowinverter=yes",
    ],
)
@pytest.mark.parametrize("wanted_kvar", [-25, 25])
def test_an_inverter_gives_the_reactive_power_that_opendss_would(tmp_path, limits, wanted_kvar):
    write_feeder(tmp_path, PV + f"kva=55 daily=sun {limits}")
    system = PowerSystem(case_of(write_scenario(tmp_path, 60, 5)))
    found = [system.step(step, Command(np.full(1, wanted_kvar), np.zeros(1))).voltage_pu for step in range(5)]
    write_feeder(tmp_path, PV + f"kva=55 daily=sun {limits} kvar={wanted_kvar}")
    expected = [
        list(step.values()) for step in opendss_series(tmp_path / "Master.dss", "daily", 60, 5, "time")
    ]
    np.testing.assert_allclose(found, expected, 0, 5e-6)


@pytest.mark.parametrize("controller", ["droop", "centralized", "optimum"])
@pytest.mark.parametrize(
    "unit",
    [PV + "pmpp=70 kva=90 kvarmaxabs=4", "new generator.g bus1=end kv=.4 kw=70 pf=1 kva=90 minkvar=-4"],
)
def test_a_stated_limit_binds_every_controller(tmp_path, unit, controller):
    write_feeder(tmp_path, unit)
    case = case_of(write_scenario(tmp_path, 2, 30, controller))
    run_local(case, tmp_path / "out")
    assert voltfed.load_result(tmp_path / "out").reactive.sum(axis=1).min() == pytest.approx(-4)


@pytest.mark.parametrize(
    ("body", "named", "mended"),
    [
        ("new fault.short bus1=end.1 r=100", "fault.short", "edit fault.short {}"),
        ("set loadmodel=admittance", "loadmodel=admittance", "{}"),
        ("set cktmodel=positive", "cktmodel=positive", "{}"),
        (REGULATOR + "\nset controlmode=event", "controlmode=event", "{}"),
        ("new storage.s bus1=end kv=.4 dispmode=price", "storage.s", "edit storage.s {}"),
        (PV + "controlmode=gfm", "pvsystem.roof", "edit pvsystem.roof {}"),
        ("new generator.g bus1=end kv=.4 kw=9 model=3", "generator.g", "edit generator.g {}"),
        (
            "new generator.g bus1=end kv=.4 kw=9 dispmode=price dispvalue=2",
            "generator.g",
            "edit generator.g {}",
        ),
        (PV + "kva=50\nnew expcontrol.own", "expcontrol.own", "edit expcontrol.own {}"),
        (LOAD + "phases=1 bus1=end.9", "load.house", "edit load.house {}"),
        (
            SWITCH.replace(" daily=sun", "") + "normal=closed action=open delay=90\nset controlmode=time",
            "opener",
            "edit swtcontrol.opener {}",
        ),
    ],
)
def test_a_refusal_names_its_cause_and_its_advice_works(tmp_path, body, named, mended):
    write_feeder(tmp_path, body)
    with pytest.raises(voltfed.InputError, match=named) as refusal:
        case_of(write_scenario(tmp_path, 60, 2))
    write_feeder(tmp_path, body + "\n" + mended.format(re.findall("`(.*?)`", str(refusal.value))[0]))
    assert PowerSystem(case_of(tmp_path / "study.toml")).step(0).voltage_pu == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("stated", ["edit vsource.source frequency=50", "set frequency=50"])
def test_the_advice_on_frequency_works(tmp_path, stated):
    write_feeder(tmp_path, stated)
    with pytest.raises(
        voltfed.InputError, match="Put `set defaultbasefrequency=50` just before `new circuit`"
    ):
        case_of(write_scenario(tmp_path, 60, 2))
    master = tmp_path / "Master.dss"
    master.write_text(master.read_text().replace("new circuit", "set defaultbasefrequency=50\nnew circuit"))
    assert PowerSystem(case_of(tmp_path / "study.toml")).step(0).voltage_pu == pytest.approx(1)


@pytest.mark.parametrize(
    ("body", "keys", "message"),
    [
        (PV + "kva=50\nopen pvsystem.roof 1 2", {}, "only some phases of pvsystem.roof"),
        ("new line.twin bus1=mid bus2=end.5.6.7", {}, "'end' has more than three phases.*5, 6, 7"),
        ("edit vsource.source daily=jump", {"time.static": True}, "would also move vsource.source"),
        ("edit vsource.source daily=jump", {"grid.slack": "lv_busbar"}, "follows loadshape.jump"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(tmp_path, body, keys, message):
    write_feeder(tmp_path, body)
    with pytest.raises(voltfed.InputError, match=message):
        case_of(write_scenario(tmp_path, 60, 2), keys).load_profiles()


def test_a_stated_slack_voltage_takes_the_place_of_the_sources_shape(tmp_path):
    write_feeder(tmp_path, "edit vsource.source daily=jump\n" + LOAD + "daily=sun")
    system = PowerSystem(case_of(write_scenario(tmp_path, 60, 4), {"grid.slack_pu": 1.02}))
    assert [system.step(step).voltage_pu[0] for step in range(4)] == pytest.approx([1.02] * 4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The voltage limits cannot be held")
def test_both_engines_step_opendss_alike(tmp_path):
    storage = "\nnew storage.s bus1=mid kv=.4 kwrated=9 kwhrated=1 state=discharging\n"
    write_feeder(
        tmp_path,
        FEATURES["a regulator's delay between taps"] + storage + PV + "pmpp=90 kva=99 kvarmaxabs=4 daily=sun",
    )
    scenario = write_scenario(tmp_path, 20, 20, "droop")
    local, federated = (
        voltfed.run(scenario, engine=name, out=tmp_path / name) for name in ("local", "helics")
    )
    assert_same_run(local, federated, 0)
    assert local.summary["reactive_kvarh"] > 0
