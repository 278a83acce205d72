"""Running one scenario on either engine."""

import warnings
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from voltfed.engine.case import Case
from voltfed.engine.local import Progress, run_local
from voltfed.errors import InputError
from voltfed.results import layout
from voltfed.results.harm import voltage_warnings
from voltfed.scenario.files import Source, load_scenario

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
    scenario: Source,
    overrides: Mapping[str, object] | None = None,
    *,
    engine: str = "local",
    out: str | Path | None = None,
    baseline: bool = True,
) -> "Result":
    """Run a scenario to its end.

    Parameters
    ----------
    scenario : str, path or dict
        A shipped scenario's name, a scenario file, or a dict with such a file's keys. In Python, `grid.net`
        may hold a pandapower network, a table's key a DataFrame, and `controller.kind` a class.
    overrides : dict, optional
        Dotted keys and their values, as in `{"network.delay": "50ms"}`.
    engine : {"local", "helics"}
        One process, or a federation. Both give the same numbers.
    out : path, optional
        Also keep the results and their report in this folder.
    baseline : bool
        Whether to run the scenario without control too, for `worse_than_none` and the report.

    Raises
    ------
    InputError
        For bad input.
    VoltfedError
        If the run cannot finish.

    Examples
    --------
    >>> run("default", {"time.duration": "10s"}).voltages.shape
    (5, 96)
    """
    if not (out is None or isinstance(out, str | PathLike)):
        raise InputError(f"out: expected a folder's path, not {type(out).__name__}.")
    case = Case(load_scenario(scenario, overrides))
    warn_of(case.design.warnings)
    with TemporaryDirectory(prefix="voltfed-") if out is None else nullcontext(out) as place:
        folder = Path(place)
        run_case(case, engine, folder)
        result = result_of(folder, with_report=out is not None, baseline=baseline)
        warn_of([*later_warnings(case, folder), *voltage_warnings(result.summary)])
        return result


def result_of(folder: Path, *, with_report: bool = False, baseline: bool = True) -> "Result":
    """Importing the report takes long, and the runs of a sweep do without it."""
    from voltfed.report.companions import compare_if_possible
    from voltfed.report.pages.run import write_report
    from voltfed.report.request import Request
    from voltfed.report.result import load_result

    if with_report:
        write_report(folder, Request(baseline))
    elif baseline:
        compare_if_possible(folder)
    return load_result(folder)


def warn_of(texts: Iterable[str]) -> None:
    """From a public function, so that each warning points at the user's call."""
    for text in texts:
        warnings.warn(text, stacklevel=3)
