"""The unit of a profile: the scenario's, else what the file states anywhere, else the default."""

import re
from dataclasses import replace

import numpy as np

from voltfed.arrays import Floats
from voltfed.errors import InputError
from voltfed.profiles.counters import seems_counted
from voltfed.profiles.source import Source
from voltfed.tables.names import unaccented
from voltfed.tables.numbers import MISSING, is_number
from voltfed.tables.table import Cells, Table, split_unit
from voltfed.tables.unit_names import UNIT_WORD, is_unit, split_quantity, unit_in, units_in

_OF_THE_VALUES = re.compile(
    rf"{UNIT_WORD}|\b(values?|data|readings|\w*werte|angaben|waarden|valeurs|valor(es|i)|v[ae]rd\w+|"
    r"arvot|wartosci)\b|\b(in|en|em|i|w) \(?(kilo|[km]?wh?\b)"
)
_OF_SOMETHING_ELSE = re.compile(
    r"peak|size|capacity|rat(ed|ing)|nomin|nenn|install|anlagen|contra[ct]|souscri|\bmax|total|\bsum|gesamt|"
    r"price|preis|prijs|prix|cost|tarif"
)
_ENERGY = re.compile(r"energ(y|ie|ia|i)\b")


def read_values(table: Table, columns: list[int], titles: list[str], source: Source) -> tuple[Floats, str]:
    """Return these columns' numbers and their unit. `titles` are theirs, without the names of buses."""
    table, beside = _units_in_cells(table, columns)
    values, stated, place = source.numbers(table, columns), _in_titles(titles, source), "the header"
    if beside is None and not stated:
        beside = _unit_column(table, columns)
    if beside is not None:
        values, stated = _in_one_unit(values, beside, source)
        place = "its rows"
    if source.unit:
        if stated and stated != source.unit:
            source.note(f"read in {source.unit}, as {source.key('unit')} says, though {place} says {stated}.")
        return values, source.unit
    stated = stated or _in_remarks(table, titles, source) or _assumed(titles, values, source)
    if stated not in source.units:
        raise _unknown(stated, source)
    return values, stated


def _unknown(text: str, source: Source) -> InputError:
    return InputError(
        f"{source.path}: {text!r} is none of {', '.join(source.units)}. Set {source.key('unit')}."
    )


def _in_titles(titles: list[str], source: Source) -> str | None:
    found = [unit_in(title) for title in titles]
    for title, unit in zip(titles, found, strict=True):
        if title.endswith("]") and not source.unit and unit not in source.units:
            raise _unknown(split_unit(title)[1], source)
    stated = sorted(set(filter(None, found)))
    if len(stated) > 1:
        raise InputError(f"{source.path}: the columns are in different units: {' and '.join(stated)}.")
    return next(iter(stated), None)


def _units_in_cells(table: Table, columns: list[int]) -> tuple[Table, Cells | None]:
    """Split cells such as "0.25 kWh" into the table with their numbers, and their units."""
    cells = table.cells[:, columns]
    first = next((cell for cell in cells.flat if cell.casefold() not in MISSING), "")
    if not split_quantity(first):
        return table, None
    numbers, units = table.cells.copy(), np.full_like(cells, "")
    for (row, i), cell in np.ndenumerate(cells):
        if parts := split_quantity(cell):
            numbers[row, columns[i]], units[row, i] = parts
    return replace(table, cells=numbers), units


def _unit_column(table: Table, columns: list[int]) -> Cells | None:
    """The column that gives each row's unit. Of several, the one that follows the values."""
    found = [
        i
        for i, cell in enumerate(table.cells[0].tolist())
        if i not in columns
        and not is_number(cell)
        and (
            is_unit(cell)
            or is_unit(split_unit(cell)[1])
            or (
                re.search(UNIT_WORD, unaccented(table.header[i]))
                and any(map(unit_in, set(table.cells[:, i])))
            )
        )
    ]
    return table.cells[:, [next((i for i in found if i > columns[0]), found[-1])]] if found else None


def _in_one_unit(values: Floats, beside: Cells, source: Source) -> tuple[Floats, str | None]:
    """Portals switch between W and kW from row to row."""
    beside = np.broadcast_to(beside, values.shape)
    names = {text: unit_in(text) or text for text in sorted(set(beside[~np.isnan(values)].tolist()))}
    stated = sorted(set(filter(None, names.values())))
    if len(stated) < 2:
        return values, next(iter(stated), None)
    units = [source.units.get(name) for name in names.values()]
    if None in units or len({(unit.relative, unit.per_interval) for unit in units if unit}) > 1:
        raise InputError(
            f"{source.path}: the rows are in different units: {' and '.join(map(repr, names))}. "
            "Keep the rows of one quantity."
        )
    common = source.unit if source.unit and source.unit in stated else stated[0]
    for text, name in names.items():
        values = np.where(
            beside == text, values * source.units[name].factor / source.units[common].factor, values
        )
    return values, common


def _in_remarks(table: Table, titles: list[str], source: Source) -> str | None:
    """A line that explains the column counts before one that speaks of all values."""
    names = "|".join(re.escape(unaccented(title)) for title in titles if title)
    of_column = re.compile(rf"[\W\d]*({names}) ?[:=.;(\[-]")
    explaining = [line for line in table.remarks if names and of_column.match(unaccented(line))]
    general = [
        line
        for line in table.remarks
        if (_OF_THE_VALUES.search(unaccented(line)) or any(map(is_unit, line.split(";"))))
        and not _OF_SOMETHING_ELSE.search(unaccented(line))
    ]
    for lines in (explaining, general):
        stated = sorted({unit for line in lines for unit in units_in(line) if unit in source.units})
        if len(stated) > 1:
            raise InputError(
                f"{source.path}: the text around the table names {' and '.join(stated)}. "
                f"Set {source.key('unit')} to the unit of the values."
            )
        if stated:
            source.note(
                f"read in {stated[0]}, as the text around the table says. {source.key('unit')} changes that."
            )
            return stated[0]
    return None


def _assumed(titles: list[str], values: Floats, source: Source) -> str:
    for title, column in zip(titles, values.T, strict=True):
        if seems_counted(title, column) or (source.kind == "load" and _ENERGY.search(unaccented(title))):
            raise InputError(
                f"{source.path}: {title!r} seems to be an energy, but has no unit. Set {source.key('unit')}."
            )
    unit = "pu" if source.kind == "pv" else "kW"
    source.note(f"it names no unit, so {unit} is assumed. {source.key('unit')} changes that.")
    return unit
