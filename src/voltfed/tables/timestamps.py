"""Read dates and times as loggers and spreadsheets write them.

General parsers decide the order of day and month cell by cell. Here the whole column decides, or the user.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import date, datetime, time, timedelta, timezone
from functools import cache

from voltfed.errors import InputError
from voltfed.tables.zones import OFFSETS_H

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = (
    r"(?:[a-z]{3,9},? )?(?P<date>(?:\d{1,4}|[a-z]{3,9})[-/., ]+(?:\d{1,2}|[a-z]{3,9})[-/., ]+\d{1,4}|\d{8})"
)
_TIME = (
    r"(?P<hour>\d{1,2})(?P<colon>:)?(?P<minute>\d\d)(?::?(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<utc>z|utc|gmt)?(?P<offset>[-+]\d\d?(?::?\d\d)?)?"
)
_STAMP = re.compile(rf"(?:{_DATE}(?:[t_:]|,? |$))?(?:{_TIME})?", re.ASCII)
_INTERVAL_END = re.compile(r"(?<=[\dz])(/| [-\u2013] )(?=\d{4}-|\d\d[:.]\d\d)")
_DASHED_END = re.compile(r"(?<=\d:\d\d)-(\d\d?:\d\d)$")
_OTHER_CLOCK = re.compile(r"(?<=\d{4} )(\d\d?)[.h](\d\d)$")  # After a date: "10.15" or "10h15".
_LAST_WORD = re.compile(r"(?<=[\dm]) \(?([a-z]{3,4})\)?$")


def is_timestamp(cell: str) -> bool:
    """Whether a cell has a date or a time of day. A run of digits counts as a number instead."""
    match = _match(cell)
    return match is not None and not cell.isdigit()


def has_date(cell: str) -> bool:
    return (match := _match(cell)) is not None and match["date"] is not None


def has_time(cell: str) -> bool:
    return (match := _match(cell)) is not None and match["hour"] is not None


def parse_timestamps(
    cells: Sequence[str], order: str | None, today: date, place: Callable[[int], str]
) -> list[datetime]:
    """Read a column. An interval counts as its start. Times without a date begin on `today`."""
    # In "10:00-10:15", the end looks like an offset from UTC, but no clock has so many.
    if cells and _DASHED_END.search(cells[0]):
        ends = {match[1] for match in map(_DASHED_END.search, cells) if match}
        if len(ends) > 2:
            cells = [_DASHED_END.sub("", cell) for cell in cells]
    if all(cell[4:5] == "-" and "/" not in cell for cell in cells):
        try:
            return [datetime.fromisoformat(cell) for cell in cells]
        except ValueError:
            pass  # The slower way reads more forms, and finds the cell at fault.

    matches = [_match(cell) for cell in cells]
    order = order or _evident_order(dict.fromkeys(m["date"] for m in matches if m and m["date"]), place(0))
    moments: list[datetime] = []
    for row, match in enumerate(matches):
        try:
            if match is None or (matches[0] and bool(match["date"]) != bool(matches[0]["date"])):
                raise ValueError("expected a form such as 2016-06-21 10:00:00, the same in each row")
            moment = _moment(match, _date(match["date"], order) if match["date"] else today)
            if not match["date"] and moments and _clock(moments[-1]) - _clock(moment) > timedelta(hours=12):
                today, moment = today + timedelta(days=1), moment + timedelta(days=1)
        except (ValueError, OverflowError) as error:
            raise InputError(f"{place(row)}: {cells[row]!r} is not a time: {error}.") from None
        moments.append(moment)
    return moments


def _match(cell: str) -> re.Match[str] | None:
    text = _LAST_WORD.sub(_as_offset, " ".join(cell.lower().split()))
    text = _OTHER_CLOCK.sub(r"\1:\2", text)
    match = _STAMP.fullmatch(text) or _STAMP.fullmatch(_INTERVAL_END.split(text)[0])
    if match and match["date"] and (words := re.findall("[a-z]+", match["date"])):
        return match if len(words) == 1 and words[0][:3] in _MONTHS else None
    return match if match and (match["date"] or match["colon"]) else None


def _as_offset(word: re.Match[str]) -> str:
    """Turn the "cest" after a time into its offset, and drop an "o'clock"."""
    if (name := word[1].upper()) in OFFSETS_H:
        return f" {OFFSETS_H[name]:+03d}"
    return "" if name in ("UHR", "UUR") else word[0]


def _clock(moment: datetime) -> datetime:
    return moment.replace(tzinfo=None)


def _moment(match: re.Match[str], day: date) -> datetime:
    hour, minute = int(match["hour"] or 0), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if (hour, minute, second) > (24, 0, 0) or minute > 59 or second >= 60 or (match["half"] and hour > 12):
        raise ValueError("the time of day is out of range")
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    zone = _zone(match["offset"] or "+0") if match["offset"] or match["utc"] else None
    return datetime.combine(day, time(), zone) + timedelta(hours=hour, minutes=minute, seconds=second)


@cache
def _zone(offset: str) -> timezone:
    digits = offset[1:].replace(":", "")
    hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
    return timezone(int(f"{offset[0]}1") * timedelta(hours=int(hours), minutes=int(minutes)))


@cache
def _date(text: str, order: str) -> date:
    parts = [text[:4], text[4:6], text[6:]] if text.isdigit() else re.split(r"[-/., ]+", text)
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif not (parts[0] + parts[1]).isdigit():
        order = "dmy" if parts[0].isdigit() else "mdy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    month_number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
    return date(int(year) + (2000 if len(year) <= 2 else 0), month_number, int(day))


def _evident_order(dates: Iterable[str], place: str) -> str:
    doubtful = None
    for text in dates:
        if match := re.fullmatch(r"(\d\d?)([-/., ]+)(\d\d?)[-/., ]+\d+", text):
            first, second = int(match[1]), int(match[3])
            if second > 12:
                return "mdy"
            if first > 12 or "." in match[2]:  # Only day-first countries write dates with dots.
                return "dmy"
            doubtful = doubtful or (text if first != second else None)
    if doubtful:
        raise InputError(
            f"{place}: {doubtful!r} could have the day or the month first. "
            'Set profiles.date_order to "dmy" or "mdy".'
        )
    return "dmy"
