"""Excel and Parquet. Their cells become text, so that one set of rules reads every format."""

import io
import warnings
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, time, timedelta

import numpy as np

from voltfed.errors import InputError, listing
from voltfed.tables.header import build_table
from voltfed.tables.names import loosely
from voltfed.tables.numbers import is_number
from voltfed.tables.table import TEXT, Row, Table, check_cells
from voltfed.tables.workbook import check_workbook


def read_excel(content: bytes, origin: str, sheet: str | None, key: str) -> Table:
    """Read the named sheet, or else the first with numbers. Formulas give their saved results."""
    import openpyxl

    try:
        check_workbook(content, f"{origin}: ")
        with warnings.catch_warnings(action="ignore"):  # It warns of styles that it does not know.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for page in book.worksheets:
                page.reset_dimensions()  # Some writers state them wrongly, which would cut rows off.
            pages = [page for page in book.worksheets if _holds_numbers(page.values)]
            titles = listing([repr(page.title) for page in pages])
            chosen = next(
                (page for page in pages if sheet is None or loosely(page.title) == loosely(sheet)), None
            )
            if chosen is None:
                raise InputError(
                    f"{key}: {origin} has no sheet {sheet!r}. It has {titles}."
                    if pages
                    else f"{origin}: found no rows of numbers."
                )
            rows = (
                Row(line, [_text(cell) for cell in row]) for line, row in enumerate(chosen.values, start=1)
            )
            table = build_table(rows, origin)
    except (zipfile.BadZipFile, zlib.error, OSError, KeyError, ValueError, SyntaxError) as error:
        raise InputError(
            f"{origin}: not a readable .xlsx workbook ({error}). Save it as .xlsx or CSV."
        ) from error
    if sheet is None and len(pages) > 1:
        note = f"{origin}: read the first of the sheets {titles}. {key} chooses another."
        return replace(table, notes=(*table.notes, note))
    return table


def read_parquet(content: bytes, origin: str) -> Table:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
        check_cells(origin, file.metadata.num_rows * file.metadata.num_columns)
        data = file.read(use_threads=False)
        columns = [np.array([_text(cell) for cell in column.to_pylist()], TEXT) for column in data.columns]
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{origin}: not a readable Parquet file ({error}).") from error
    if not data.num_rows or not columns:
        raise InputError(f"{origin}: found no rows of numbers.")
    # pandas gives this name to an index that has none.
    header = tuple("" if name.startswith("__index_level_") else name.strip() for name in data.column_names)
    return Table(origin, header, np.stack(columns, axis=1), np.arange(1, data.num_rows + 1))


def _holds_numbers(rows: Iterable[Iterable[object]]) -> bool:
    return any(is_number(_text(cell)) for row in rows for cell in row)


def _text(cell: object) -> str:
    if isinstance(cell, datetime | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        return str(cell.total_seconds())
    return "" if cell is None else str(cell).strip()
