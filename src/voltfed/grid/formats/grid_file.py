"""Tell the formats of grid files apart by their content."""

import json
from dataclasses import replace

from voltfed.errors import InputError
from voltfed.grid.formats.pandapower.excel_file import read_workbook
from voltfed.grid.formats.pandapower.json_file import is_pandapower, read_pandapower
from voltfed.grid.formats.pgm.json_file import is_pgm, read_pgm
from voltfed.grid.formats.raw import RawGrid
from voltfed.tables.text import decode

_EXPECTED = "Expected what pandapower's to_json or to_excel, or power-grid-model's json_serialize writes."


def read_grid_file(content: bytes, phases: int = 1) -> RawGrid:
    try:
        return (
            read_workbook(content, phases)
            if content.startswith(b"PK\x03\x04")
            else _read_text(content, phases)
        )
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        # The readers name the faults that real files have. This is for structure that no tool writes.
        raise InputError(f"the grid is malformed ({error!r}). {_EXPECTED}") from error


def _read_text(content: bytes, phases: int) -> RawGrid:
    try:
        text, encoding = decode(content, "")
    except InputError:
        raise InputError(f"this is neither text nor an .xlsx workbook. {_EXPECTED}") from None
    raw = _read_json(text, phases)
    if encoding.startswith("utf"):
        return raw
    return replace(raw, notes=(*raw.notes, f"The file is not UTF-8, so names were read as {encoding}."))


def _read_json(text: str, phases: int) -> RawGrid:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not JSON ({error}). {_EXPECTED}") from error
    for recognises, read in ((is_pandapower, read_pandapower), (is_pgm, read_pgm)):
        if isinstance(document, dict) and recognises(document):
            return read(document, phases)
    raise InputError(f"this JSON holds no grid. {_EXPECTED}")
