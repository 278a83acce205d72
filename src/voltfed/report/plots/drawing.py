"""The look that all plots share."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, DateFormatter
from matplotlib.figure import Figure

from voltfed.report.plots.description import shortened

_WIDTH_IN = 7.16
"""A figure that spans both columns of an IEEE paper."""
# The format of ticks, by the number of seconds that an axis spans at most.
_CLOCKS = {4: "%H:%M:%S.%f", 240: "%H:%M:%S", 86_400: "%H:%M", math.inf: "%H:%M\n%Y-%m-%d"}
_STYLE = {
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    # Journals refuse Type 3 fonts.
    "pdf.fonttype": 42,
}


@contextmanager
def house_style() -> Iterator[None]:
    """Must span both drawing and saving. It shuts out the user's matplotlibrc."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # A name in a script that the font lacks is still legible in the page's text.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def panels(rows: int, columns: int, height_in: float, **sharing: Any) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(_WIDTH_IN, height_in), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)


def literal(name: object, longest: int = 60) -> str:
    """A user's name as Matplotlib must be given it: `$` would start a formula, and `_` hide a label."""
    text = shortened(name, longest)
    return ("\N{ZERO WIDTH SPACE}" if text.startswith("_") else "") + text.replace("$", r"\$")


def legend_above(figure: Figure, columns: int = 4) -> None:
    """One legend for all panels, where it covers no data."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= zip(labels, handles, strict=True)
    if entries:
        # About 115 characters fit across the figure, and a handle takes the room of ten.
        widths = sorted((len(label) + 10 for label in entries), reverse=True)
        fitting = max(int((np.cumsum(widths) <= 115).sum()), 1)
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=min(columns, fitting))


def clock_axis(axes: Axes, times: "pd.Index[Any]") -> None:
    # A single step gets some seconds to either side.
    padding = (times[-1] - times[0]) / 100 or pd.Timedelta(seconds=5)
    start, end = times[0] - padding, times[-1] + padding
    clock = next(clock for limit_s, clock in _CLOCKS.items() if (end - start).total_seconds() < limit_s)
    axes.set(xlim=(start, end), xlabel="Time")
    axes.xaxis.set_major_locator(AutoDateLocator(minticks=3, maxticks=7))  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_formatter(DateFormatter(clock))  # type: ignore[no-untyped-call]
