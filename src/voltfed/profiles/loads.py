"""The power that the loads draw."""

import math
from dataclasses import replace

import numpy as np

from voltfed.arrays import Floats, Indices
from voltfed.errors import InputError, listing
from voltfed.grid.model import Grid
from voltfed.grid.phases import ALL_PHASES, CONNECTIONS, PHASES, Places, connection_of
from voltfed.grid.tree import Sensitivity
from voltfed.profiles.connections import customers, overlaps
from voltfed.profiles.measured import Measured, named_buses
from voltfed.profiles.series import Feed, Powers
from voltfed.profiles.source import Source
from voltfed.scenario.profiles import ProfileSettings

IMPLAUSIBLE_DROP_PU = 0.3
"""In the linear model. A resistive feeder's voltage collapses at 0.25."""


def measured_loads(measured: Measured, source: Source, grid: Grid) -> Powers:
    """Relative values scale the grid's own nominal loads."""
    places, columns, weights = (_by_phase if grid.phasing else _by_bus)(measured, source, grid)
    if measured.buses is None:
        kind = "connections" if grid.phasing else "buses"
        source.note(f"{measured.names[0]!r} gives the load at each of {len(places)} {kind}.")
    elif unloaded := [repr(grid.bus_names[bus]) for bus in np.setdiff1d(grid.loads.bus, measured.buses)]:
        source.note(f"it replaces the grid's loads, and has none for {listing(unloaded)}.")
    if not weights.any():
        raise InputError(
            f"{source.path}: loads in {measured.unit} scale the grid's own, but it has none there."
        )
    if idle := np.count_nonzero(weights == 0) + len(measured.names) - len(np.unique(columns)):
        source.note(f"{idle} of its buses have no load in the grid to scale.")

    active = Feed(measured.series, columns, places.bus, weights)
    _check_size(active, measured, source, grid)
    return Powers(
        places,
        active,
        replace(active, weight=weights * math.tan(math.acos(source.settings.load_power_factor))),
    )


def _by_bus(measured: Measured, source: Source, grid: Grid) -> tuple[Places, Indices, Floats]:
    """Where each load is, the column that it follows, and its factor on that."""
    consumers = grid.loads.select(grid.loads.p_kw >= 0)
    nominal_kw = np.bincount(consumers.bus, consumers.p_kw, len(grid.tree))
    buses = customers(grid).bus if measured.buses is None else measured.buses
    columns = np.zeros(len(buses), np.intp) if measured.buses is None else np.arange(len(buses))
    weights = nominal_kw[buses] / np.bincount(buses)[buses] if measured.relative else np.ones(len(buses))
    return Places(buses, np.full(len(buses), ALL_PHASES)), columns, weights


def _by_phase(measured: Measured, source: Source, grid: Grid) -> tuple[Places, Indices, Floats]:
    if measured.relative:
        consumers = grid.loads.select(grid.loads.p_kw > 0)
        if measured.buses is None:
            return consumers.places, np.zeros(len(consumers.bus), np.intp), consumers.p_kw
        columns, units, shares = overlaps(measured.buses, measured.phases, consumers.places)
        shares = shares / np.maximum(np.bincount(units, shares)[units], 1.0)
        return consumers.places.select(units), columns, shares * consumers.p_kw[units]
    if measured.buses is None:
        places = customers(grid)
        return places, np.zeros(len(places), np.intp), np.ones(len(places))

    rows = []
    for column, (bus, named) in enumerate(zip(measured.buses.tolist(), measured.phases, strict=True)):
        present = grid.phases_at(bus)
        parts = [named] if named else list(present) if grid.has_return(bus) else [present]
        if len(named) == 1 and not grid.has_return(bus):
            source.note("where a bus has no neutral, the loads of a, b and c are those of ab, bc and ca.")
            parts = [CONNECTIONS[len(PHASES) + PHASES.index(named)]]
            grid.require_phases(bus, parts[0], f"{source.path}, {measured.names[column]!r}")
        rows += [(bus, connection_of(part), column, len(parts)) for part in parts]
    buses, connections, columns, counts = np.array(rows, np.intp).T
    return Places(buses, connections), columns, 1 / counts


def watching_loads(grid: Grid, settings: ProfileSettings, added: Places) -> Grid:
    """By phase, only some buses have an agent. Those of a table's and of events' loads must be among them."""
    if grid.phasing is None:
        return grid
    watched = grid.phasing.watched.copy()
    watched[added.bus] = True
    if settings.load:
        watched[named_buses(Source.of("load", settings.load, settings), grid) or customers(grid).bus] = True
    return replace(grid, phasing=replace(grid.phasing, watched=watched))


def _check_size(active: Feed, measured: Measured, source: Source, grid: Grid) -> None:
    """Catch a wrong unit by the mean of all loads, and a logger's -9999 by each one's peak."""
    resistance = Sensitivity(grid.tree, grid.tree.r_pu_per_kw)
    magnitudes = np.abs(measured.series.values) * source.settings.load_scale
    mean_kw, peak_kw = (
        np.bincount(active.target, per_column[active.column] * active.weight, len(grid.tree)).astype(
            np.float64
        )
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
