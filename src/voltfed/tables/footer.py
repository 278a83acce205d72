"""Set aside the totals, legends and footnotes below the data. A fault among the data stays, to be refused."""

import re
from collections import deque
from collections.abc import Iterator

from voltfed.tables.names import unaccented
from voltfed.tables.numbers import is_number
from voltfed.tables.table import Row
from voltfed.tables.timestamps import has_time, is_timestamp

MAX_FOOTER_ROWS = 200
_TOTAL = (
    r"(grand |sub)?total[esit]*|totaal|sum|summ[ae]n?|somm[ae]|som|suma|soma|(ins)?gesamt\w*|\w+summe|"
    r"i alt|yhteensa|razem|lacznie|ogolem|celkem|osszesen"
)
_STATISTIC = (
    r"average|avg|mean|median|m(in|ax)(imum|imo|imal)?|massimo|peak|count|rows|records|anzahl|mittel\w*|durchschnitt\w*|"
    r"gemiddeld\w*|moyenne|media|promedio|medel\w*|g\w+nomsnitt?|gennemsnit|keskiarvo|sredni\w*"
)
_SUMMARY = re.compile(rf"\b({_TOTAL}|{_STATISTIC})\b")
_BEGINS_AS_A_TIME = re.compile(r"\d+[-./:]\d|\d+$")


def above_footer(rows: Iterator[Row], key: int, footer: list[Row]) -> Iterator[Row]:
    """Yield the data, and add the rest to `footer`. `key` is the first column of numbers or times."""
    first = next(rows)
    held = deque([first])
    for row in rows:
        held.append(row)
        if len(held) > MAX_FOOTER_ROWS:
            yield held.popleft()
    last = list(held)
    # Without a column of times, a row that has lost its number looks much like a remark.
    is_timed = is_timestamp(_cell(first, key)) or (key == 0 and len(first.cells) > 1)
    end = len(last)
    while end > 1 and not _is_data(last[end - 1], first, key):
        end -= 1
    while end < len(last) and not _opens_footer(last[end], last[end - 1], key, is_timed):
        end += 1
    footer.extend(last[end:])
    yield from last[:end]


def _cell(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _is_data(row: Row, first: Row, key: int) -> bool:
    if any(_is_total(cell) and not _is_total(_cell(first, i)) for i, cell in enumerate(row.cells[: key + 2])):
        return False
    cell = _cell(row, key)
    if not is_timestamp(_cell(first, key)):
        return is_number(cell)
    # Neither the date of the export nor a table of daily totals continues the data.
    return is_timestamp(cell) and has_time(cell) >= has_time(first.cells[key]) and len(row.cells) > 1


def _is_total(cell: str) -> bool:
    return re.fullmatch(_TOTAL, unaccented(cell).strip(" :*")) is not None


def _opens_footer(row: Row, above: Row, key: int, is_timed: bool) -> bool:
    """Whether a row that is no data is a summary or a remark, rather than damaged data."""
    text, is_apart = " ".join(row.cells), row.line > above.line + 1
    has_numbers = any(map(is_number, row.cells))
    if not is_timed:
        is_prose = not has_numbers and len(text.split()) > 2 and (is_apart or ": " in text)
        return is_prose or any(map(_is_total, row.cells))
    if _SUMMARY.search(unaccented(text)):
        return True
    label = _cell(row, key)
    if _BEGINS_AS_A_TIME.match(label):
        return is_apart and not any(map(is_number, row.cells[key + 1 :]))
    return is_apart or not has_numbers or not label or label.endswith(":") or " " in label
