"""Read a table, in the format that the file's first bytes show."""

from pathlib import Path

from voltfed.arrays import Floats
from voltfed.errors import InputError
from voltfed.tables.binary import read_excel, read_parquet
from voltfed.tables.delimited import split_rows
from voltfed.tables.header import build_table, is_comment
from voltfed.tables.numbers import is_number, parse_numbers, require_all
from voltfed.tables.table import Row, Table
from voltfed.tables.text import decode, read_bytes, read_text


def read_table(path: Path, code_page: str = "cp1252", sheet: str | None = None, sheet_key: str = "") -> Table:
    content, origin = read_bytes(path), str(path)
    if content.startswith(b"PAR1") and b"\x15" in content[:8]:
        return read_parquet(content, origin)
    if content.startswith(b"PK\x03\x04"):
        return read_excel(content, origin, sheet, sheet_key)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{origin}: this is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    text, encoding = decode(content, origin, code_page)
    if encoding == code_page:
        origin += f" (read with code_page = {code_page!r})"  # The likely cause of a garbled name.
    delimiter, rows = split_rows(text, origin)
    return build_table(rows, origin, delimiter)


def read_rows(path: Path) -> tuple[str, list[Row]]:
    """The delimiter and the rows that hold something, of a table with no numbers to find its header by."""
    delimiter, rows = split_rows(read_text(path), str(path))
    return delimiter, [row for row in rows if any(map(str.strip, row.cells)) and not is_comment(row.cells[0])]


def read_numbers(path: Path, column: str | None) -> Floats:
    """Read one column of numbers, none missing. It needs no name if no other holds numbers."""
    table = read_table(path)
    numeric = [i for i in range(len(table.header)) if any(map(is_number, table.cells[:, i]))]
    if column is None and len(numeric) != 1:
        raise InputError(f"{path}: name the column to read, of {table.titles(range(len(table.header)))}.")
    index = numeric[0] if column is None else table.column(column, "column")
    values = parse_numbers(table, [index], None, "Write the numbers with a decimal point and no grouping.")
    return require_all(table, index, values[:, 0])
