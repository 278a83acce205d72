"""Running one scenario on either engine."""

import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from voltfed.engine.case import Case
from voltfed.engine.local import Progress, run_local
from voltfed.errors import InputError
from voltfed.results import layout
from voltfed.scenario.files import load_scenario

if TYPE_CHECKING:
    from voltfed.report.result import Result


def run_case(case: Case, engine: str, folder: Path, progress: Progress | None = None) -> None:
    """Run into a results folder, without a report."""
    if engine == "helics":
        from voltfed.federation.launch import run_federation

        run_federation(case, folder, progress)
    elif engine != "local":
        raise InputError(f'engine = {engine!r}: expected "local" or "helics".')
    else:
        run_local(case, folder, progress)


def later_warnings(case: Case, folder: Path) -> list[str]:
    """Those that arose while the case ran."""
    return [
        one for one in layout.read_json(folder / layout.RUN)["warnings"] if one not in case.design.warnings
    ]


def run(
    scenario: str | Path,
    overrides: Mapping[str, object] | None = None,
    *,
    engine: str = "local",
    out: str | Path | None = None,
) -> "Result":
    """Run a scenario file or a shipped scenario, and return its results.

    `overrides` maps dotted keys to values, as in `{"network.delay": "50ms"}`. `engine` is "local" or
    "helics". With `out`, the results and their report are also kept in that folder.
    Raises `InputError` for bad input, and `VoltfedError` if the run cannot finish.
    """
    from voltfed.report.result import load_result

    case = Case(load_scenario(scenario, overrides))
    for warning in case.design.warnings:
        warnings.warn(warning, stacklevel=2)
    with TemporaryDirectory(prefix="voltfed-") if out is None else nullcontext(out) as place:
        folder = Path(place)
        run_case(case, engine, folder)
        for warning in later_warnings(case, folder):
            warnings.warn(warning, stacklevel=2)
        if out is not None:
            from voltfed.report.pages.run import write_report

            write_report(folder)
        return load_result(folder)
