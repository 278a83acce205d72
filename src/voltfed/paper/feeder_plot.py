"""The grid as a drawing."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection

from voltfed.arrays import Floats
from voltfed.grid.tree import SLACK
from voltfed.report.plots.description import BLACK, GREY, VERMILION
from voltfed.report.plots.drawing import literal


def draw_feeder(
    axes: Axes, buses: pd.DataFrame, avv_bus: str, values: Floats, **scale: Any
) -> PathCollection:
    """Draw the branches, and colour each bus by its value. `buses` is a run's table of buses."""
    points = buses[["position_x", "position_y"]].to_numpy()
    branches = np.stack([points[SLACK + 1 :], points[buses["parent"].to_numpy()[SLACK + 1 :]]], axis=1)
    area = float(np.clip(2000 / len(buses), 2, 40))
    axes.add_collection(LineCollection(list(branches), colors=GREY, linewidths=min(area / 10, 0.8), zorder=1))
    # Where buses overlap, the one furthest from the slack's value stays visible.
    order = np.argsort(np.abs(values - values[SLACK]))
    x, y = points[order].T
    dots = axes.scatter(x, y, c=values[order], s=area, linewidths=0, zorder=2, **scale)
    ring: dict[str, Any] = {"markersize": 10, "markerfacecolor": "none", "linestyle": "none"}
    axes.plot(*points[SLACK], marker="s", color=BLACK, label="Slack", **ring)
    marked = points[buses.index.get_loc(avv_bus)]
    axes.plot(*marked, marker="o", color=VERMILION, label=f"AVV bus: {literal(avv_bus)}", **ring)
    axes.margins(0.06)
    axes.set_axis_off()
    return dots
