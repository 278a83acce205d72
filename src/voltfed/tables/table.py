"""A table of text cells that remembers where each came from."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from voltfed.arrays import Indices
from voltfed.errors import InputError, listing, suggestion
from voltfed.tables.names import loosely

Cells = NDArray[Any]
"""An array of `TEXT`."""
TEXT = np.dtypes.StringDType()
MAX_CELLS = 50_000_000
MAX_SHEET_ROWS = 2**20
"""As in Excel. A text file may be longer, but may have no more empty rows than this."""
BUS_COLUMNS = ("bus", "bus_name", "bus_id", "node")

_BRACKETED = re.compile(r"(.*?)\s*[\[(]([^\[\]()]*)[\])]")


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True, eq=False)
class Table:
    origin: str
    header: tuple[str, ...]
    """Empty strings where a column has no name."""
    cells: Cells
    """Without surrounding space."""
    lines: Indices
    """For each row, its number in the file."""
    delimiter: str = ""
    notes: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    """The lines above and below the table, and its comments, with ";" between cells."""

    def title(self, column: int) -> str:
        return self.header[column] or f"column {column + 1}"

    def titles(self, columns: Iterable[int]) -> str:
        return listing([repr(self.title(column)) for column in columns], most=12)

    def place(self, row: int, column: int) -> str:
        return f"{self.origin}, line {self.lines[row]}, {self.title(column)!r}"

    def find(self, names: Collection[str]) -> int | None:
        """Return the column that has one of these names, which are in lower case with "_" for spaces."""
        return self._only([i for i, name in enumerate(self.header) if plain(split_unit(name)[0]) in names])

    def column(self, name: str, key: str) -> int:
        """Return the column that a key names. Case, spacing and the unit count only to tell two apart."""
        titles = [self.title(i) for i in range(len(self.header))]
        for form in (str, loosely, lambda title: plain(split_unit(title)[0])):
            found = self._only([i for i, title in enumerate(titles) if form(title) == form(name)])
            if found is not None:
                return found
        hint = suggestion(name, titles) or f" It has {self.titles(range(len(titles)))}."
        raise InputError(f"{key}: {self.origin} has no column {name!r}.{hint}")

    def _only(self, columns: list[int]) -> int | None:
        if len(columns) > 1:
            raise InputError(f"{self.origin}: the columns {self.titles(columns)} mean the same. Rename one.")
        return columns[0] if columns else None


def split_unit(title: str) -> tuple[str, str]:
    """Turn "GHI [W/m2]" into ("GHI", "W/m2"). The unit is empty if there are no brackets."""
    match = _BRACKETED.fullmatch(title)
    return (match[1], match[2].strip()) if match else (title, "")


def plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", loosely(name))


def check_cells(origin: str, count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(f"{origin}: the table has more than the limit of {MAX_CELLS:,} cells.")
