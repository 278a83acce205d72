"""Experiment 1: the grid, X and its inverse."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from voltfed.arrays import Floats, Indices
from voltfed.grid.tree import SLACK
from voltfed.paper.criteria import at_most
from voltfed.paper.experiment import Analysis, Experiment, Runs
from voltfed.paper.setup import Setup
from voltfed.report.plots.description import (
    BLACK,
    GREY,
    VERMILION,
    Axis,
    Cells,
    Panel,
    Plot,
    Scale,
    Trace,
    segments,
)

_VIRIDIS = ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725")


def block(multiply: Callable[[Floats], Floats], buses: Indices, size: int) -> Floats:
    """The rows and columns `buses` of a matrix that is known only by its products."""
    return np.array([multiply((np.arange(size) == bus).astype(float))[buses] for bus in buses])


def _analyse(setup: Setup, runs: Runs) -> Analysis:
    x, size = setup.x, len(setup.case.grid.tree)
    buses = setup.dense_part(np.arange(SLACK + 1, size))
    # `solve` uses adjacent buses alone, so it is the inverse only if the inverse is that sparse.
    identity = block(lambda unit: x @ x.solve(unit), buses, size)
    claim = at_most(
        "The inverse of X couples only buses that share a cable.",
        "With such a matrix S, the largest entry of |XS − I|",
        float(np.abs(identity - np.eye(len(buses))).max()),
        1e-6,
    )
    method = (
        "X is the sensitivity of voltages to reactive power. Buses are numbered depth first from the slack."
    )
    if len(buses) < size - 1:
        method += f" The maps show the {len(buses)} buses around the AVV bus: all {size - 1:,} would not fit."
    maps = _heat_maps(setup, buses, block(x.__matmul__, buses, size), block(x.solve, buses, size))
    return Analysis(method, [_grid_plot(setup), maps], [claim])


def _scale(label: str, values: Floats) -> Scale:
    low, high = np.nanmin(values), np.nanmax(values)
    levels = np.linspace(low, high if high > low else low + 1, len(_VIRIDIS))
    return Scale(label, list(zip(levels.tolist(), _VIRIDIS, strict=True)))


def _heat_maps(setup: Setup, buses: Indices, x_pu_per_kvar: Floats, inverse_kvar_per_pu: Floats) -> Plot:
    def nonzero(matrix: Floats) -> Floats:
        """Running sums leave rounding errors where two buses share no cable."""
        return np.where(matrix < 1e-12 * matrix.max(), np.nan, matrix)

    def panel(title: str, unit: str, shown: Floats) -> Panel:
        bus = Axis(f"Buses after number {buses[0]}")
        return Panel(bus, bus, scale=_scale(unit, shown), cells=Cells(shown, (), {}), height=330, title=title)

    panels = [
        panel("(a) X", "pu/kvar", nonzero(x_pu_per_kvar)),
        panel("(b) Magnitude of X⁻¹", "log₁₀ of kvar/pu", np.log10(nonzero(np.abs(inverse_kvar_per_pu)))),
    ]
    names = np.array(setup.case.grid.bus_names)[buses]
    data = pd.DataFrame(
        {
            "row": np.repeat(names, len(buses)),
            "column": np.tile(names, len(buses)),
            "x_pu_per_kvar": x_pu_per_kvar.ravel(),
            "inverse_kvar_per_pu": inverse_kvar_per_pu.ravel(),
        }
    )
    return Plot("01-sensitivities", "X and its inverse. White entries are zero.", panels, 2, data)


def _grid_plot(setup: Setup) -> Plot:
    grid, diagonal = setup.case.grid, setup.x.diagonal
    x, y = grid.positions.T
    buses = pd.DataFrame(
        {"parent": grid.tree.parent, "position_x": x, "position_y": y, "x_ii_pu_per_kvar": diagonal},
        index=pd.Index(grid.bus_names, name="bus"),
    )
    parent, avv_bus = grid.tree.parent[SLACK + 1 :], setup.case.avv_bus
    order = np.argsort(diagonal)  # Where buses overlap, the most sensitive stays visible.
    size = float(np.clip(70 / np.sqrt(len(buses)), 2, 10))

    def ring(label: str, bus: int, colour: str, marker: str) -> Trace:
        return Trace(label, x[[bus]], y[[bus]], colour, None, marker, size=16)

    series = [
        Trace(
            "", segments(x[SLACK + 1 :], x[parent]), segments(y[SLACK + 1 :], y[parent]), GREY, width=size / 7
        ),
        Trace("", x[order], y[order], size=size, values=diagonal[order]),
        ring("Slack", SLACK, BLACK, "square-open"),
        ring(f"AVV bus: {grid.bus_names[avv_bus]}", avv_bus, VERMILION, "circle-open"),
    ]
    panel = Panel(
        Axis(scale="map"), Axis(scale="map"), series, scale=_scale("Xᵢᵢ (pu/kvar)", diagonal), height=420
    )
    caption = f"The grid's {len(buses):,} buses, by how much their own reactive power moves their voltage."
    return Plot("01-grid", caption, [panel], data=buses.reset_index())


EXPERIMENT = Experiment("The grid and its sensitivities", _analyse)
