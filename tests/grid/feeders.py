"""Small synthetic OpenDSS feeders, and what OpenDSS itself makes of them."""

from tempfile import TemporaryDirectory

import numpy as np
import opendssdirect

from support import case_of
from voltfed.engine.power_system import PowerSystem

HEAD = """clear
new circuit.test basekv=12.47 bus1=src pu=1.0 mvasc3=200 mvasc1=180
new linecode.three nphases=3 units=km normamps=200
~ rmatrix=[.3|.1 .31|.09 .1 .3] xmatrix=[.6|.3 .62|.25 .27 .6]
new line.trunk bus1=src bus2=m linecode=three length=2 units=km
"""
TAIL = "set voltagebases=[12.47 4.16 0.48 0.208]\ncalcvoltagebases\nsolve\n"
STEP_DOWN = "new transformer.t buses=[m s] kvs=[12.47 4.16] kvas=[2000 2000] xhl=5 %loadloss=1 conns="
BELOW = "\nnew line.below bus1=s bus2=e linecode=three length=1.5 units=km\n"
AUTOTRANSFORMER = "new autotrans.t buses=[m s] conns=[s w] kvs=[12.47 4.16] kvas=[2000 2000] xhx=5"
REGULATED = (
    "".join(
        f"new transformer.r{n} phases=1 buses=[m.{n} s.{n}] kvs=[7.2 7.2] kvas=[900 900]\n"
        "~ xhl=.01 %loadloss=.001\n"
        f"new regcontrol.r{n} transformer=r{n} winding=2 vreg=122 band=1.5 ptratio=60 delay=15\n"
        for n in (1, 2, 3)
    )
    + BELOW
    + """new line.lateral phases=1 bus1=e.3 bus2=f.3 r1=.5 x1=.4 r0=.5 x0=.4 length=3
new reactor.choke bus1=e bus2=g r=.1 x=1
new line.switch bus1=g bus2=h switch=yes
new capacitor.bank bus1=h kv=12.47 kvar=90
new load.wye bus1=f.3 phases=1 kv=7.2 kw=60 pf=.95 model=2
new load.delta bus1=h conn=delta kv=12.47 kw=150 pf=.9
"""
)
OPEN_DELTA = """
new transformer.ab phases=1 buses=[e.1.2 r.1.2] kvs=[4.16 4.16] kvas=[900 900] xhl=1 taps=[1 1.02]
new transformer.cb phases=1 buses=[e.3.2 r.3.2] kvs=[4.16 4.16] kvas=[900 900] xhl=1 taps=[1 1.02]
new line.jumper phases=1 bus1=e.2 bus2=r.2 r1=1e-3 r0=1e-3 x1=0 x0=0 c1=0 c0=0
new line.on bus1=r bus2=f linecode=three length=1 units=km
"""
OPEN_ENDS = """
new line.tie bus1=e bus2=m
open line.tie 2
new line.island bus1=q bus2=w
new load.unfed bus1=w
new line.two bus1=e bus2=z
open line.two 2 2
"""
SPLIT_PHASE = """
new transformer.pole phases=1 windings=3 buses=[m.2 x.1.0 x.0.2] kvs=[7.2 .12 .12] kvas=[25 25 25]
~ %rs=[.6 1.2 1.2] xhl=2.04 xht=2.04 xlt=1.36 %imag=.5 %noloadloss=.2
new linecode.triplex nphases=2 units=km rmatrix=[1.3|.4 1.3] xmatrix=[.55|.42 .55]
new line.drop phases=2 bus1=x.1.2 bus2=e.1.2 linecode=triplex length=.03 units=km
"""
FOUR_WIRE = """
new transformer.t buses=[m s.1.2.3.4] conns=[delta wye] kvs=[12.47 .48] kvas=[400 400] xhl=4 %loadloss=1
new reactor.earth phases=1 bus1=s.4 bus2=s.0 r=.01 x=0
new reactor.rod phases=1 bus1=e.4 bus2=e.0 r=10 x=0
new linecode.four nphases=4 units=km rmatrix=[.37|.05 .37|.05 .05 .37|.05 .05 .05 .37]
~ xmatrix=[.78|.7 .78|.68 .7 .78|.7 .68 .7 .78]
new line.street phases=4 bus1=s.1.2.3.4 bus2=e.1.2.3.4 linecode=four length=.3 units=km
new line.house phases=2 bus1=e.2.4 bus2=f.2.4 length=.05 rmatrix=[1.2|.05 1.2] xmatrix=[.8|.7 .8]
"""


def write_study(folder, body, ders="", scenario=""):
    """`ders` lists places such as "e.a f.bc", each of which gets 10 kW of PV."""
    (folder / "Master.dss").write_text(HEAD + body + "\n" + TAIL)
    rows = "".join(f"{place.replace('.', ',')},10\n" for place in ders.split())
    (folder / "ders.csv").write_text("bus,phase,pv_kw\n" + rows)
    keys = 'grid.file = "Master.dss"\ncontroller.kind = "none"\n' + 'ders.file = "ders.csv"\n' * bool(ders)
    (folder / "study.toml").write_text(keys + 'time.duration = "60s"\n' + scenario)
    return folder / "study.toml"


def first_state(scenario, overrides=None, step=0):
    case = case_of(scenario, overrides)
    system = PowerSystem(case)
    return case, system.step(step)


def solved_by_opendss(master, *commands):
    opendssdirect.Basic.AllowChangeDir(False)
    dss = opendssdirect.NewContext()
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        dss.Basic.DataPath(folder)  # A published file may ask for a trace.
        for command in (f'redirect "{master}"', *commands, "set tolerance=1e-8 maxiterations=100", "solve"):
            dss.Text.Command(command)
    return dss


def voltages_of(dss):
    names = (name.rpartition(".") for name in dss.Circuit.AllNodeNames())
    labels = (f"{bus}.{' abcn'[int(node)]}" for bus, _, node in names)
    return dict(zip(labels, dss.Circuit.AllBusMagPu(), strict=True))


def sensitivity_errors(case, size_kva=0.5):
    """For each DER, of X and then of R: the largest error, as a share of the plant's largest change."""
    system, model, nodes = PowerSystem(case), case.problem.model, case.grid.nodes
    system.advance(0)
    demand, idle = system.demand, system.idle.q_kvar
    output = system.output(system.idle)
    entry_of = {bus: entry for entry, bus in enumerate(model.bus.tolist()) if entry}
    seen = np.flatnonzero(np.isin(nodes.bus, list(entry_of)))
    rows = [3 * entry_of[nodes.bus[node]] + nodes.phase[node] for node in seen]
    for matrix, field in ((case.problem.x, "q_kvar"), (case.problem.r, "p_kw")):
        for unit, nudge in zip(np.eye(len(model.der)), np.eye(len(idle))[model.der], strict=True):
            up, down = (
                system.plant.solve(
                    0, demand, output._replace(**{field: getattr(output, field) + step * nudge})
                )
                for step in (size_kva, -size_kva)
            )
            expected = (up.voltage_pu - down.voltage_pu)[seen] / (2 * size_kva)
            yield np.abs((matrix @ unit)[rows] - expected).max() / np.abs(expected).max()


# Nodes above 3 are phases in the order of their numbers.
PHASE_OF = dict(zip((1, 2, 3, 4, 5, 6, 11, 12, 13), "abc" * 3, strict=True))


def opendss_series(master, kind, step_s, steps, control_mode, changes=None):
    """The controls settle in the first step, which is at hour 0. `changes` has commands for some steps."""
    opendssdirect.Basic.AllowChangeDir(False)
    dss = opendssdirect.NewContext()
    dss(f'redirect "{master}"\nset mode={kind} stepsize={step_s} number=1 sec={-step_s} controlmode=static')
    dss("set tolerance=1e-8 maxiterations=200 maxcontroliter=200")
    # An opened load draws nothing, but in a rare solve OpenDSS has given its phases a few stray watts.
    for name in dss.Loads.AllNames():
        dss.Circuit.SetActiveElement(f"load.{name}")
        if all(dss.CktElement.IsOpen(1, phase + 1) for phase in range(dss.CktElement.NumPhases())):
            dss.CktElement.Enabled(False)
    for step in range(steps):
        if step in (changes or {}):
            dss("\n".join(changes[step]))
            dss.YMatrix.SolutionInitialized(False)
        dss("solve")
        if changes and not dss.Solution.Converged():  # A change may land on the jump of a load's model.
            break
        names = (name.rpartition(".") for name in dss.Circuit.AllNodeNames())
        labels = [f"{bus}.{PHASE_OF[int(node)]}" for bus, _, node in names]
        yield dict(zip(labels, dss.Circuit.AllBusMagPu(), strict=True))
        dss(f"set controlmode={control_mode}")
    dss("clearall")


def write_scenario(folder, step_s, steps, controller="none"):
    time = f'start = 2016-01-01T00:00:00, step = "{step_s}s", duration = "{steps * step_s}s"'
    keys = f'time = {{{time}}}\ngrid.file = "Master.dss"\ncontroller.kind = "{controller}"\n'
    (folder / "study.toml").write_text(keys)
    return folder / "study.toml"
