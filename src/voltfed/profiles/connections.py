"""The phases that a DER or a load is connected to, on a grid by phase."""

from collections.abc import Sequence

import numpy as np

from voltfed.arrays import Floats, Indices
from voltfed.errors import InputError
from voltfed.grid.model import Grid
from voltfed.grid.phases import CONNECTIONS, PHASES, Places, connection_of, phases_named

PHASE_COLUMNS = ("phase", "phases")


def der_connection(grid: Grid, bus: int, stated: str, where: str) -> int:
    """A DER whose phases are not stated has all of its bus's."""
    phases = phases_named(stated) if stated.strip() else grid.phases_at(bus)
    if phases is None:
        raise InputError(f"{where}: {stated!r} is not a phase. Expected a, b, c, a pair such as ab, or abc.")
    grid.require_phases(bus, phases, where)
    if len(phases) == 1 and not grid.has_return(bus):
        raise InputError(
            f"{where}: bus {grid.bus_names[bus]!r} has no neutral. Connect the DER to two phases, or three."
        )
    return connection_of(phases)


def customers(grid: Grid) -> Places:
    """Where the grid has loads, or else each bus of its lowest voltage level."""
    if (consuming := grid.loads.p_kw >= 0).any():
        return grid.loads.select(consuming).places.distinct()[0]
    buses = np.flatnonzero(grid.lowest_level)
    return Places(buses, np.array([connection_of(grid.phases_at(bus)) for bus in buses.tolist()], np.intp))


def overlaps(buses: Indices, phases: Sequence[str], units: Places) -> tuple[Indices, Indices, Floats]:
    """Each column and unit that meet, and the unit's share on the column's phases, or on its bus."""
    at_bus: dict[int, list[int]] = {}
    for unit, bus in enumerate(units.bus.tolist()):
        at_bus.setdefault(bus, []).append(unit)
    found = []
    for column, (bus, named) in enumerate(zip(buses.tolist(), phases, strict=True)):
        own = {unit: CONNECTIONS[units.connection[unit]] for unit in at_bus.get(bus, ())}
        exact = {unit: connection for unit, connection in own.items() if connection == named}
        for unit, connection in (exact or own).items():
            if shared := set(connection) & set(named or PHASES):
                found.append((column, unit, len(shared) / len(connection)))
    columns, chosen, shares = np.array(found).reshape(-1, 3).T
    return columns.astype(np.intp), chosen.astype(np.intp), shares
