"""The report of a sweep."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from voltfed.report.drawing import DISTINCT_LINES, house_style, literal
from voltfed.report.metric_plot import METRICS, Axis, metrics_figure
from voltfed.report.page import Chart, Table, spread, write_page
from voltfed.results import layout
from voltfed.results.headlines import HEADLINES
from voltfed.scenario.fields import US_PER_S, parse_duration
from voltfed.scenario.schema import Scenario

_SEEDS = ("seed", "network.seed")
_PLACE = "place on the axis"
_MOST_CHARTS = 8
_MOST_ROWS = 500


@house_style()
def write_sweep_report(folder: Path) -> Path:
    """Write `report.html` and `figures/` into a sweep's folder, and return the report's path."""
    record = layout.read_json(folder / layout.SWEEP)
    varied: list[str] = record["varied"]
    runs = pd.DataFrame(record["runs"], columns=[*varied, *METRICS, "complete"], dtype=object)
    runs[varied] = runs[varied].map(_as_written)
    runs = runs.astype(dict.fromkeys(METRICS, float) | {"complete": bool})
    keys = [key for key in varied if key not in _SEEDS] or varied[:1]
    failed = [run for run in record["runs"] if not run["complete"]]

    charts, lines_left_out = _charts(runs, keys) if runs["complete"].any() else ([], 0)
    for chart in charts:
        chart.save(folder / layout.FIGURES)
    return write_page(
        folder / layout.REPORT,
        "sweep.html",
        name=record["name"],
        varied=varied,
        runs=len(runs),
        failed=len(failed),
        failures=_failure_table(failed, varied),
        charts=charts,
        lines_left_out=lines_left_out,
        table=_table_of_means(runs, keys),
    )


def _as_written(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _is_duration(key: str) -> bool:
    section, _, name = key.partition(".")
    field = Scenario.model_fields.get(section)
    return field is not None and f"{name}_us" in getattr(field.annotation, "model_fields", {})


def _as_numbers(values: "pd.Series[str]", key: str) -> "pd.Series[float] | None":
    try:
        return values.map(parse_duration) / US_PER_S if _is_duration(key) else values.astype(float)
    except ValueError:
        return None


def _choose_axis(runs: pd.DataFrame, keys: Sequence[str]) -> tuple[str, Axis, "pd.Series[Any]"]:
    """The first key with several numbers, or else the first key as categories. Also each run's place."""
    for key in keys:
        numbers = _as_numbers(runs[key], key)
        if numbers is not None and numbers.nunique() > 1 and key not in _SEEDS:
            return key, Axis(_PLACE, literal(key) + (" (s)" if _is_duration(key) else "")), numbers
    key = next((key for key in keys if runs[key].nunique() > 1), keys[0])
    places, categories = pd.factorize(runs[key])
    return key, Axis(_PLACE, literal(key), [literal(name, 24) for name in categories]), pd.Series(places)


def _charts(runs: pd.DataFrame, keys: Sequence[str]) -> tuple[list[Chart], int]:
    """As many charts as keep their lines apart, and the number of lines that found no room."""
    key, axis, places = _choose_axis(runs, keys)
    others = [other for other in keys if other != key]
    placed = runs.assign(**{_PLACE: places})
    lines = [line for _, line in placed.groupby(others, sort=False)] if others else [placed]
    caption = f"AVV and its cost against {key}."
    if runs.duplicated(list(keys)).any():
        caption += " Markers are means over the seeds whose runs completed. Bars span the least and greatest."

    charts = []
    for first in range(0, min(len(lines), _MOST_CHARTS * DISTINCT_LINES), DISTINCT_LINES):
        chosen = lines[first : first + DISTINCT_LINES]
        figure = metrics_figure([(_line_label(line, others), line) for line in chosen], axis)
        name = f"sweep-{first // DISTINCT_LINES + 1}" if first else "sweep"
        charts.append(Chart(name, caption, figure, _statistics(pd.concat(chosen), keys)))
    return charts, max(len(lines) - _MOST_CHARTS * DISTINCT_LINES, 0)


def _line_label(line: pd.DataFrame, keys: Sequence[str]) -> str:
    """A controller's name speaks for itself. Any other value needs its key."""
    values = {key: literal(line[key].iloc[0], 40) for key in keys}
    return ", ".join(
        value if key == "controller.kind" else f"{literal(key)} = {value}" for key, value in values.items()
    )


def _statistics(runs: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    points = runs.groupby(list(keys), sort=False)
    columns = {f"{metric}_{how}": (metric, how) for metric in METRICS for how in ("mean", "min", "max")}
    return points.agg(complete_runs=("complete", "sum"), **columns).reset_index()


def _table_of_means(runs: pd.DataFrame, keys: Sequence[str]) -> Table:
    curtails = (runs["curtailed_kwh"] > 0).any()
    shown = [line for line in HEADLINES if line.key in (METRICS if curtails else METRICS[:-1])]
    points = runs.groupby(list(keys), sort=False)
    rows = [
        [
            *map(str, values),
            f"{point['complete'].sum()} of {len(point)}",
            *(spread(point[line.key], line.format) for line in shown),
        ]
        for _, (values, point) in zip(range(_MOST_ROWS), points, strict=False)
    ]
    caption = "Means over seeds, with the range where they differ. Every run is in sweep.csv."
    if len(rows) < points.ngroups:
        caption += f" These are the first {len(rows)} of {points.ngroups:,} combinations."
    header = [*keys, "Complete", *(line.label.replace(" at that bus", "") for line in shown)]
    return Table(caption, header, rows, text_columns=len(keys))


def _failure_table(failed: Sequence[dict[str, Any]], varied: Sequence[str]) -> Table:
    rows = [[*(_as_written(run[key]) for key in varied), str(run["error"])] for run in failed[:_MOST_ROWS]]
    caption = f"{len(rows)} of {len(failed):,} failed runs. They count in no mean."
    return Table(caption, [*varied, "Cause"], rows, text_columns=len(varied) + 1)
