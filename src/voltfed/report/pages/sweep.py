"""The report of a sweep."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from voltfed.errors import InputError
from voltfed.report.pages.interactive import write_interactive
from voltfed.report.pages.page import PageTable, number, spread
from voltfed.report.plots.on_paper import save_plots
from voltfed.report.plots.on_screen import listed
from voltfed.report.plots.sweep import MOST_LINES, SweepPlots
from voltfed.report.request import OPTIMUM
from voltfed.report.sweep_points import FORMATS, LABELS, Points, as_written
from voltfed.results import layout
from voltfed.results.headlines import HARM
from voltfed.results.reader import RunFolder

_MOST_ROWS = 500
_MOST_NOTES = 20
_MOST_RUNS_TRACED = 500
_SPANS_OF_A_TRACE = 150


def write_sweep_report(folder: Path) -> Path:
    """Write `report.html` and `figures/` into a sweep's folder, and return the report's path."""
    points = Points(layout.read_json(folder / layout.SWEEP))
    record = points.record
    failed = [run for run in record["runs"] if not run["complete"]]
    drawn = SweepPlots(points) if points.runs["complete"].any() else None
    plots = drawn.all() if drawn else []
    save_plots(plots, folder / layout.FIGURES)
    traced = len(record["runs"]) <= _MOST_RUNS_TRACED
    data = {
        "labels": [points.label(point, points.keys) for point in points.table.index],
        "members": points.members,
        "runs": [_run_data(folder, run, points, traced) for run in record["runs"]],
    }
    return write_interactive(
        folder / layout.REPORT,
        "sweep.html",
        plots,
        {"sweep": data},
        name=record["name"],
        varied=record["varied"],
        metrics=[LABELS[metric] for metric in points.listed],
        runs=len(record["runs"]),
        harm=points.harm_verdict,
        failed=len(failed),
        failures=_failure_table(failed, record["varied"]),
        warned=sum(bool(run.get("warnings")) for run in record["runs"]),
        warnings=_warning_table(points),
        notes=record.get("notes", ())[:_MOST_NOTES],
        lines_left_out=max(len(drawn.lines) - MOST_LINES, 0) if drawn else 0,
        table=_table_of_means(points),
        folder=layout.FIGURES,
    )


def _run_data(folder: Path, run: Mapping[str, Any], points: Points, traced: bool) -> dict[str, object]:
    """What the page tells of a run when its point is picked."""
    place = run.get("run", "")
    has_report = bool(place) and (folder / place / layout.REPORT).exists()
    seeds = [f"{key} = {run[key]}" for key in points.record["varied"] if key not in points.keys]
    return {
        "label": ", ".join(seeds) or "The run",
        "figures": [number(run.get(metric), FORMATS[metric]) for metric in points.listed],
        "error": run.get("error"),
        "folder": place,
        "link": "./" + quote(f"{place}/{layout.REPORT if has_report else ''}"),
        "has_report": has_report,
        "trace": _trace(folder / place) if traced and place and run["complete"] else None,
    }


def _trace(folder: Path) -> dict[str, object] | None:
    """The extreme voltages within each of a few spans. None if the run's folder was cleared away."""
    try:
        run = RunFolder(folder)
        totals = pd.concat(part[["v_max_pu", "v_min_pu"]] for part in run.parts(layout.TOTALS))
    except InputError:
        return None
    firsts = np.arange(0, len(totals), -(-len(totals) // _SPANS_OF_A_TRACE))
    return {
        "seconds": listed(firsts * run.run["step_s"]),
        "highest": listed(np.maximum.reduceat(totals["v_max_pu"].to_numpy(), firsts), 6),
        "lowest": listed(np.minimum.reduceat(totals["v_min_pu"].to_numpy(), firsts), 6),
        "limits": [run.run["v_min_pu"], run.run["v_max_pu"]],
    }


def _table_of_means(points: Points) -> PageTable:
    keys, runs, members = points.keys, points.runs, points.members[:_MOST_ROWS]
    rows = [
        [
            *points.table.loc[point, keys],
            *points.harm(own),
            f"{points.table['complete_runs'][point]} of {len(own)}",
            *(spread(runs[metric][own], FORMATS[metric]) for metric in points.listed),
        ]
        for point, own in enumerate(members)
    ]
    header = [
        *keys,
        *(line.label for line in HARM),
        "Complete",
        *(LABELS[metric] for metric in points.listed),
    ]
    for metric, ratios in _over_optimum(points).items():
        header.append(f"{LABELS[metric].partition(' (')[0]} over the optimum's")
        rows = [[*row, number(ratio - 1, "+.1%")] for row, ratio in zip(rows, ratios, strict=False)]
    caption = "Means over seeds, with the range where they differ. Every run is in sweep.csv."
    if len(rows) < len(points.members):
        caption += f" These are the first {len(rows)} of {len(points.members):,} combinations."
    return PageTable(caption, header, rows, text_columns=len(keys) + len(HARM))


def _over_optimum(points: Points) -> dict[str, "pd.Series[float]"]:
    """Each point's cost and energies over the optimum's with the same other keys, if the sweep has it."""
    table = points.table
    key = next((key for key in ("controller.kind", "controller") if key in points.keys), None)
    if key is None or OPTIMUM not in set(table[key]):
        return {}
    others = [table[other] for other in points.keys if other != key] or [table[key].notna()]
    means = {
        metric: table[f"{metric}_mean"]
        for metric in ("cost_mean", "reactive_kvarh", "curtailed_kwh")
        if (points.runs[metric] > 1e-9).any()
    }
    return {
        metric: own / own.where((table[key] == OPTIMUM) & (own > 0)).groupby(others).transform("max")
        for metric, own in means.items()
    }


def _warning_table(points: Points) -> PageTable:
    rows = [[runs, warning] for warning, runs in points.warnings[:_MOST_ROWS]]
    return PageTable("Each run's own are in the column warnings of sweep.csv.", ["In", "Warning"], rows, 2)


def _failure_table(failed: Sequence[dict[str, Any]], varied: Sequence[str]) -> PageTable:
    rows = [[*(as_written(run[key]) for key in varied), str(run["error"])] for run in failed[:_MOST_ROWS]]
    caption = f"{len(rows)} of {len(failed):,} failed runs. They count in no mean."
    return PageTable(caption, [*varied, "Cause"], rows, text_columns=len(varied) + 1)
