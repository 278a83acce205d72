"""Figures of merit against a varied key: a mean per value, and the range over seeds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from voltfed.report.plots import drawing
from voltfed.report.plots.description import BLACK

_LABELS = {
    "avv_pu": "AVV (pu)",
    "reactive_kvarh": "Reactive energy (kvarh)",
    "losses_kwh": "Losses (kWh)",
    "curtailed_kwh": "Curtailed energy (kWh)",
}
METRICS = tuple(_LABELS)
_LOG_FROM_RATIO = 50
_LEAST_RELATIVE_SPAN = 0.02


@dataclass(frozen=True)
class Axis:
    key: str
    """The column of the runs that holds each one's place on this axis."""
    label: str
    categories: Sequence[str] = ()
    """If there are any, the places are indices into them."""
    mark: tuple[str, float] | None = None
    """A label, and the place of a vertical line."""


def metrics_figure(lines: Sequence[tuple[str, pd.DataFrame]], axis: Axis) -> Figure:
    """AVV beside what it cost. A line is a label and a row per run, with NaN figures if it failed."""
    runs = pd.concat([line for _, line in lines])
    curtails = bool((runs["curtailed_kwh"] > 0).any())
    figure, panels = drawing.panels(2, 2, 4.8) if curtails else drawing.panels(1, 3, 2.9)
    for axes, metric in zip(panels, METRICS, strict=False):
        for position, (label, line) in enumerate(lines):
            # Categories sit side by side, since a line between them would suggest values in between.
            shift = 0.6 * ((position + 0.5) / len(lines) - 0.5) if axis.categories else 0.0
            _draw_line(axes, line, axis, metric, label, position, shift)
        if axis.mark:
            axes.axvline(axis.mark[1], color=BLACK, linestyle=":", label=axis.mark[0])
        _label_x(axes, axis, runs[axis.key])
        axes.set_ylabel(_LABELS[metric])
        _scale_y(axes, metric, runs[metric])
    drawing.legend_above(figure)
    return figure


def _draw_line(
    axes: Axes, runs: pd.DataFrame, axis: Axis, metric: str, label: str, position: int, shift: float
) -> None:
    points = runs.groupby(axis.key)[metric].agg(["mean", "min", "max"])
    places = points.index.to_numpy() + shift
    style = drawing.line_style(position, marked=True)
    if axis.categories:
        style["linestyle"] = "none"
    axes.plot(places, points["mean"], label=label, **style)
    axes.vlines(places, points["min"], points["max"], color=style["color"], linewidth=0.8)
    if not axis.categories:
        axes.fill_between(places, points["min"], points["max"], color=style["color"], alpha=0.13, lw=0)


def _label_x(axes: Axes, axis: Axis, places: "pd.Series[float]") -> None:
    axes.set_xlabel(axis.label)
    if axis.categories:
        axes.set_xticks(range(len(axis.categories)), axis.categories, rotation=35, ha="right")
        axes.set_xlim(-0.5, len(axis.categories) - 0.5)
        return
    positive = places[places > 0]
    if places.min() >= 0 and positive.max() >= _LOG_FROM_RATIO * positive.min():
        if len(positive) == len(places):
            axes.set_xscale("log")
        else:
            axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(positive.min())), linscale=0.8)
        if positive.min() >= 1e-3 and positive.max() <= 1e4:
            axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_locator(NullLocator())
    else:
        axes.xaxis.set_major_locator(
            MaxNLocator(5, steps=[1, 2, 5, 10], integer=bool((places % 1 == 0).all()))
        )
    # Places where every run failed stay on the axis, as a gap.
    axes.update_datalim([(place, 0.0) for place in places], updatey=False)
    axes.autoscale_view(scaley=False)


def _scale_y(axes: Axes, metric: str, values: "pd.Series[float]") -> None:
    if metric == "avv_pu":
        drawing.log_scale_with_zero(axes, values)
    elif values.max() == 0:
        axes.set(yticks=[0.0], ylim=(-0.05, 1))
    elif values.max() - values.min() < _LEAST_RELATIVE_SPAN * values.max():
        # Without this, rounding errors would fill the panel and look like a trend.
        axes.set_ylim(values.mean() * (1 - _LEAST_RELATIVE_SPAN), values.mean() * (1 + _LEAST_RELATIVE_SPAN))
