"""The power that the loads draw."""

import math
from dataclasses import replace

import numpy as np

from voltfed.errors import InputError, listing
from voltfed.grid.model import Grid, Units
from voltfed.grid.tree import Sensitivity
from voltfed.profiles.measured import Measured
from voltfed.profiles.series import Feed, Signal
from voltfed.profiles.source import Source

IMPLAUSIBLE_DROP_PU = 0.3
"""In the linear model. A resistive feeder's voltage collapses at 0.25."""


def own_power(signal: Signal, units: Units) -> tuple[Feed, Feed]:
    """Active and reactive power."""
    return Feed(signal, units.p_shape, units.bus, units.p_kw), Feed(
        signal, units.q_shape, units.bus, units.q_kvar
    )


def measured_loads(measured: Measured, source: Source, grid: Grid) -> tuple[Feed, Feed]:
    """Active and reactive power. Relative values scale the grid's own nominal loads."""
    consumers = grid.loads.select(grid.loads.p_kw >= 0)
    nominal_kw = np.bincount(consumers.bus, consumers.p_kw, len(grid.tree))
    if measured.buses is None:
        buses = np.unique(consumers.bus) if len(consumers.bus) else np.flatnonzero(grid.lowest_level)
        columns = np.zeros(len(buses), np.intp)
        source.note(f"{measured.names[0]!r} gives the load at each of {len(buses)} buses.")
    else:
        buses, columns = measured.buses, np.arange(len(measured.buses))
        if unloaded := [repr(grid.bus_names[bus]) for bus in np.setdiff1d(grid.loads.bus, buses)]:
            source.note(f"it replaces the grid's loads, and has none for {listing(unloaded)}.")
    weights = nominal_kw[buses] / np.bincount(buses)[buses] if measured.relative else np.ones(len(buses))
    if not weights.any():
        raise InputError(
            f"{source.path}: loads in {measured.unit} scale the grid's own, but it has none there."
        )
    if not weights.all():
        source.note(f"{np.count_nonzero(weights == 0)} of its buses have no load in the grid to scale.")

    active = Feed(measured.series, columns, buses, weights)
    _check_size(active, measured, source, grid)
    return active, replace(active, weight=weights * math.tan(math.acos(source.settings.load_power_factor)))


def _check_size(active: Feed, measured: Measured, source: Source, grid: Grid) -> None:
    """Catch a wrong unit by the mean of all loads, and a logger's -9999 by each one's peak."""
    resistance = Sensitivity(grid.tree, grid.tree.r_pu_per_kw)
    magnitudes = np.abs(measured.series.values) * source.settings.load_scale
    mean_kw, peak_kw = (
        np.bincount(active.bus, per_column[active.column] * active.weight, len(grid.tree)).astype(np.float64)
        for per_column in (magnitudes.mean(axis=0), magnitudes.max(axis=0))
    )
    spikes_pu = resistance.diagonal * peak_kw
    if (resistance @ mean_kw).max() > IMPLAUSIBLE_DROP_PU:
        found = f"the loads average {mean_kw.sum():,.0f} kW in all"
    elif spikes_pu.max() > IMPLAUSIBLE_DROP_PU:
        bus = spikes_pu.argmax()
        found = f"the load at {grid.bus_names[bus]!r} reaches {peak_kw[bus]:,.0f} kW"
    else:
        return
    raise InputError(
        f"{source.path}: read in {measured.unit}, {found}, far more than this grid can carry. "
        f"Check {source.key('unit')} and profiles.load_scale."
    )
