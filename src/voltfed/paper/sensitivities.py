"""Experiment 1: the grid, X and its inverse."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import LogNorm

from voltfed.arrays import Floats, Indices
from voltfed.grid.tree import SLACK
from voltfed.paper.experiment import Experiment, Findings, Runs, at_most
from voltfed.paper.feeder_plot import draw_feeder
from voltfed.paper.setup import Setup
from voltfed.report.pages.page import Chart
from voltfed.report.plots import drawing


def block(multiply: Callable[[Floats], Floats], buses: Indices, size: int) -> Floats:
    """The rows and columns `buses` of a matrix that is known only by its products."""
    return np.array([multiply((np.arange(size) == bus).astype(float))[buses] for bus in buses])


def _analyse(setup: Setup, runs: Runs) -> Findings:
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
    return Findings(method, [_grid_chart(setup), maps], [claim])


def _heat_maps(setup: Setup, buses: Indices, x_pu_per_kvar: Floats, inverse_kvar_per_pu: Floats) -> Chart:
    figure, (left, right) = drawing.panels(1, 2, 3.0)
    first, last = buses[0] - 0.5, buses[-1] + 0.5
    maps = (
        (left, x_pu_per_kvar, "(a) X", "pu/kvar", None),
        (right, np.abs(inverse_kvar_per_pu), "(b) Magnitude of X⁻¹", "kvar/pu", LogNorm()),
    )
    for axes, matrix, title, unit, norm in maps:
        # Running sums leave rounding errors where two buses share no cable.
        shown = np.ma.masked_less(matrix, 1e-12 * matrix.max())
        colours = colormaps["viridis"].with_extremes(bad="white")
        image = axes.imshow(shown, colours, norm, extent=(first, last, last, first), interpolation="none")
        figure.colorbar(image, ax=axes, label=unit, shrink=0.85)
        axes.set(title=title, xlabel="Bus", ylabel="Bus")
        axes.grid(False)
    names = np.array(setup.case.grid.bus_names)[buses]
    data = pd.DataFrame(
        {
            "row": np.repeat(names, len(buses)),
            "column": np.tile(names, len(buses)),
            "x_pu_per_kvar": x_pu_per_kvar.ravel(),
            "inverse_kvar_per_pu": inverse_kvar_per_pu.ravel(),
        }
    )
    return Chart("01-sensitivities", "X and its inverse. White entries are zero.", figure, data)


def _grid_chart(setup: Setup) -> Chart:
    grid, diagonal = setup.case.grid, setup.x.diagonal
    x, y = grid.positions.T
    buses = pd.DataFrame(
        {"parent": grid.tree.parent, "position_x": x, "position_y": y, "x_ii_pu_per_kvar": diagonal},
        index=pd.Index(grid.bus_names, name="bus"),
    )
    figure, (axes,) = drawing.panels(1, 1, 3.6)
    dots = draw_feeder(axes, buses, grid.bus_names[setup.case.avv_bus], diagonal)
    figure.colorbar(dots, ax=axes, label="$X_{ii}$ (pu/kvar)")
    drawing.legend_above(figure)
    caption = f"The grid's {len(buses):,} buses, by how much their own reactive power moves their voltage."
    return Chart("01-grid", caption, figure, buses.reset_index())


EXPERIMENT = Experiment("The grid and its sensitivities", _analyse)
