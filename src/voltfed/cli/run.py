"""`voltfed run`."""

import gc
from pathlib import Path

from voltfed import _compiled
from voltfed.cli.arguments import parse_settings
from voltfed.cli.display import progress_bar, warn
from voltfed.cli.report import report_folders
from voltfed.engine.case import Case
from voltfed.report.request import Request
from voltfed.results import layout
from voltfed.scenario.files import load_scenario
from voltfed.study.running import later_warnings, run_case


def warn_about(case: Case) -> None:
    warn(case.design.warnings)
    if not _compiled.in_use():
        warn(
            ["Running as plain Python, several times more slowly. Installing with a C compiler builds it."],
            "Note",
        )


def run_scenario(source: str, settings: list[str], engine: str, out: Path | None, request: Request) -> None:
    folder = _run(source, settings, engine, out)
    gc.collect()  # Agents and their nodes refer to each other, and a large report needs their room.
    report_folders([folder], request)


def _run(source: str, settings: list[str], engine: str, out: Path | None) -> Path:
    case = Case(load_scenario(source, parse_settings(settings)))
    warn_about(case)
    folder = out or layout.default_folder(case.scenario.name)
    with progress_bar("steps") as show:
        run_case(case, engine, folder, lambda done: show(done, case.steps))
    if engine == "local":  # A federation's are passed on as they arise.
        warn(later_warnings(case, folder))
    warn(layout.read_json(folder / layout.RUN)["notes"], "Note")
    return folder
