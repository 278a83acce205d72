"""A sweep: one run for each combination of some keys' values."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from pathlib import Path

import pandas as pd

from voltfed.control.catalogue import find_controller
from voltfed.errors import InputError
from voltfed.results import layout
from voltfed.results.export import write_csv
from voltfed.scenario.loading import load_scenario
from voltfed.study.batch import Outcome, Resources, run_batch

MOST_RUNS = 100_000
_SWEEP_FILES = (layout.SWEEP_TABLE, layout.REPORT, layout.FIGURES, layout.SWEEP)


def combinations(vary: Mapping[str, Sequence[object]]) -> list[dict[str, object]]:
    runs = math.prod(len(values) for values in vary.values())
    if not vary or not runs:
        raise InputError("There is nothing to vary. Give --vary KEY=V1,V2, or [sweep.vary] in the scenario.")
    if runs > MOST_RUNS:
        raise InputError(f"--vary: that makes {runs:,} runs, and a sweep takes at most {MOST_RUNS:,}.")
    return [dict(zip(vary, values, strict=True)) for values in product(*vary.values())]


def run_sweep(
    source: str | Path,
    vary: Mapping[str, Sequence[object]],
    overrides: Mapping[str, object],
    folder: Path,
    resources: Resources,
    progress: Callable[[int, int], None] | None = None,
) -> list[Outcome]:
    """Run what is missing, and write `sweep.json` and `sweep.csv`. Every scenario is validated first."""
    points = combinations(vary)
    kinds = (
        {"controller.also_for": list(map(str, vary["controller.kind"]))} if "controller.kind" in vary else {}
    )
    scenarios = [load_scenario(source, {**kinds, **overrides, **point}) for point in points]
    for scenario in scenarios:
        find_controller(scenario.controller)
    with layout.locked(folder):
        layout.own_files(folder, _SWEEP_FILES)
        outcomes = run_batch(scenarios, folder / layout.RUNS, resources, progress)
        rows = [_row(point, outcome, folder) for point, outcome in zip(points, outcomes, strict=True)]
        record = {"format_version": layout.FORMAT_VERSION, "name": scenarios[0].name, "varied": list(vary)}
        _write(folder, record | {"runs": rows}, rows)
    return outcomes


def _row(point: Mapping[str, object], outcome: Outcome, folder: Path) -> dict[str, object]:
    values = {key: value if isinstance(value, int | float) else str(value) for key, value in point.items()}
    failure = {"complete": False, "error": str(outcome.error)} if outcome.error else {}
    # The figures of part of a run would be taken for those of a whole one.
    summary = dict.fromkeys(outcome.summary) if outcome.error else outcome.summary
    return values | summary | failure | {"run": outcome.folder.relative_to(folder).as_posix()}


def _write(folder: Path, record: dict[str, object], rows: list[dict[str, object]]) -> None:
    path = folder / layout.SWEEP
    if not path.exists() or layout.read_json(path) != record:
        layout.set_aside(folder, _SWEEP_FILES)
    layout.write_json(path, record)
    fullest = max(rows, key=len)
    write_csv(pd.DataFrame(rows, columns=list(fullest), dtype=object), folder / layout.SWEEP_TABLE)
