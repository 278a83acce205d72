"""Plots that several experiments share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from voltfed.paper.measures import METRICS, bus_voltage_pu
from voltfed.paper.setup import Setup
from voltfed.report.plots.description import (
    COLOURS,
    DASHES,
    MARKERS,
    Axis,
    Panel,
    Plot,
    Trace,
    Values,
    figure_axis,
    spans_decades,
)
from voltfed.report.plots.envelope import envelope
from voltfed.report.sweep_points import LABELS
from voltfed.results.reader import RunFolder

_CLOSE_UP_STEPS = 200


def numbered_series(number: int, label: str, x: Values, y: Values, **look: Any) -> Trace:
    """A line that differs from those with other numbers in colour and dashes."""
    return replace(Trace(label, x, y, COLOURS[number % len(COLOURS)], DASHES[number % len(DASHES)]), **look)


def time_axis(times: "pd.Index[Any]") -> Axis:
    return Axis("Time", "time", span=(times[0], times[-1]))


def shared_axis(label: str, values: Values, limits: Sequence[float] = ()) -> Axis:
    """For panels that are to be compared."""
    shown = np.append(values, limits)
    margin = 0.05 * (np.ptp(shown) or 1.0)
    return Axis(label, span=(shown.min() - margin, shown.max() + margin))


def near_limits(setup: Setup, voltages_pu: Values) -> list[float]:
    """The limits that these voltages head for. The other would only waste room."""
    low_pu, high_pu = setup.case.scenario.grid.v_min, setup.case.scenario.grid.v_max
    offsets = (np.asarray(voltages_pu) - (low_pu + high_pu) / 2) / (high_pu - low_pu)
    near = [low_pu] * bool((offsets < -0.1).any()) + [high_pu] * bool((offsets > 0.1).any())
    return near or [low_pu, high_pu]


def bus_voltage_plot(name: str, subject: str, setup: Setup, runs: Mapping[str, RunFolder]) -> Plot:
    """The AVV bus in several runs: all the time, and a stretch short enough to tell the lines apart."""
    voltages_pu = pd.DataFrame({label: bus_voltage_pu(run) for label, run in runs.items()})
    middle = setup.moment.replace(tzinfo=None)
    half = timedelta(microseconds=_CLOSE_UP_STEPS * setup.case.step_us // 2)
    close_up = voltages_pu.loc[middle - half : middle + half]
    whole = envelope([voltages_pu], len(voltages_pu))

    def panel(title: str, shown: pd.DataFrame, width: float) -> Panel:
        lines = [
            numbered_series(n, label, shown.index, shown[label], width=width) for n, label in enumerate(runs)
        ]
        # The first run is the reference, so it is drawn last.
        limits = near_limits(setup, shown)
        return Panel(
            time_axis(shown.index), Axis("Voltage (pu)"), lines[::-1], limits, height=400, title=title
        )

    data = voltages_pu.loc[whole.index.union(close_up.index)].add_suffix(": voltage_pu").reset_index()
    panels = [panel("(a) The whole run", whole, 1.0), panel("(b) Close-up", close_up, 1.7)]
    return Plot(name, f"The voltage at {setup.avv_bus_name} {subject}.", panels, 2, data)


def metrics_plot(
    name: str,
    caption: str,
    lines: Mapping[str, pd.DataFrame],
    key: str,
    label: str,
    marks: Sequence[tuple[str, float]] = (),
) -> Plot:
    """AVV beside what it cost, against the column `key`: a mean per value, and the range over seeds.

    Each line has a row per run.
    """
    runs = pd.concat(lines.values()).sort_index()
    across = Axis(label, "log" if spans_decades(runs[key]) else "linear")

    def panel(metric: str) -> Panel:
        series = []
        for number, (title, line) in enumerate(lines.items()):
            values = line.groupby(key)[metric]
            means, look = values.mean(), {"marker": MARKERS[number], "y_range": (values.min(), values.max())}
            series.append(numbered_series(number, title, means.index, means, **look))
        upward = figure_axis(LABELS[metric], runs[metric], metric == "avv_pu")
        return Panel(across, upward, series, height=300, marks=marks)

    curtails = bool((runs["curtailed_kwh"] > 0).any())
    return Plot(
        name, caption, [panel(metric) for metric in METRICS[: 3 + curtails]], 2 if curtails else 3, runs
    )
