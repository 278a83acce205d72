"""`voltfed init`."""

import shlex
from pathlib import Path

from voltfed.cli.arguments import parse_settings
from voltfed.cli.display import say, warn
from voltfed.engine.case import Case
from voltfed.federation import runner
from voltfed.federation.address import choose_address
from voltfed.federation.plan import Plan
from voltfed.results import layout
from voltfed.scenario.loading import load_scenario


def init_study(folder: Path, source: str, settings: list[str]) -> None:
    case = Case(load_scenario(source, parse_settings(settings)))
    case.load_profiles()  # Checks them.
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
