"""Turn cells into numbers. The decimal mark is taken from the evidence, and never guessed."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from voltfed.arrays import Floats
from voltfed.errors import InputError
from voltfed.tables.table import Cells, Table

MISSING = frozenset({"", "-", "--", "nan", "na", "n/a", "#n/a", "#nv", "null", "none"})

_TIDY = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "'": " ", "\u2019": " "})
_NUMBER = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([ {group}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?", re.I | re.A
    )
    for mark, group in (".,", ",.")
}


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell.translate(_TIDY)) for pattern in _NUMBER.values())


def parse_numbers(table: Table, columns: Sequence[int], mark: str | None, remedy: str) -> Floats:
    """Return these columns, with NaN for missing cells. `remedy` tells how to state the decimal mark."""
    cells: Cells = table.cells[:, list(columns)]
    if mark == "." or (mark is None and table.delimiter != ";"):
        with suppress(ValueError):
            values = np.where(cells == "", "nan", cells).astype(np.float64)
            if not np.isinf(values).any() and not np.strings.count(cells, "_").any():
                return values

    # Measurements repeat, so each spelling is looked at once.
    spellings: dict[str, int] = {}
    indices = np.fromiter(
        (spellings.setdefault(cell, len(spellings)) for cell in cells.flat), np.intp, cells.size
    )

    def fault(cell: str, cause: str) -> InputError:
        row, column = divmod(int(np.argmax(indices == spellings[cell])), len(columns))
        return InputError(f"{table.place(row, columns[column])}: {cell!r} {cause}")

    readings = {
        cell: {m: _read(cell, m) for m in ".,"} for cell in spellings if cell.casefold() not in MISSING
    }
    mark = mark or _evident_mark(table, list(readings.values()))
    numbers = np.full(len(spellings), np.nan)
    for cell, reading in readings.items():
        if mark is None and reading["."] != reading[","]:
            raise fault(cell, f"could be {reading['.']:g} or {reading[',']:g}. {remedy}")
        if (number := reading[mark or "."]) is None:
            mixed = f" with {mark!r} as the decimal mark. {remedy}" if any(reading.values()) else "."
            raise fault(cell, f"is not a number{mixed}")
        numbers[spellings[cell]] = number
    return numbers[indices].reshape(cells.shape)


def require_all(table: Table, column: int, values: Floats) -> Floats:
    """Return one column's numbers, of which none may be missing."""
    if (missing := np.isnan(values)).any():
        raise InputError(f"{table.place(int(missing.argmax()), column)}: the value is missing.")
    return values


def _read(cell: str, mark: str) -> float | None:
    cell = cell.translate(_TIDY)
    if not _NUMBER[mark].fullmatch(cell):
        return None
    number = float(cell.replace(" ", "").replace("," if mark == "." else ".", "").replace(",", "."))
    return number if np.isfinite(number) else None


def _evident_mark(table: Table, readings: list[dict[str, float | None]]) -> str | None:
    """A cell such as "0,5" or "1,234.5" has only one reading, and settles those such as "1,234"."""
    votes = {
        mark: sum(reading[mark] is not None and reading[other] is None for reading in readings)
        for mark, other in (".,", ",.")
    }
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    # Otherwise accept the mark that goes with the delimiter, unless it would make a cell a thousand-fold.
    usual, other = (",", ".") if table.delimiter == ";" else (".", ",")
    return usual if all(abs(r[usual] or 0) <= abs(r[other] or 0) for r in readings) else None
