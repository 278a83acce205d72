"""`voltfed init`."""

import shlex
from pathlib import Path

from voltfed.cli.arguments import parse_settings
from voltfed.cli.display import say, warn
from voltfed.engine.case import Case
from voltfed.federation import runner
from voltfed.federation.address import choose_address, largest_message_bytes
from voltfed.federation.launch import with_module_folder
from voltfed.federation.plan import Plan
from voltfed.results import layout
from voltfed.scenario.files import load_scenario


def init_study(folder: Path, source: str, settings: list[str]) -> None:
    case = with_module_folder(Case(load_scenario(source, parse_settings(settings))))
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
    for external in plan.externals:
        home = external.folder
        if home and "{folder}" in "".join(external.command) and not home.is_relative_to(folder.resolve()):
            say(f"{external.name} runs from {home}, which is not copied.")
    if plan.settings.broker:
        say(f'Paste the entries under "federates" in {folder / runner.RUNNER} into your own runner file.')
        say(_needs_of_the_broker(plan))
    else:
        say(f"Run it with: helics run --path {shlex.quote(str(folder / runner.RUNNER))}")
    say(f"Results go to {folder / out}")


def _needs_of_the_broker(plan: Plan) -> str:
    settings, theirs = plan.settings, len(plan.externals)
    size = f" Start it with --maxsize={largest_message_bytes(plan)}." * (settings.core == "tcp")
    return (
        f"Your broker at {settings.broker} must run the {settings.core} core, and count "
        f"{plan.federate_count - theirs} federates of voltfed's, {theirs} external ones from the scenario, "
        f"and any others of yours.{size}"
    )
