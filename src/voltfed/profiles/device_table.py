"""What batteries and chargers have in common: a place and an inverter, from a table or drawn at random."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from voltfed.arrays import Floats, Indices, Mask
from voltfed.errors import InputError
from voltfed.grid.model import Grid
from voltfed.grid.phases import Places
from voltfed.grid.tree import SLACK
from voltfed.profiles.connections import PHASE_COLUMNS, customers
from voltfed.profiles.der_table import PREFIXES, RATING_COLUMNS, find_scaled, read_places
from voltfed.randomness import stream
from voltfed.scenario.devices import DeviceSettings
from voltfed.tables.numbers import parse_numbers, require_all
from voltfed.tables.reading import read_table
from voltfed.tables.table import BUS_COLUMNS, split_unit

_SHARE = {"": 1.0, "_pu": 1.0, "_%": 0.01, "_percent": 0.01}
_NUMBERS: Mapping[str, dict[str, float]] = {
    "power_kw": {f"{n}_{k}w": scale for n in ("power", "p") for k, scale in PREFIXES.items()},
    "energy_kwh": {f"{n}_{k}wh": scale for n in ("energy", "capacity") for k, scale in PREFIXES.items()},
    "rating_kva": RATING_COLUMNS,
    **{name: {name + unit: scale for unit, scale in _SHARE.items()} for name in ("soc", "efficiency")},
    **{name: {name: 1.0} for name in ("cost", "weight")},
}
"""The titles under which each may stand, and their factors."""


class DeviceData(NamedTuple):
    """One battery or charger, as the grid and the controllers see it."""

    bus: int
    connection: int
    power_kw: float
    rating_kva: float
    """0 if it has no reactive power."""
    cost: float = 1.0
    weight: float = 1.0


class DeviceTable:
    """A table with a row per battery or per stay. It notes the columns that nobody asked for."""

    def __init__(self, path: Path, section: str, settings: DeviceSettings, needed: Sequence[str]) -> None:
        self.table = read_table(path, settings.code_page, settings.sheet, f"{section}.sheet")
        self._section, self._decimal, self._needed = section, settings.decimal, needed
        self._used: set[int | None] = set()

    def __len__(self) -> int:
        return len(self.table.cells)

    def column(self, *names: str) -> int:
        """One that must be there."""
        if (column := self.table.find(names)) is None:
            raise self._lacks(names[0])
        self._used.add(column)
        return column

    def numbers(self, name: str, default: Floats | float | None = None, zero: bool = False) -> Floats:
        """Positive ones, or `zero` too. Without a `default`, no cell may be empty."""
        table, found = self.table, find_scaled(self.table, _NUMBERS[name])
        if found is None:
            if (bare := table.find([name.partition("_")[0]])) is not None:
                title = table.title(bare)
                problem = "a unit that is not known" if split_unit(title)[1] else "no unit"
                raise InputError(f"{table.origin}: the column {title!r} has {problem}. Call it {name!r}.")
            if default is None:
                raise self._lacks(name)
            return np.full(len(self), default)
        column, scale = found
        self._used.add(column)
        remedy = f'Set {self._section}.decimal to "." or ",".'
        values = scale * parse_numbers(table, [column], self._decimal, remedy)[:, 0]
        self.refuse(column, values < 0, "the value cannot be negative")
        self.refuse(column, (values == 0) & (not zero), "the value must be positive")
        if name in ("soc", "efficiency"):
            cause = f"the value is above 100%. It is a share, unless the column is called '{name} (%)'"
            self.refuse(column, values > 1, cause)
        if default is None:
            return require_all(table, column, values)
        return np.where(np.isnan(values), default, values)

    def units(self, grid: Grid, kva_per_kw: float) -> list[DeviceData]:
        """`kva_per_kw` gives the rating where none is stated."""
        bus_column = self.column(*BUS_COLUMNS)
        phase_column = self.table.find(PHASE_COLUMNS) if grid.phasing else None
        self._used.add(phase_column)
        places = read_places(self.table, bus_column, phase_column, grid)
        self.refuse(bus_column, at_slack(places, grid), "this bus is a slack, where no voltage would change")
        power_kw = self.numbers("power_kw")
        rating_kva = self.numbers("rating_kva", kva_per_kw * power_kw, zero=True)
        power_kw = np.where(rating_kva > 0, np.minimum(power_kw, rating_kva), power_kw)
        costs = (self.numbers(name, 1.0) for name in ("cost", "weight"))
        columns = (places.bus, places.connection, power_kw, rating_kva, *costs)
        return list(map(DeviceData, *(column.tolist() for column in columns)))

    def refuse(self, column: int, wrong: Mask, cause: str) -> None:
        if wrong.any():
            raise InputError(f"{self.table.place(int(wrong.argmax()), column)}: {cause}.")

    def notes(self) -> list[str]:
        table, notes = self.table, list(self.table.notes)
        if unused := [column for column in range(len(table.header)) if column not in self._used]:
            notes.append(f"{table.origin}: the columns {table.titles(unused)} are not used.")
            if table.find(PHASE_COLUMNS) in unused:
                notes.append(f"{table.origin}: this run is balanced. grid.phases = 3 uses the phases.")
        return notes

    def _lacks(self, name: str) -> InputError:
        titles = self.table.titles(range(len(self.table.header)))
        return InputError(
            f"{self.table.origin}: there is no column {name!r}. {self._section}.file needs "
            f"{', '.join(self._needed)}, and has {titles}."
        )


def at_slack(places: Places, grid: Grid) -> Mask:
    chosen: Mask = (places.bus == SLACK) | grid.tree.is_slack[places.bus]
    return chosen


def own_loads(grid: Grid, chosen: Mask, key: str, what: str) -> Indices:
    """These of the grid's loads, which are to become devices. Any at a slack stay loads."""
    loads = np.flatnonzero(chosen & ~at_slack(grid.loads.places, grid))
    if not len(loads):
        raise InputError(f"{key}: the grid has no {what}.")
    return loads


def drawn_units(
    share: float, power_kw: float, rating_kva: float, grid: Grid, seed: int, purpose: str
) -> list[DeviceData]:
    """At least one. A larger share keeps the customers of a smaller one."""
    places = customers(grid)
    places = places.select(~at_slack(places, grid))
    order = stream(seed, purpose).permutation(len(places))
    places = places.select(np.sort(order[: max(round(share * len(places)), 1)]))
    return [
        DeviceData(bus, connection, power_kw, rating_kva)
        for bus, connection in zip(places.bus.tolist(), places.connection.tolist(), strict=True)
    ]
