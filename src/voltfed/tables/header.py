"""Find the header and the data among titles, comments and empty rows."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice, zip_longest
from typing import TypeVar

import numpy as np

from voltfed.errors import InputError
from voltfed.tables.footer import above_footer
from voltfed.tables.names import unaccented
from voltfed.tables.numbers import MISSING, is_number
from voltfed.tables.table import BUS_COLUMNS, TEXT, Cells, Row, Table, check_cells, plain
from voltfed.tables.timestamps import is_timestamp
from voltfed.tables.unit_names import UNIT_WORD, is_unit
from voltfed.tables.zones import zone_in

SAMPLE_ROWS = 200
_CHUNK_CELLS = 100_000
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A|NV)|//)")  # Excel's "#N/A" and "#DIV/0!" are values.
_UNIT = re.compile(r"[\[(]?([kM]?(W|Wh|VA)p?(/m\^?[2²])?|p\.?u\.?|%|m?s|-|)[\])]?", re.IGNORECASE)
_BESIDE_UNITS = re.compile(
    r"[\[(]?([dmyjthsa]{2,4}([-./: ]+[dmyjthsa]{1,4})+|"
    r"°[CF]?|deg ?C|k?[VA]|Hz|m/s|h|min|EUR|€|\$|local( time)?)[\])]?",
    re.IGNORECASE,
)
_CHANNEL_KINDS = {"", "counter", "analog", "status"}
_HAS_TIME = re.compile(r"\d:\d\d|\d{4}-\d\d-\d\d")
_FAULTY_VALUE = re.compile(r"^#|^[-+]?inf(inity)?$|^(\D+ )?[-+]?\d+[.,\uff0e]\d+\D*$", re.IGNORECASE)


_Line = TypeVar("_Line")


def is_comment(text: str) -> bool:
    return _COMMENT.match(text) is not None


def up_to_last_time(sample: list[_Line], texts: list[str]) -> list[_Line]:
    """If the lines are a series in time, leave out what follows it: a legend says nothing of the layout."""
    timed = [i for i, text in enumerate(texts) if _HAS_TIME.search(text)]
    is_series = len(timed) > 2 and 5 * len(timed) > len(texts)
    if is_series and sum(text[:1].isdigit() for text in texts[timed[-1] + 1 :]) < len(timed):
        return sample[: timed[-1] + 1]
    return sample


def build_table(rows: Iterable[Row], origin: str, delimiter: str = "") -> Table:
    comments: list[Row] = []
    content = _content(rows, comments)
    sample = list(islice(content, SAMPLE_ROWS))
    first, key = _first_data_row(up_to_last_time(sample, [";".join(row.cells) for row in sample]), origin)
    footer: list[Row] = []
    body = above_footer(chain(sample[first:], content), key, footer)
    data = list(islice(body, SAMPLE_ROWS - first))
    header, titles = _header(sample[:first], [row for row in comments if row.line < data[0].line], data)
    cells, lines = _stack(chain(data, body), len(header), origin)

    notes = []
    if titles:
        notes.append(f"{origin}: skipped what is above the header, up to line {titles[-1].line}.")
    if footer:
        notes.append(f"{origin}: skipped {len(footer)} line(s) below the data, from line {footer[0].line}.")
    if among_data := [row.line for row in comments if row.line > data[0].line]:
        notes.append(f"{origin}: skipped {len(among_data)} comment line(s), from line {among_data[0]}.")
    used = [i for i, name in enumerate(header) if name or (cells[:, i] != "").any()]
    if len(used) < len(header):
        header, cells = [header[i] for i in used], cells[:, used]
    remarks = tuple(";".join(row.cells)[:1000] for row in (*titles, *comments[:SAMPLE_ROWS], *footer))
    return Table(origin, tuple(header), cells, np.array(lines, np.intp), delimiter, tuple(notes), remarks)


def _content(rows: Iterable[Row], comments: list[Row]) -> Iterator[Row]:
    """Yield the rows that hold something, trimmed, and set the comments aside."""
    for line, raw in rows:
        cells = [cell.strip() for cell in raw]
        if cells and cells[0].startswith('="'):  # Portals write so, lest a spreadsheet reformat the time.
            cells[0] = cells[0][1:].strip('"')
        while cells and not cells[-1]:
            cells.pop()
        if cells and is_comment(cells[0]):
            comments.append(Row(line, cells))
        elif cells:
            yield Row(line, cells)


def _is_value(row: Row, column: int) -> bool:
    return column < len(row.cells) and (is_number(row.cells[column]) or is_timestamp(row.cells[column]))


def _first_data_row(sample: list[Row], origin: str) -> tuple[int, int]:
    """Return the first row and column of numbers or times. Later columns may be named by numbers."""
    tail = sample[len(sample) // 2 :]
    width = max((len(row.cells) for row in tail), default=0)
    counts = [sum(_is_value(row, column) for row in tail) for column in range(min(width, SAMPLE_ROWS))]
    if not any(counts):
        raise InputError(f"{origin}: found no rows of numbers.")
    key = next(column for column, count in enumerate(counts) if 2 * count >= max(counts))
    first = next(
        i
        for i, row in enumerate(sample)
        if i == len(sample) - 1
        or (_is_value(row, key) and not _heads_a_table(sample[i + 1 : i + 4], row, key))
    )
    # A fault in the first rows of data must not make them pass for the header.
    for i in reversed(range(first)):
        if len(sample[i].cells) >= width and _is_evident_header(sample[i]):
            return (i + 2 if i + 1 < first and _is_units(sample[i + 1]) else i + 1), key
    while width == 1 and first > 0 and _is_faulty_value(sample[first - 1].cells[0]):
        first -= 1
    return first, key


def _is_evident_header(row: Row) -> bool:
    has_values = any(_is_value(row, column) for column in range(len(row.cells)))
    return not has_values and any(plain(cell) in (*BUS_COLUMNS, "time") for cell in row.cells)


def _is_units(row: Row) -> bool:
    """Below the name of a column of times, such a row may have their format or their zone."""
    others = [cell for cell in row.cells if not _UNIT.fullmatch(cell) and not is_unit(cell)]
    return all(map(_stands_beside_units, others))


def _stands_beside_units(cell: str) -> bool:
    if zone := zone_in(cell):
        cell = cell.replace(zone.name, "").strip("[]() ")
    return not cell or bool(
        _BESIDE_UNITS.fullmatch(cell) or re.fullmatch(UNIT_WORD, unaccented(cell).strip(":"))
    )


def _is_faulty_value(cell: str) -> bool:
    return cell.casefold() in MISSING or _FAULTY_VALUE.search(cell) is not None


def _heads_a_table(below: list[Row], row: Row, key: int) -> bool:
    """Whether a row such as "Version, 2" or a lone date has a header below it, and so is no data."""
    keys = ["".join(other.cells[key : key + 1]) for other in (row, *below)]
    if len(keys) > 2 and is_number(keys[0]) and not _is_value(below[0], key) and is_timestamp(keys[2]):
        return True  # A small table of the meter's details, which begins with its number.
    return any(len(other.cells) > len(row.cells) and not _is_value(other, key) for other in below)


def _header(above: list[Row], comments: list[Row], data: list[Row]) -> tuple[list[str], list[Row]]:
    """Return the columns' names, and the rows above them."""
    width = max(len(row.cells) for row in data)
    if len(above) > 1 and len(above[-2].cells) >= width and _is_units(above[-1]):
        # Some inverters put each channel's kind between its name and its unit.
        names = -3 if len(above) > 2 and {*map(str.casefold, above[-2].cells)} <= _CHANNEL_KINDS else -2
        pairs = zip_longest(above[names].cells, (unit.strip("[]()-") for unit in above[-1].cells))
        header = [f"{name or ''} [{unit}]".strip() if unit else name or "" for name, unit in pairs]
        return header, above[:names]
    if above:
        return above[-1].cells, above[:-1]
    if comments and len(comments[-1].cells) == width > 1:
        first, *others = comments[-1].cells
        return [first.lstrip("#/ "), *others], []
    return [""] * width, []


def _stack(rows: Iterator[Row], width: int, origin: str) -> tuple[Cells, list[int]]:
    """Pack the cells a chunk at a time: as Python strings they would take four times the memory."""
    chunks: list[Cells] = []
    lines: list[int] = []
    while chunk := list(islice(rows, max(1, _CHUNK_CELLS // width))):
        for line, cells in chunk:
            if len(cells) > width:
                raise InputError(
                    f"{origin}, line {line}: {len(cells)} cells, but the table has {width} column(s). "
                    "If commas are both delimiter and decimal mark, save the file with semicolons."
                )
            cells.extend([""] * (width - len(cells)))
            lines.append(line)
        check_cells(origin, len(lines) * width)
        chunks.append(np.array([row.cells for row in chunk], dtype=TEXT))
    return np.concatenate(chunks), lines
