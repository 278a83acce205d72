"""`voltfed init`."""

import shlex
from pathlib import Path

from voltfed.cli.arguments import parse_settings
from voltfed.cli.display import say, warn
from voltfed.results import layout
from voltfed.scenario.loading import load_scenario
from voltfed.study.case import Case
from voltfed.study.federation import runner
from voltfed.study.federation.address import choose_address
from voltfed.study.federation.plan import Plan
from voltfed.study.power_system import PowerSystem


def init_study(folder: Path, source: str, settings: list[str]) -> None:
    case = Case(load_scenario(source, parse_settings(settings)))
    PowerSystem(case)  # Checks the profiles.
    plan = Plan(case)
    warn([*case.design.warnings, *plan.warnings])
    address, out = choose_address(plan), layout.default_folder(case.scenario.name)
    if not settings and Path(source).resolve() == (folder / runner.SCENARIO).resolve():
        files = runner.refresh_study(plan, address, folder, out)
    else:
        files = runner.write_study(plan, address, folder, out, copy_data=True)
    for path in files:
        say(f"Wrote {path}")
    say(f"Run it with: helics run --path {shlex.quote(str(folder / runner.RUNNER))}")
    say(f"Results go to {folder / out}")
