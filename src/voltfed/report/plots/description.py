"""A figure as plain data. `on_screen` draws it with Plotly, and `on_paper` with Matplotlib."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from voltfed.arrays import Floats

# Okabe and Ito's palette. Dashes and markers repeat what the colours say, for print and colour blindness.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9"
GREY, BLACK = "#777777", "#000000"
COLOURS = (BLUE, VERMILION, GREEN, GREY, ORANGE, PURPLE, SKY, BLACK)
MARKERS = ("circle", "square", "triangle-up", "diamond", "triangle-down", "cross", "x", "star")
DASHES = ("solid", "dash", "dashdot", "dot")

_LOG_FROM_RATIO = 50
_LEAST_RELATIVE_SPAN = 0.02
_SMALLEST_SHOWN = 1e-12
_MOST_DECADES_LABELLED = 7

Values = Any
"""Anything that NumPy takes as a row of numbers or times. NaN breaks a line."""


@dataclass(frozen=True)
class Axis:
    label: str = ""
    scale: Literal["linear", "log", "time", "names", "map"] = "linear"
    """A `log` axis shows 0 too, at its low end. On one of `names`, values are indices into them."""
    names: Sequence[str] = ()
    span: tuple[Any, Any] | None = None
    from_zero: bool = False


def spans_decades(values: "pd.Series[float]") -> bool:
    positive = values[values > 0]
    return bool(values.min() >= 0 and positive.max() >= _LOG_FROM_RATIO * positive.min())


def figure_axis(label: str, values: "pd.Series[float]", log: bool) -> Axis:
    """For a figure of merit that several runs have."""
    if log:
        return Axis(label, "log")
    if values.max() - values.min() < _LEAST_RELATIVE_SPAN * values.max():
        # Without this, rounding errors would fill the panel and look like a trend.
        mean = values.mean()
        return Axis(label, span=(mean * (1 - _LEAST_RELATIVE_SPAN), mean * (1 + _LEAST_RELATIVE_SPAN)))
    return Axis(label)


class Scale(NamedTuple):
    """Colours for values."""

    label: str
    stops: Sequence[tuple[float, str]]
    """Values, rising, and their colours."""

    @property
    def span(self) -> tuple[float, float]:
        return self.stops[0][0], self.stops[-1][0]

    def shares(self) -> list[tuple[float, str]]:
        low, high = self.span
        return [((value - low) / (high - low), colour) for value, colour in self.stops]


@dataclass(frozen=True, eq=False)
class Trace:
    label: str
    x: Values
    y: Values
    colour: str = BLUE
    dashes: str | None = "solid"
    marker: str | None = None
    width: float = 1.5
    size: float = 7
    """Widths and sizes are in the screen's pixels."""
    floor: Values = None
    """Makes it a band, from here up to `y`."""
    x_range: tuple[Values, Values] | None = None
    y_range: tuple[Values, Values] | None = None
    values: Values = None
    """Colour the markers, by the panel's scale."""
    notes: Sequence[str] | None = None
    """What each point is."""
    in_legend: bool = True
    live: Mapping[str, object] = field(default_factory=dict)
    """What the page's scripts need to change it, or to answer a click on it."""


class Shade(NamedTuple):
    """A span of the x axis. One without a width is a line."""

    start: Any
    end: Any
    colour: str


class Cells(NamedTuple):
    """A heat map, with a row for each name of the y axis."""

    values: Floats
    texts: Sequence[Sequence[str]]
    """With none, a colour bar gives the values."""
    live: Mapping[str, object]


@dataclass(frozen=True, eq=False)
class Panel:
    x: Axis
    y: Axis
    series: Sequence[Trace] = ()
    limits: Sequence[float] = ()
    shades: Sequence[Shade] = ()
    scale: Scale | None = None
    cells: Cells | None = None
    height: int = 200
    """In the screen's pixels."""
    title: str = ""
    marks: Sequence[tuple[str, float]] = ()
    """Vertical lines, by label and place. These and the title are drawn only on paper."""

    def ticks(self, axis: Literal["x", "y"]) -> "LogTicks | None":
        if getattr(self, axis).scale != "log":
            return None
        rows = [
            row for one in self.series for row in (getattr(one, axis), *(getattr(one, f"{axis}_range") or ()))
        ]
        return LogTicks.of(np.concatenate([np.asarray(row, dtype=float) for row in rows]))


@dataclass(frozen=True, eq=False)
class Plot:
    name: str
    """The stem of its files."""
    caption: str
    panels: Sequence[Panel]
    columns: int = 1
    """Panels in one column share their x axis."""
    data: pd.DataFrame | None = None
    """Default: a row for each point."""

    def legend(self) -> list[Trace]:
        shown = [one for panel in self.panels for one in panel.series if one.in_legend and one.label]
        return [next(one for one in shown if one.label == label) for label in {s.label: 0 for s in shown}]

    def table(self) -> pd.DataFrame:
        if self.data is not None:
            return self.data
        return pd.concat([_rows(panel, one) for panel in self.panels for one in panel.series if len(one.x)])


def _rows(panel: Panel, series: Trace) -> pd.DataFrame:
    columns = {
        "quantity": panel.scale.label if panel.scale else panel.y.label,
        "series": series.label,
        "against": panel.x.label,
        "x": np.asarray(series.x),
        "y": np.asarray(series.y),
        "y_lowest": series.floor,
        "value": series.values,
        "note": series.notes,
    }
    given = {
        name: np.asarray(one) if np.ndim(one) else one for name, one in columns.items() if one is not None
    }
    return pd.DataFrame(given).dropna(subset="y")


class LogTicks(NamedTuple):
    """A logarithmic axis on which 0 has a place of its own, a decade below all else."""

    places: list[float]
    labels: list[str]
    zero: float
    span: tuple[float, float]

    @classmethod
    def of(cls, values: Floats) -> "LogTicks":
        values = values[np.isfinite(values)]
        positive = values[values > _SMALLEST_SHOWN]
        if not positive.size:
            return cls([1.0], ["0"], 1.0, (0.5, 100.0))
        first, last = math.floor(np.log10(positive.min())), math.ceil(np.log10(positive.max()))
        decades = range(first, last + 1, 1 + (last - first) // _MOST_DECADES_LABELLED)
        factors = (1, 2, 5) if last - first <= 2 else (1,)
        places = [factor * 10.0**decade for decade in decades for factor in factors]
        plain = first >= -3 and last <= 4
        labels = [
            f"{place:g}" if plain else f"{place:.0e}".replace("e-0", "e-").replace("e+0", "e")
            for place in places
        ]
        zero, top = 10.0 ** (first - decades.step), max(float(positive.max()), 10.0**first * 2) * 1.5
        if positive.size == values.size:
            return cls(places, labels, zero, (float(positive.min()) / 2, top))
        return cls([zero, *places], ["0", *labels], zero, (zero / 2, top))

    def placed(self, values: Values) -> Floats:
        numbers = np.asarray(values, dtype=float)
        return np.where(numbers <= _SMALLEST_SHOWN, self.zero, numbers)


def placed(values: Values, ticks: LogTicks | None) -> Any:
    return ticks.placed(values) if ticks else np.asarray(values)


def segments(starts: Values, ends: Values) -> Any:
    """One coordinate of separate strokes, as that of a single line with gaps."""
    starts, ends = np.asarray(starts), np.asarray(ends)
    gap = np.datetime64("NaT", "us") if starts.dtype.kind == "M" else np.nan
    return np.column_stack([starts, ends, np.full(len(starts), gap)]).ravel()


def shortened(name: object, longest: int = 60) -> str:
    text = " ".join(str(name).split())
    return f"{text[: longest // 2]}…{text[1 - longest // 2 :]}" if len(text) > longest else text
