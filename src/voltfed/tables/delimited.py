"""Split text into rows of cells, whichever delimiter it uses.

`csv.Sniffer` takes decimal commas for delimiters, and is misled by titles and comments.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, pairwise

from voltfed.errors import InputError
from voltfed.tables.header import SAMPLE_ROWS, is_comment, up_to_last_time
from voltfed.tables.numbers import is_number
from voltfed.tables.table import MAX_SHEET_ROWS, Row

_DECLARED = re.compile(r'"?sep=(.)"?\s*?\n', re.IGNORECASE)
_EMPTY_ROW = re.compile(r'\n[ \t;|,"]*+(?=\n)')
_COMMA_NUMBER = re.compile(r"([-+]?\d+)(,\d+(e[-+]?\d+)?)?", re.IGNORECASE)


def split_rows(text: str, origin: str) -> tuple[str, Iterator[Row]]:
    """Return the delimiter, which is empty for a single column, and the rows."""
    if any(islice(_EMPTY_ROW.finditer(text), MAX_SHEET_ROWS, None)):
        raise InputError(f"{origin}: more than the limit of {MAX_SHEET_ROWS:,} rows are empty. Delete them.")
    if declared := _DECLARED.match(text):
        return declared[1], _rows("\n" + text[declared.end() :], declared[1], origin)
    lines = (line.strip("\n ") for line in io.StringIO(text[: 2**24]))
    sample = list(islice((line for line in lines if line.strip() and not is_comment(line)), SAMPLE_ROWS))
    delimiter = _delimiter(up_to_last_time(sample, sample), origin)
    return delimiter, _rows(text, delimiter, origin)


def _delimiter(sample: list[str], origin: str) -> str:
    if not sample:
        return ""
    # The rarer a character is inside a cell, the earlier it comes. A title may hold any of them.
    for delimiter in "\t;|,":
        widths = [len(row.cells) for row in _rows("\n".join(sample), delimiter, origin)]
        divided = Counter(width > 1 for width in widths)
        if divided[True] > divided[False] or min(widths[-2:]) > 1:
            return "" if delimiter == "," and _is_one_column(sample) else delimiter
    last = sample[-1].split()
    return " " if len(last) > 1 and all(map(is_number, last)) and not is_number(sample[-1]) else ""


def _is_one_column(sample: list[str]) -> bool:
    """Whether lines such as "0,5" are numbers with a decimal comma, rather than a time and a value."""
    matches = [_COMMA_NUMBER.fullmatch(line) for line in sample]
    first = next((i for i, match in enumerate(matches) if match), None)
    if first is None or not all(matches[first:]):
        return False
    if first > 0:
        return "," not in sample[first - 1]
    wholes = [float(match[1]) for match in matches if match]
    return not all(earlier < later for earlier, later in pairwise(wholes))


def _rows(text: str, delimiter: str, origin: str) -> Iterator[Row]:
    # A quote in a comment must not open a cell that runs on into the next lines.
    lines = (line.replace('"', "") if is_comment(line) else line for line in io.StringIO(text))
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter or "\x1f", skipinitialspace=True)
    try:
        for cells in reader:
            yield Row(reader.line_num, cells)
    except csv.Error as error:
        raise InputError(f"{origin}, line {reader.line_num}: {error}. Is a quote left open?") from None
