"""Tell the formats of grid files apart by their content."""

import json
import re
from dataclasses import replace

from voltfed.errors import InputError
from voltfed.grid.formats.pandapower.excel_file import read_workbook
from voltfed.grid.formats.pandapower.json_file import is_pandapower, read_pandapower
from voltfed.grid.formats.pgm.json_file import is_pgm, msgpack_as_json, read_pgm
from voltfed.grid.formats.raw import RawGrid
from voltfed.tables.text import decode

_EXPECTED = (
    "Expected an OpenDSS feeder, a MATPOWER case, or what pandapower's to_json or to_excel, "
    "or power-grid-model's json_serialize writes."
)
_TO_BE_CONVERTED = {
    rb"\x80[\x02-\x05]": "this is a pickle, which could run code. If you trust it, convert it with "
    "pandapower.to_json(pandapower.from_pickle(FILE), 'grid.json').",
    rb"SQLite format": "this is a database. Convert it with "
    "pandapower.to_json(pandapower.from_sqlite(FILE), 'grid.json').",
    rb"MATLAB \d": "this is a MAT file. In MATPOWER, savecase('grid.m', loadcase('FILE')) writes it as text.",
}
_MSGPACK = re.compile(rb"\x85\xa7version")
_MATPOWER = re.compile(r"^[ \t]*(function\b|mpc\.)", re.MULTILINE)


def read_grid_file(content: bytes, phases: int = 1) -> RawGrid:
    for start, advice in _TO_BE_CONVERTED.items():
        if re.match(start, content):
            raise InputError(advice)
    try:
        if content.startswith(b"PK\x03\x04"):
            return read_workbook(content, phases)
        if _MSGPACK.match(content):
            return _read_json(msgpack_as_json(content), phases)
        return _read_text(content, phases)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        # The readers name the faults that real files have. This is for structure that no tool writes.
        raise InputError(f"the grid is malformed ({error!r}). {_EXPECTED}") from error


def _read_text(content: bytes, phases: int) -> RawGrid:
    try:
        text, encoding = decode(content, "the file")
    except InputError as error:
        raise InputError(f"this is neither text nor an .xlsx workbook ({error}) {_EXPECTED}") from None
    if _MATPOWER.search(text):
        from voltfed.grid.formats.matpower.case import read_matpower

        raw = read_matpower(text)
    else:
        raw = _read_json(text, phases)
    if encoding.startswith("utf"):
        return raw
    return replace(raw, notes=(*raw.notes, f"The file is not UTF-8, so names were read as {encoding}."))


def _read_json(text: str, phases: int) -> RawGrid:
    try:
        # Python writes NaN for a value that is not given, where JSON has null.
        document = json.loads(text, parse_constant=lambda word: None if word == "NaN" else float(word))
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not JSON ({error}). {_EXPECTED}") from error
    for recognises, read in ((is_pandapower, read_pandapower), (is_pgm, read_pgm)):
        if isinstance(document, dict) and recognises(document):
            return read(document, phases)
    raise InputError(f"this JSON holds no grid. {_EXPECTED}")
