"""Read a table with a row per DER."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from voltfed.arrays import Floats
from voltfed.errors import InputError
from voltfed.grid.model import Grid
from voltfed.grid.phases import Places, phases_named
from voltfed.grid.tree import SLACK
from voltfed.profiles.connections import PHASE_COLUMNS, der_connection
from voltfed.scenario.profiles import DerSettings
from voltfed.tables.numbers import parse_numbers, require_all
from voltfed.tables.reading import read_table
from voltfed.tables.table import BUS_COLUMNS, Table, plain

PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3}
_PV_COLUMNS = {
    f"{n}_{k}w{peak}": scale for n in ("pv", "p") for k, scale in PREFIXES.items() for peak in ("", "p")
}
RATING_COLUMNS = {f"{n}_{k}va": scale for n in ("rating", "s", "sn") for k, scale in PREFIXES.items()}


class DerList(NamedTuple):
    """A value per DER."""

    places: Places
    pv_kw: Floats
    rating_kva: Floats
    cost: Floats
    notes: tuple[str, ...] = ()


def read_der_table(path: Path, settings: DerSettings, grid: Grid) -> DerList:
    table = read_table(path, settings.code_page, settings.sheet, "ders.sheet")
    bus_column = table.find(BUS_COLUMNS)
    columns = [find_scaled(table, names) for names in (_PV_COLUMNS, RATING_COLUMNS, {"cost": 1.0})]
    if bus_column is None or columns[0] is None:
        titles = table.titles(range(len(table.header)))
        raise InputError(f"{path}: a table of DERs needs the columns 'bus' and 'pv_kw', but has {titles}.")
    phase_column = table.find(PHASE_COLUMNS) if grid.phasing else None
    places = read_places(table, bus_column, phase_column, grid)
    buses = places.bus

    present = dict(filter(None, columns))
    numbers = parse_numbers(table, list(present), settings.decimal, 'Set ders.decimal to "." or ",".')
    values = dict(zip(present, (numbers * list(present.values())).T, strict=True))
    pv_kw, rating_kva, cost = (
        values[found[0]] if found else np.full(len(buses), np.nan) for found in columns
    )
    require_all(table, columns[0][0], pv_kw)
    for found, wrong in zip(columns, (pv_kw < 0, rating_kva < 0, cost <= 0), strict=True):
        if found and wrong.any():
            raise InputError(f"{table.place(int(wrong.argmax()), found[0])}: the value must be positive.")
    rating_kva = np.where(np.isnan(rating_kva), settings.oversize * pv_kw, rating_kva)

    notes = list(table.notes)
    if unused := [i for i in range(len(table.header)) if i not in (bus_column, phase_column, *present)]:
        notes.append(f"{path}: the columns {table.titles(unused)} are not used.")
        if table.find(PHASE_COLUMNS) in unused:
            notes.append(f"{path}: this run is balanced. grid.phases = 3 puts each DER on its phase.")
    if (at_slack := buses == SLACK).any():
        notes.append(
            f"{path}: left out {pv_kw[at_slack].sum():g} kW at the slack, where it changes no voltage."
        )
    return DerList(places, pv_kw, rating_kva, np.nan_to_num(cost, nan=1.0), tuple(notes))


def read_places(table: Table, bus_column: int, phase_column: int | None, grid: Grid) -> Places:
    rows = [_place(table, row, bus_column, phase_column, grid) for row in range(len(table.cells))]
    return Places(*np.array(rows, np.intp).reshape(-1, 2).T)


def _place(table: Table, row: int, bus_column: int, phase_column: int | None, grid: Grid) -> tuple[int, int]:
    where = table.place(row, bus_column)
    bus, phases = grid.place(table.cells[row, bus_column], where)
    if phase_column is not None and (stated := table.cells[row, phase_column].strip()):
        where = table.place(row, phase_column)
        if phases and phases != phases_named(stated):
            raise InputError(f"{where}: {stated!r} is not the phase that the bus's name gives, {phases}.")
        phases = stated
    return bus, der_connection(grid, bus, phases, where)


def find_scaled(table: Table, scales: dict[str, float]) -> tuple[int, float] | None:
    """Return the column with one of these names, and its factor to kW or kVA. "PV [kW]" is "pv_kw"."""
    names = [plain(title.translate(str.maketrans("[]()", "    "))) for title in table.header]
    names = [re.sub(r"(_[^_]+)\1$", r"\1", name) for name in names]  # A row of units repeats them.
    column = replace(table, header=tuple(names)).find(scales)
    return None if column is None else (column, scales[names[column]])
