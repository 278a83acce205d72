"""A sweep: one run for each combination of some keys' values."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from voltfed.controllers.catalogue import find_controller
from voltfed.errors import InputError, VoltfedError
from voltfed.results import layout
from voltfed.results.export import write_csv
from voltfed.scenario.files import Source, by_key, load_scenario
from voltfed.scenario.in_memory import as_plain
from voltfed.study.baselines import compare_with_baselines
from voltfed.study.batch import Outcome, Resources, run_batch

MOST_RUNS = 100_000
_SWEEP_FILES = (layout.SWEEP_TABLE, layout.REPORT, layout.FIGURES, layout.SWEEP)


def sweep(
    scenario: Source,
    vary: Mapping[str, Iterable[object]] | None = None,
    overrides: Mapping[str, object] | None = None,
    *,
    seeds: int | None = None,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    baseline: bool = True,
) -> pd.DataFrame:
    """Run every combination of some values, and return a row per run: the varied keys and its summary.

    Parameters
    ----------
    scenario, overrides
        As for `run`.
    vary : dict, optional
        Dotted keys, each with a list of values. Default: the scenario's `[sweep.vary]`.
    seeds : int, optional
        Repeat every combination with this many seeds.
    out : path, optional
        Keep the runs and a report here. A second call resumes, and the column `run` has each folder.
    workers : int, optional
        How many runs go at once. Default: one per core.
    scheduler : str, optional
        The address of a Dask scheduler, in place of this machine's cores.
    baseline : bool
        Whether to run each case without control too, for `worse_than_none`.

    Returns
    -------
    pandas.DataFrame
        A failed run has its `error`, and any run its `warnings`. Both also give a warning here.

    Examples
    --------
    >>> table = sweep("default", {"controller.kind": ["none", "droop"]}, {"time.duration": "10s"})
    >>> list(table["reactive_kvarh"] > 0)
    [False, True]
    """
    for name, count in (("seeds", seeds), ("workers", workers)):
        if count is not None and not (isinstance(count, int | np.integer) and count >= 1):
            raise InputError(f"{name} = {count!r}: expected 1 or more.")
    given = {key: _values(key, values) for key, values in by_key("vary", vary).items()}
    overrides = by_key("overrides", overrides)
    _, varied = plan_sweep(scenario, given, overrides, seeds)
    with TemporaryDirectory(prefix="voltfed-") as scratch:
        folder = Path(scratch if out is None else out)
        outcomes = run_sweep(
            scenario, varied, overrides, folder, Resources(workers, scheduler), baseline=baseline
        )
        table = pd.DataFrame(layout.read_json(folder / layout.SWEEP)["runs"])
    if out is not None:
        from voltfed.report.pages.sweep import write_sweep_report

        write_sweep_report(folder)
    if failure := failure_of(outcomes):
        if not table["complete"].any():
            raise failure
        warnings.warn(str(failure), stacklevel=2)
    if warned := [text for text in table["warnings"] if text]:
        first = warned[0].splitlines()[0]
        warnings.warn(f"{len(warned)} of {len(table)} runs have `warnings`. The first: {first}", stacklevel=2)
    return (
        table.drop(columns="run") if out is None else table.assign(run=[str(one.folder) for one in outcomes])
    )


def _values(key: str, values: Iterable[object]) -> list[object]:
    if isinstance(values, str | pd.DataFrame) or not isinstance(values, Iterable):
        raise InputError(f"vary: {key} = {values!r}: expected a list of values.")
    return [value.item() if isinstance(value, np.generic) else value for value in values]


def plan_sweep(
    source: Source,
    vary: Mapping[str, Sequence[object]],
    overrides: Mapping[str, object],
    seeds: int | None,
) -> tuple[str, dict[str, Sequence[object]]]:
    """The scenario's name, and all that is varied."""
    if both := vary.keys() & overrides.keys():
        raise InputError(f"{min(both)} is given by both --vary and --set.")
    if seeds and "seed" in vary:
        raise InputError("seed is given by both --vary and --seeds.")
    first = load_scenario(source, {**overrides, **{key: values[0] for key, values in vary.items() if values}})
    varied = dict(vary) or {key: values for key, values in first.sweep.vary.items() if key not in overrides}
    if seeds:
        varied["seed"] = range(first.seed, first.seed + seeds)
    return first.name, varied


def failure_of(outcomes: Sequence[Outcome]) -> VoltfedError | None:
    errors = [outcome.error for outcome in outcomes if outcome.error]
    if not errors:
        return None
    all_bad_input = len(errors) == len(outcomes) and all(isinstance(error, InputError) for error in errors)
    return (InputError if all_bad_input else VoltfedError)(
        f"{len(errors)} of {len(outcomes)} runs failed. The first: {errors[0]}"
    )


def combinations(vary: Mapping[str, Sequence[object]]) -> list[dict[str, object]]:
    runs = math.prod(len(values) for values in vary.values())
    if not vary or not runs:
        raise InputError("There is nothing to vary. Give --vary KEY=V1,V2, or [sweep.vary] in the scenario.")
    if runs > MOST_RUNS:
        raise InputError(f"--vary: that makes {runs:,} runs, and a sweep takes at most {MOST_RUNS:,}.")
    return [dict(zip(vary, values, strict=True)) for values in product(*vary.values())]


def run_sweep(
    source: Source,
    vary: Mapping[str, Sequence[object]],
    overrides: Mapping[str, object],
    folder: Path,
    resources: Resources,
    progress: Callable[[int, int], None] | None = None,
    baseline: bool = True,
) -> list[Outcome]:
    """Run what is missing, and write `sweep.json` and `sweep.csv`. Every scenario is validated first."""
    points = combinations(vary)
    swept = [str(as_plain("controller.kind", kind)) for kind in vary.get("controller.kind", ())]
    kinds = {"controller.also_for": swept} if swept else {}
    scenarios = [load_scenario(source, {**kinds, **overrides, **point}) for point in points]
    for scenario in scenarios:
        find_controller(scenario.controller)
    with layout.locked(folder):
        layout.own_files(folder, _SWEEP_FILES)
        outcomes = run_batch(scenarios, folder / layout.RUNS, resources, progress)
        for outcome in filter(lambda outcome: outcome.summary, outcomes):
            outcome.summary["worse_than_none"] = None  # A run that is reused may have an earlier answer.
        if baseline:
            compare_with_baselines(scenarios, outcomes, folder / layout.BASELINES, resources, progress)
        rows = [_row(point, outcome, folder) for point, outcome in zip(points, outcomes, strict=True)]
        record = {"format_version": layout.FORMAT_VERSION, "name": scenarios[0].name, "varied": list(vary)}
        notes = dict.fromkeys(note for outcome in outcomes for note in outcome.said("notes"))
        _write(folder, record | {"notes": list(notes), "runs": rows}, rows)
    return outcomes


def _row(point: Mapping[str, object], outcome: Outcome, folder: Path) -> dict[str, object]:
    values = {key: _label(key, value) for key, value in point.items()}
    failure = {"complete": False, "error": str(outcome.error)} if outcome.error else {}
    # The figures of part of a run would be taken for those of a whole one.
    summary = dict.fromkeys(outcome.summary) if outcome.error else outcome.summary
    place = outcome.folder.relative_to(folder).as_posix()
    return values | summary | failure | {"warnings": "\n".join(outcome.said("warnings")), "run": place}


def _label(key: str, value: object) -> int | float | str:
    """A table or a network goes by the name of the file that its run keeps."""
    if isinstance(value, type):
        return value.__name__
    if key == "grid.net" or isinstance(value, pd.DataFrame | pd.Series):
        return Path(as_plain(key, value)).name
    return value if isinstance(value, int | float) else str(value)


def _write(folder: Path, record: dict[str, object], rows: list[dict[str, object]]) -> None:
    path = folder / layout.SWEEP
    if not path.exists() or layout.read_json(path) != record:
        layout.set_aside(folder, _SWEEP_FILES)
    layout.write_json(path, record)
    fullest = max(rows, key=len)
    write_csv(pd.DataFrame(rows, columns=list(fullest), dtype=object), folder / layout.SWEEP_TABLE)
