"""What a communication graph is made from: a table of links, or the stations' positions."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from voltfed.arrays import Floats
from voltfed.errors import InputError, listing
from voltfed.grid.assembly.layout import place_buses
from voltfed.grid.model import Grid
from voltfed.network.topology import Pair
from voltfed.scenario.network import LinkOverride, LinkSettings
from voltfed.scenario.schema import Scenario
from voltfed.tables.numbers import parse_numbers, require_all
from voltfed.tables.reading import read_rows, read_table
from voltfed.tables.table import BUS_COLUMNS, Row, plain, split_unit

_EARTH_RADIUS_M = 6_371_000.0
# In 9,600 the comma may as well group thousands, so that is refused as no number.
_DECIMAL_COMMA = re.compile(r"(0,\d+|\d+,(\d{1,2}|\d{4,}))\s*[a-zµ]*")


def read_links(path: Path) -> dict[str, LinkOverride]:
    """A link per row, by its place. Further columns are keys of `[[network.links]]`, left open if empty."""
    delimiter, titles, rows = _rows_of_links(path)
    links = {}
    for row in rows:
        where, filled = f"{path}, line {row.line}", enumerate(map(str.strip, row.cells))
        cells = {titles.get(column): cell for column, cell in filled if cell}
        if None in cells or not {"from", "to"} <= cells.keys():
            raise InputError(f"{where}: a link needs 'from' and 'to', and each cell needs a column's name.")
        entry: dict[str | None, object] = {"between": (cells.pop("from"), cells.pop("to"))}
        for key, cell in cells.items():
            has_decimal_comma = delimiter != "," and _DECIMAL_COMMA.fullmatch(cell)
            entry[key] = cell.replace(",", ".") if has_decimal_comma else cell
        try:
            links[where] = LinkOverride.model_validate(entry, context={"folder": path.parent})
        except ValidationError as error:
            first = error.errors()[0]
            cause = first["msg"].removeprefix("Value error, ")
            raise InputError(": ".join([where, *map(str, first["loc"][:1]), f"{cause}."])) from None
    return links


def _rows_of_links(path: Path) -> tuple[str, dict[int, str], list[Row]]:
    delimiter, rows = read_rows(path)
    keys = [str(field.alias) for field in LinkSettings.model_fields.values()]
    for below, row in enumerate(rows[:-1], start=1):
        titles = {column: plain(cell.strip()) for column, cell in enumerate(row.cells) if cell.strip()}
        names = list(titles.values())
        if {"from", "to"} <= set(names):
            if odd := [name for name in names if name not in ("from", "to", *keys) or names.count(name) > 1]:
                raise InputError(
                    f"{path}: the column {odd[0]!r} is unknown or repeated. "
                    f"Beside 'from' and 'to' there may be {', '.join(keys)}."
                )
            return delimiter, titles, rows[below:]
    raise InputError(f"{path}: a table of links needs the columns 'from' and 'to', and rows below them.")


def pairs_in_range(
    scenario: Scenario, grid: Grid, stations: Mapping[int, str], find: Callable[[str, str], int]
) -> list[Pair]:
    """`find` turns a name, and the place where it stands, into a station."""
    from scipy.spatial import KDTree

    settings = scenario.network.graph
    assert settings is not None
    assert settings.range_m is not None
    positions_m = station_positions_m(scenario, grid, stations, find)
    order = list(positions_m)
    near = KDTree(list(positions_m.values())).query_pairs(settings.range_m)
    return [(order[first], order[second]) for first, second in near]


def station_positions_m(
    scenario: Scenario, grid: Grid, stations: Mapping[int, str], find: Callable[[str, str], int]
) -> dict[int, Floats]:
    settings = scenario.network.graph
    if settings and settings.positions:
        origin, positions_m = str(settings.positions), _read_positions_m(settings.positions, find)
    else:
        origin, positions_m = "the grid", dict(enumerate(grid_positions_m(grid, grid_unit(scenario))))
    if missing := [repr(name) for station, name in stations.items() if station not in positions_m]:
        raise InputError(f"network.graph.positions: {origin} has no position for {listing(missing)}.")
    return {station: positions_m[station] for station in stations}


def grid_unit(scenario: Scenario) -> str | None:
    """Of the grid's own coordinates, if it is known."""
    stated = scenario.network.graph.grid_coordinates if scenario.network.graph else None
    return stated or ("degrees" if scenario.grid.simbench else None)


def grid_positions_m(grid: Grid, unit: str | None) -> Floats:
    if np.array_equal(grid.positions, place_buses(grid.tree, np.full_like(grid.positions, np.nan))):
        raise InputError("network.graph: the grid has no coordinates, so a mesh or a radio needs positions.")
    if unit is None:
        raise InputError(
            'network.graph: a mesh needs positions, or grid_coordinates = "metres" or "degrees".'
        )
    return grid.positions if unit == "metres" else _on_earth_m(grid.positions, "network.graph")


def _read_positions_m(path: Path, find: Callable[[str, str], int]) -> dict[int, Floats]:
    table = read_table(path)
    names = table.find((*BUS_COLUMNS, "name"))
    flat = [table.find((axis, f"{axis}_m")) for axis in "xy"]
    angles = [table.find(("lon", "longitude")), table.find(("lat", "latitude"))]
    columns = [column for column in (flat if None in angles else angles) if column is not None]
    titles = table.titles(range(len(table.header)))
    if names is None or len(columns) < 2:
        raise InputError(f"{path}: expected the columns 'bus' and 'x', 'y' or 'lon', 'lat', not {titles}.")
    if None in angles and any(split_unit(table.header[column])[1] not in ("", "m") for column in columns):
        raise InputError(f"{path}: x and y must be in m, but the columns are {titles}.")
    values = parse_numbers(table, columns, None, "Write the numbers with a decimal point and no grouping.")
    points = np.column_stack([require_all(table, c, values[:, i]) for i, c in enumerate(columns)])
    positions_m: dict[int, Floats] = {}
    for row, point_m in enumerate(points if None in angles else _on_earth_m(points, str(path))):
        name, where = table.cells[row, names], table.place(row, names)
        if not np.array_equal(positions_m.setdefault(find(name, where), point_m), point_m):
            raise InputError(f"{where}: {name!r} has another position above.")
    return positions_m


def _on_earth_m(degrees: Floats, where: str) -> Floats:
    """Points in space. Over a radio's range, the straight line between two is as long as the way."""
    if (np.abs(degrees) > (360, 90)).any():
        raise InputError(f"{where}: the coordinates are not longitudes and latitudes in degrees.")
    lon, lat = np.radians(degrees).T
    directions = np.column_stack((np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)))
    return np.asarray(_EARTH_RADIUS_M * directions, dtype=np.float64)
