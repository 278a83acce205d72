"""Control by phase against OpenDSS by itself. It needs the reference cases in `VOLTFED_TEST_DATA`."""

import os
from pathlib import Path

import voltfed
from benchmarks.local import LOSSY_ASYNC
from benchmarks.measuring import case_of, show, timed
from voltfed.devices.interface import Command
from voltfed.engine.power_system import PowerSystem
from voltfed.grid.formats.opendss.script import read_script
from voltfed.grid.formats.opendss.session import compiled


def _bare_solves(case):
    """Set each of the file's loads through the API, and solve. Nothing is read back."""
    dss = compiled(read_script(case.scenario.grid.file))
    loads = dss.Loads
    for step in range(case.steps):
        for index in range(1, loads.Count() + 1):
            loads.Idx(index)
            loads.kW(1 + (step + index) % 3 / 10)
        dss.Solution.Solve()


def _plant_alone(case):
    system = PowerSystem(case)
    for step in range(case.steps):
        system.step(step, Command(-case.ders.pv_kw * (step % 3) / 100, 0 * case.ders.pv_kw))


def against_bare_opendss():
    if not (data := os.environ.get("VOLTFED_TEST_DATA")):
        print("  skipped: VOLTFED_TEST_DATA is not set")
        return
    scenario = Path(data, "reference/unbalanced/cloudy.toml")
    case = case_of(scenario)
    bare = (f"{case.steps:,} bare solves", timed(_bare_solves, case)[0])
    show("four hours of async", timed(voltfed.run, scenario, LOSSY_ASYNC)[0], "s", bare, most=5)
    show(
        "no controller, with recording",
        timed(voltfed.run, scenario, {"controller.kind": "none"})[0],
        "s",
        bare,
    )
    show("the plant, with every voltage and flow read back", timed(_plant_alone, case)[0], "s", bare)
