"""Read a profile table in any of its layouts: one column for all buses, a column per bus, or a long table."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from voltfed.arrays import Floats, Indices
from voltfed.errors import InputError
from voltfed.grid.model import Grid
from voltfed.profiles.coverage import HOUR_US, covering_series
from voltfed.profiles.playback import Window
from voltfed.profiles.series import Series
from voltfed.profiles.source import Source
from voltfed.profiles.time_columns import read_times
from voltfed.tables.names import loosely
from voltfed.tables.numbers import holds_numbers
from voltfed.tables.reading import read_table
from voltfed.tables.table import BUS_COLUMNS, Table, plain, split_unit
from voltfed.tables.units import LOAD_UNITS, PV_UNITS, Unit, find_unit


@dataclass(frozen=True, eq=False)
class Measured:
    series: Series
    """Over the run's window: in kW, or as a share of each unit's size if `relative`."""
    names: list[str]
    buses: Indices | None
    """The bus of each column, or nothing if one column serves all."""
    peaks: Floats
    """Each column's highest value in the whole file."""
    unit: str
    relative: bool


def read_measured(source: Source, grid: Grid, start: datetime, window: Window) -> Measured:
    table = read_table(source.path, source.settings.code_page, source.sheet, source.key("sheet"))
    source.notes.extend(table.notes)
    bus_column = table.find(BUS_COLUMNS)
    names, owner = _owners(table, bus_column, grid)
    time_columns, times_us = read_times(table, source, start, owner)
    columns = _value_columns(table, source, grid, [*time_columns, bus_column])

    buses: Indices | None
    if bus_column is not None:
        if len(columns) > 1:
            raise InputError(f"{source.path}: set {source.key('column')} to one of {table.titles(columns)}.")
        values = source.numbers(table, columns)
        rows = np.split(np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner))[:-1])
        buses = np.array(
            [grid.index(name, table.place(r[0], bus_column)) for name, r in zip(names, rows, strict=True)]
        )
        samples = [(times_us[r], values[r, 0], table.lines[r]) for r in rows]
    else:
        names, buses = (
            [table.title(column) for column in columns],
            _header_buses(table, columns, source, grid),
        )
        samples = [(times_us, column, table.lines) for column in source.numbers(table, columns).T]

    series, intervals_us = covering_series(dict(zip(names, samples, strict=True)), window, source)
    titles = [table.header[column] for column in columns]
    name, unit = _unit([title for title in titles if grid.find(title) is None], source)
    if unit.per_interval and not intervals_us.all():
        raise InputError(f"{source.path}: a single value in {name} needs {source.key('interval')}.")
    factors = unit.factor * (HOUR_US / intervals_us if unit.per_interval else np.ones(len(names)))
    peaks = np.array([np.nanmax(column) for _, column, _ in samples]) * factors
    return Measured(
        Series(series.times_us, series.values * factors), names, buses, peaks, name, unit.relative
    )


def _owners(table: Table, bus_column: int | None, grid: Grid) -> tuple[list[str], Indices]:
    """The series that a long table holds, and the one that each row belongs to."""
    if bus_column is None:
        return [], np.zeros(len(table.cells), np.intp)
    cells: list[str] = table.cells[:, bus_column].tolist()
    # Two spellings of a name are one series. Two names of a merged bus are two.
    exact = {*grid.bus_names, *grid.aliases}
    spelled = {loosely(name): name for name in sorted(exact)}
    name_of = {
        cell: cell if cell in exact or grid.find(cell) is None else spelled[loosely(cell)]
        for cell in set(cells)
    }
    known: dict[str, int] = {}
    owner = [known.setdefault(name_of[cell], len(known)) for cell in cells]
    return list(known), np.array(owner, np.intp)


def _value_columns(table: Table, source: Source, grid: Grid, taken: list[int | None]) -> list[int]:
    if source.column:
        chosen = table.column(source.column, source.key("column"))
        if chosen in taken:
            raise InputError(f"{source.key('column')}: {source.column!r} holds times or buses, not values.")
        return [chosen]
    columns = [column for column in range(len(table.header)) if column not in taken]
    if len(columns) > 1 and columns[0] == 0 and not table.header[0] and any(table.header):
        source.note("the first column has no name, and is taken for row numbers.")
        columns = columns[1:]
    text = [i for i in columns if grid.find(table.header[i]) is None and not holds_numbers(table, i)]
    if 0 < len(text) < len(columns):
        source.note(f"the columns {table.titles(text)} hold no numbers, and are not used.")
        columns = [column for column in columns if column not in text]
    if not columns:
        raise InputError(f"{source.path}: there are times, but no values.")
    return columns


def _header_buses(table: Table, columns: list[int], source: Source, grid: Grid) -> Indices | None:
    titles = [table.title(column) for column in columns]
    names = [title if grid.find(title) is not None else split_unit(title)[0] for title in titles]
    if source.column or all(grid.find(name) is None for name in names):
        if len(columns) == 1:
            return None
        raise InputError(
            f"{source.path}: none of the columns {table.titles(columns)} is a bus, such as "
            f"{grid.bus_names[-1]!r}. To use one of them for all buses, set {source.key('column')}."
        )
    if len(set(titles)) < len(titles):
        twice = next(title for title in titles if titles.count(title) > 1)
        raise InputError(f"{source.path}: there are two columns named {twice!r}.")
    return np.array([grid.index(name, f"{source.path}, header") for name in names])


def _unit(titles: list[str], source: Source) -> tuple[str, Unit]:
    """The scenario's unit, else the one in the header, as in "P [kW]" or "p_kw", else the default."""
    units: Mapping[str, Unit] = PV_UNITS if source.kind == "pv" else LOAD_UNITS
    found = (find_unit(split_unit(title)[1] or plain(title).rpartition("_")[2], units) for title in titles)
    stated = sorted(set(filter(None, found)))
    for title in titles:
        text = split_unit(title)[1]
        if title.endswith("]") and not source.unit and not find_unit(text, units):
            raise InputError(
                f"{source.path}: {text!r} is none of {', '.join(units)}. Set {source.key('unit')}."
            )
    if len(stated) > 1:
        raise InputError(f"{source.path}: the columns are in different units: {' and '.join(stated)}.")
    if source.unit and stated and stated != [source.unit]:
        source.note(
            f"read in {source.unit}, as {source.key('unit')} says, though the header says {stated[0]}."
        )
    name = source.unit or next(iter(stated), "pu" if source.kind == "pv" else "kW")
    return name, units[name]
