"""Refuse a workbook that would take minutes to read, before it is parsed."""

import io
import re
import zipfile

from voltfed.errors import InputError
from voltfed.tables.table import MAX_CELLS, MAX_SHEET_ROWS
from voltfed.tables.text import MAX_FILE_BYTES

_FAR_ROW = re.compile(rb""" r=["'](\d{7,})""")
_FAR_COLUMN = re.compile(rb""" r=["']([A-Z]{3})(\d+)""")


def check_workbook(content: bytes, place: str = "") -> None:
    """A reader walks over every empty row and cell before the last one that a sheet mentions."""
    from openpyxl.utils import column_index_from_string

    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(part.file_size for part in archive.infolist()) > MAX_FILE_BYTES:
        raise InputError(f"{place}unpacked, it is larger than the limit of {MAX_FILE_BYTES // 2**20} MB.")
    for name in archive.namelist():
        if b"sheetData" not in (xml := archive.read(name)):
            continue
        rows = sum(xml.count(tag) for tag in (b"<row ", b"<row>", b"<row/", b":row ", b":row/"))
        if rows > MAX_SHEET_ROWS or any(int(row[1]) > MAX_SHEET_ROWS for row in _FAR_ROW.finditer(xml)):
            raise InputError(
                f"{place}a sheet has more than the limit of {MAX_SHEET_ROWS:,} rows, empty ones included. "
                "Copy the cells that hold something into a new workbook."
            )
        last_columns = {cell[2]: cell[1] for cell in _FAR_COLUMN.finditer(xml)}
        if sum(column_index_from_string(column.decode()) for column in last_columns.values()) > MAX_CELLS:
            raise InputError(
                f"{place}a sheet has more than the limit of {MAX_CELLS:,} cells, empty ones included. "
                "Copy the cells that hold something into a new workbook."
            )
