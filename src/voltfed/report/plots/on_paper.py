"""A figure's description as a Matplotlib figure, two columns of a paper wide."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.ticker import NullLocator

from voltfed.report.pages.page import Chart
from voltfed.report.plots import drawing
from voltfed.report.plots.description import (
    BLACK,
    DASHES,
    MARKERS,
    Axis,
    LogTicks,
    Panel,
    Plot,
    Scale,
    Trace,
    placed,
)
from voltfed.report.plots.drawing import literal

_PIXELS_PER_INCH = 135
_POINTS_PER_PIXEL = 0.62
_DASHES = dict(zip(DASHES, ("-", "--", "-.", ":"), strict=True))
_MARKERS = dict(zip(MARKERS, "os^DvPX*", strict=True))


@drawing.house_style()
def save_plots(plots: Iterable[Plot], folder: Path) -> None:
    """Write NAME.pdf, NAME.png and NAME.csv for each."""
    for plot in plots:
        chart_of(plot).save(folder)


def chart_of(plot: Plot) -> Chart:
    heights = [panel.height / _PIXELS_PER_INCH for panel in plot.panels[:: plot.columns]]
    stacked = plot.columns == 1
    figure, grid = drawing.panels(
        len(heights), plot.columns, sum(heights) + 0.5, sharex=stacked, height_ratios=heights
    )
    for axes, panel in zip(grid, plot.panels, strict=False):
        _draw_panel(axes, panel)
        if stacked and panel is not plot.panels[-1]:
            axes.set_xlabel("")
    for axes in grid[len(plot.panels) :]:
        axes.remove()
    drawing.legend_above(figure, columns=6)
    return Chart(plot.name, plot.caption, figure, plot.table())


def _draw_panel(axes: Axes, panel: Panel) -> None:
    ticks = panel.ticks("x"), panel.ticks("y")
    axes.set_title(literal(panel.title))
    for series in panel.series:
        if len(series.x):
            _draw_series(axes, series, panel.scale, *ticks)
    for limit in panel.limits:
        axes.axhline(limit, color=BLACK, linestyle="--", linewidth=0.8, label="Limit", zorder=3)
    for label, place in panel.marks:
        axes.axvline(place, color=BLACK, linestyle=":", label=literal(label))
    for shade in panel.shades:
        edge = {"edgecolor": shade.colour, "ls": "--", "lw": 0.6 * (shade.start == shade.end)}
        axes.axvspan(shade.start, shade.end, facecolor=(shade.colour, 0.13), zorder=0, **edge)
    if panel.cells and panel.scale:
        image = axes.imshow(
            panel.cells.values, aspect="auto", interpolation="none", **_colouring(panel.scale)
        )
        for row, texts in enumerate(panel.cells.texts):
            for column, text in enumerate(texts):
                axes.text(column, row, text, ha="center", va="center", fontsize=6)
        if panel.cells.texts:
            axes.set_title(literal(panel.scale.label))
        else:
            axes.figure.colorbar(image, ax=axes, label=literal(panel.scale.label))
        axes.grid(False)
    _label(axes, "x", panel.x, ticks[0])
    _label(axes, "y", panel.y, ticks[1])


def _colouring(scale: Scale) -> dict[str, Any]:
    return {"cmap": LinearSegmentedColormap.from_list("", scale.shares()), "norm": Normalize(*scale.span)}


def _draw_series(
    axes: Axes, series: Trace, scale: Scale | None, x_ticks: LogTicks | None, y_ticks: LogTicks | None
) -> None:
    x, y = placed(series.x, x_ticks), placed(series.y, y_ticks)
    label = literal(series.label, 100) if series.in_legend else None
    width, size = series.width * _POINTS_PER_PIXEL, series.size * _POINTS_PER_PIXEL
    if series.floor is not None:
        face = (series.colour, 0.22)
        axes.fill_between(x, series.floor, y, facecolor=face, edgecolor=series.colour, lw=width, label=label)
    elif series.values is not None and scale:
        dots = axes.scatter(x, y, size**2, series.values, linewidths=0, zorder=2.5, **_colouring(scale))
        axes.figure.colorbar(dots, ax=axes, label=literal(scale.label), aspect=30)
    else:
        marker = series.marker or ("circle" if len(x) == 1 else "")
        look: dict[str, Any] = {
            "linestyle": _DASHES.get(series.dashes or "", "none"),
            "marker": _MARKERS.get(marker.removesuffix("-open")),
            "markerfacecolor": "none" if marker.endswith("-open") else series.colour,
            "solid_capstyle": "butt",
        }
        axes.plot(x, y, color=series.colour, linewidth=width, markersize=size, label=label, **look)
    if series.x_range:
        axes.hlines(y, *(placed(end, x_ticks) for end in series.x_range), color=series.colour, lw=0.7)
    if series.y_range:
        axes.vlines(x, *(placed(end, y_ticks) for end in series.y_range), color=series.colour, lw=0.7)


def _label(axes: Axes, which: str, axis: Axis, ticks: LogTicks | None) -> None:
    def change(**settings: object) -> None:
        axes.set(**{which + name: value for name, value in settings.items()})

    ruler = axes.xaxis if which == "x" else axes.yaxis
    if axis.scale == "map":
        axes.set_axis_off()
    elif axis.scale == "time" and axis.span:
        drawing.clock_axis(axes, pd.DatetimeIndex(axis.span))
    elif axis.scale == "names":
        slant: dict[str, Any] = (
            {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if which == "x" else {}
        )
        ruler.set_ticks(range(len(axis.names)), [literal(name, 24) for name in axis.names], **slant)
        change(lim=(-0.5, len(axis.names) - 0.5)[:: 1 if which == "x" else -1])
    elif ticks:
        change(scale="log")
        ruler.set_ticks(ticks.places, ticks.labels)
        ruler.set_minor_locator(NullLocator())
        change(lim=ticks.span)
    elif axis.span:
        change(lim=axis.span)
    elif axis.from_zero:
        top = max(ruler.get_view_interval()[1], 0) or 1
        change(lim=(-0.02 * top, top))
    change(label=literal(axis.label))
