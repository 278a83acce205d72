"""`voltfed run`."""

from pathlib import Path

from voltfed.cli.arguments import parse_settings
from voltfed.cli.display import progress_bar, warn
from voltfed.cli.report import report_folders
from voltfed.results import layout
from voltfed.scenario.loading import load_scenario
from voltfed.study.case import Case
from voltfed.study.running import run_case


def run_scenario(source: str, settings: list[str], engine: str, out: Path | None) -> None:
    case = Case(load_scenario(source, parse_settings(settings)))
    warn(case.design.warnings)
    folder = out or layout.default_folder(case.scenario.name)
    with progress_bar("steps") as show:
        run_case(case, engine, folder, lambda done: show(done, case.steps))
    warn(layout.read_json(folder / layout.RUN)["notes"], "Note")
    report_folders([folder])
