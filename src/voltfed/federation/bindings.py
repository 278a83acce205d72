"""The table that says which of a plant's own objects stand for each bus, and the keys that follow from it."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from voltfed.errors import InputError, listing
from voltfed.grid.model import Grid
from voltfed.grid.phases import PHASES
from voltfed.tables.reading import read_rows

_COLUMNS = ("bus", "node", "load")
_PROPERTIES = {"phasor": "voltage", "power": "constant_power", "supply": "measured_power"}


class Binding(NamedTuple):
    quantity: str
    bus: int
    phase: int
    object: str

    @property
    def info(self) -> str:
        """As GridLAB-D's `helics_msg` reads it from a key."""
        name = f"{_PROPERTIES[self.quantity]}_{PHASES[self.phase].upper()}"
        return json.dumps({"object": self.object, "property": name})


def read_bindings(path: Path, grid: Grid) -> list[Binding]:
    objects: dict[int, dict[str, str]] = {}
    loads: set[str] = set()
    for where, (name, node, load) in _rows(path):
        bus = grid.index(name, where)
        if not node:
            raise InputError(f"{where}: {name!r} needs a node.")
        if bus in objects or load in loads:
            raise InputError(f"{where}: {name if bus in objects else load!r} has a row above.")
        loads.update(filter(None, [load]))
        objects[bus] = {"phasor": node, "power": load, "supply": node if grid.tree.parent[bus] < 0 else ""}
    if missing := [repr(name) for bus, name in enumerate(grid.bus_names) if bus not in objects]:
        raise InputError(f"{path}: there is no row for {listing(missing)}.")
    return [
        Binding(quantity, bus, PHASES.index(phase), name)
        for bus in sorted(objects)
        for quantity, name in objects[bus].items()
        for phase in grid.phases_at(bus)
        if name
    ]


def _rows(path: Path) -> Iterator[tuple[str, list[str]]]:
    rows = iter(read_rows(path)[1])
    headers = ([cell.strip().lower() for cell in row.cells] for row in rows)
    titles = next((titles for titles in headers if all(titles.count(name) == 1 for name in _COLUMNS)), None)
    if titles is None:
        raise InputError(f"{path}: expected the columns {listing(_COLUMNS)}, once each.")
    for row in rows:
        where, cells = f"{path}, line {row.line}", dict(zip(titles, map(str.strip, row.cells), strict=False))
        if any(map(str.strip, row.cells[len(titles) :])):
            raise InputError(f"{where}: there are more cells than columns.")
        yield where, [cells.get(name, "") for name in _COLUMNS]
