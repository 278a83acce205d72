"""Read a profile table in any of its layouts: one column for all buses, a column per bus, or a long table."""

import re
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from voltfed.arrays import Floats, Indices
from voltfed.errors import InputError
from voltfed.grid.model import Grid
from voltfed.profiles.connections import PHASE_COLUMNS
from voltfed.profiles.coverage import covering_series, known_samples
from voltfed.profiles.playback import Window
from voltfed.profiles.power import as_power
from voltfed.profiles.series import TimeSeries
from voltfed.profiles.source import Source
from voltfed.profiles.stated_units import read_values
from voltfed.profiles.time_columns import read_times
from voltfed.tables.names import loosely, unaccented
from voltfed.tables.numbers import is_number
from voltfed.tables.reading import read_table
from voltfed.tables.table import BUS_COLUMNS, Table, split_unit
from voltfed.tables.unit_names import split_quantity, unit_in, without_unit

_INCIDENTAL = re.compile(
    r"\b(costs?|price|kosten|preis|prijs|prix|cout|coste|costo|precio|status|quality|qualitat|temp\w*|voltage|"
    r"spannung|id|ean|mprn|mpan|serial|\w+nummer|k?varh?)\b"
)


@dataclass(frozen=True, eq=False)
class Measured:
    series: TimeSeries
    """Over the run's window: in kW, or as a share of each unit's size if `relative`."""
    names: list[str]
    buses: Indices | None
    """The bus of each column, or nothing if one column serves all."""
    phases: list[str]
    """Those that each column names after its bus, or empty."""
    peaks: Floats
    """Each column's highest value in the whole file."""
    unit: str
    relative: bool


def read_measured(source: Source, grid: Grid, start: datetime, window: Window) -> Measured:
    table = _with_phases_in_names(
        read_table(source.path, source.settings.code_page, source.sheet, source.key("sheet")), grid
    )
    source.notes.extend(table.notes)
    bus_column = table.find(BUS_COLUMNS)
    names, owner = _owners(table, bus_column, grid)
    time_columns, times_us, stamped_at_end = read_times(table, source, start, owner)
    columns = _value_columns(table, source, grid, [*time_columns, bus_column])

    if bus_column is not None and len(columns) > 1:
        raise InputError(f"{source.path}: set {source.key('column')} to one of {table.titles(columns)}.")
    places = _header_places(table, columns, source, grid) if bus_column is None else None
    titles = [_beyond_bus(table.header[column], grid) for column in columns]
    values, unit_name = read_values(table, columns, titles, source)

    if bus_column is not None:
        rows = np.split(np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner))[:-1])
        places = [
            grid.place(name, table.place(r[0], bus_column)) for name, r in zip(names, rows, strict=True)
        ]
        parts, titles = [(times_us[r], values[r, 0], table.lines[r]) for r in rows], titles * len(rows)
    else:
        names = [table.title(column) for column in columns]
        parts = [(times_us, column, table.lines) for column in values.T]
    samples = {
        name: known_samples(f"{source.path}, {name!r}", *part)
        for name, part in zip(names, parts, strict=True)
    }

    unit = source.units[unit_name]
    samples = as_power(samples, dict(zip(names, titles, strict=True)), unit, stamped_at_end, window, source)
    series = covering_series(samples, unit.per_interval, window, source)
    peaks = np.array([part.values.max() for part in samples.values()]) * unit.factor
    buses = None if places is None else np.array([bus for bus, _ in places])
    phases = [named for _, named in places or ()]
    series = TimeSeries(series.times_us, series.values * unit.factor)
    return Measured(series, names, buses, phases, peaks, unit_name, unit.relative)


def named_buses(source: Source, grid: Grid) -> list[int]:
    """The buses that a table has values for, without reading those or judging it."""
    table = read_table(source.path, source.settings.code_page, source.sheet, source.key("sheet"))
    if (bus_column := table.find(BUS_COLUMNS)) is not None:
        names = set(table.cells[:, bus_column].tolist())
    else:
        names = set() if source.column else {_bus_name(title, grid) for title in table.header}
    return [bus for bus, _ in filter(None, map(grid.locate, names))]


def _with_phases_in_names(table: Table, grid: Grid) -> Table:
    """A long table may give the phase a column of its own."""
    bus, phase = table.find(BUS_COLUMNS), table.find(PHASE_COLUMNS)
    if bus is None or phase is None or not grid.phasing:
        return table
    cells = table.cells.astype(object)
    cells[:, bus] = [f"{name}.{named}" if named else name for name, named in cells[:, [bus, phase]]]
    header = tuple(title for column, title in enumerate(table.header) if column != phase)
    return replace(table, header=header, cells=np.delete(cells, phase, axis=1))


def _bus_name(title: str, grid: Grid) -> str:
    names = (title, split_unit(title)[0], without_unit(title))
    return next((name for name in names if grid.locate(name) is not None), names[1])


def _beyond_bus(title: str, grid: Grid) -> str:
    """What a title says besides a bus's name, in which "W" or "Total" means nothing."""
    name = _bus_name(title, grid)
    return title if grid.locate(name) is None else title.removeprefix(name).strip()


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
    text = [i for i in columns if grid.locate(table.header[i]) is None and not _holds_values(table, i)]
    if 0 < len(text) < len(columns):
        source.note(f"the columns {table.titles(text)} hold no numbers, and are not used.")
        columns = [column for column in columns if column not in text]
    if not columns:
        raise InputError(f"{source.path}: there are times, but no values.")
    incidental = [
        i
        for i in columns
        if _INCIDENTAL.search(unaccented(table.header[i]))
        and unit_in(table.header[i]) not in source.units
        and grid.locate(_bus_name(table.header[i], grid)) is None
    ]
    if len(incidental) == len(columns) - 1 > 0:
        source.note(
            f"the columns {table.titles(incidental)} hold neither power nor energy, and are not used."
        )
        columns = [column for column in columns if column not in incidental]
    return columns


def _holds_values(table: Table, column: int) -> bool:
    return any(is_number(cell) or split_quantity(cell) for cell in table.cells[:, column])


def _header_places(
    table: Table, columns: list[int], source: Source, grid: Grid
) -> list[tuple[int, str]] | None:
    titles = [table.title(column) for column in columns]
    names = [_bus_name(title, grid) for title in titles]
    if source.column or all(grid.locate(name) is None for name in names):
        if len(columns) == 1:
            return None
        raise InputError(
            f"{source.path}: none of the columns {table.titles(columns)} is a bus, such as "
            f"{grid.bus_names[-1]!r}. To use one of them for all buses, set {source.key('column')}."
        )
    if len(set(titles)) < len(titles):
        twice = next(title for title in titles if titles.count(title) > 1)
        raise InputError(f"{source.path}: there are two columns named {twice!r}.")
    return [grid.place(name, f"{source.path}, header") for name in names]
