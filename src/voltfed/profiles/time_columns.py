"""Find a table's times: timestamps, a count of seconds, or none but a stated interval."""

import re
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from voltfed.arrays import Floats, Indices
from voltfed.errors import InputError
from voltfed.profiles.clock import from_utc, on_clock
from voltfed.profiles.series import DAY_US, Times, clock_text, clock_us, usual_interval_us
from voltfed.profiles.source import Source
from voltfed.scenario.fields import US_PER_S
from voltfed.tables.names import unaccented
from voltfed.tables.numbers import is_number, require_all
from voltfed.tables.table import Table
from voltfed.tables.timestamps import has_date, has_time, is_timestamp, parse_timestamps

_COUNTER = re.compile(
    r"(?P<name>t|time|timestamp|date_?time|date|elapsed(_time)?|unix(_time)?|epoch|zeit)?_?"
    r"((?P<ms>ms|milliseconds?)|s|secs?|seconds?|(?P<min>min|minutes?)|(?P<h>h|hours?))?"
)
_END = re.compile(
    r"\b(end(ing|e|time|zeit\w*)?|bis|to|until|tot|eind\w*|fin[e]?|fim|hasta|slutt?\w*|till?|loppu\w*|koniec)\b"
)
_START = re.compile(r"\b(start\w*|begin\w*|from|von|van|debut|inicio|inizio|desde|fran?|alku\w*|od)\b")
_SECONDS_PER = {"ms": 1e-3, "min": 60.0, "h": 3600.0}
EXCEL_EPOCH = datetime(1899, 12, 30)


class TimeColumns(NamedTuple):
    columns: list[int]
    """Those that were read for the times, and so hold no values."""
    times_us: Times
    stamped_at_end: bool
    """Whether the header says that each time is the end of its interval."""


def read_times(table: Table, source: Source, start: datetime, owner: Indices) -> TimeColumns:
    """`owner` tells apart the series of a long table. Times are on the clock of `start`."""
    if columns := _stamp_columns(table):
        cells = [_joined(row) for row in table.cells[:, columns].tolist()]
        order = source.settings.date_order
        moments = parse_timestamps(cells, order, start.date(), lambda row: table.place(row, columns[0]))
        times_us = on_clock(moments, table, columns, owner, source, start)
    elif columns := _counter_columns(table, source):
        counts = require_all(table, columns[0], source.numbers(table, columns)[:, 0])
        times_us = _from_counts(counts, table, columns[0], owner, source, start)
    elif source.interval_us:
        if skipped := int(table.lines[-1] - table.lines[0]) + 1 - len(table.lines):
            source.note(f"{skipped} line(s) without a value take no time. Write a missing value as 'nan'.")
        times_us = _anchored(_rank_within(owner).astype(np.float64) * source.interval_us, source, start)
    else:
        raise InputError(
            f"{source.path}: found no column of times. Name one 'time', or give the time between rows "
            f"as {source.key('interval')}."
        )
    if columns and source.interval_us and len(table.cells) > 1:
        source.note(f"it has its own times, so {source.key('interval')} is not used.")
    if source.start:
        times_us = times_us - times_us.min() + clock_us(source.start)
    return TimeColumns(columns, times_us, any(_is_end(table.header[i]) for i in columns[-1:]))


def _is_end(title: str) -> bool:
    words = unaccented(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title))
    return _END.search(words) is not None and _START.search(words) is None


def _stamp_columns(table: Table) -> list[int]:
    """One column of timestamps, or one of dates and one of times of day."""
    first_row: list[str] = table.cells[0].tolist()
    stamps = [i for i, cell in enumerate(first_row) if is_timestamp(cell)]
    stamps.sort(key=lambda i: _is_end(table.header[i]))
    dates = [i for i in stamps if has_date(first_row[i])]
    times = [i for i in stamps if i not in dates]
    # A spreadsheet's date is a timestamp at midnight.
    if dates and times and not has_time(first_row[dates[0]].removesuffix("T00:00:00")):
        return [dates[0], times[0]]
    return (dates or times)[:1]


def _joined(cells: list[str]) -> str:
    return cells[0] if len(cells) == 1 else f"{cells[0].removesuffix('T00:00:00')} {cells[1]}"


def _counter(title: str) -> re.Match[str] | None:
    name = re.sub(r"[\W_]+", "_", re.sub(r"(utc|gmt)([-+][\d:]+)?", "", title.casefold())).strip("_")
    return _COUNTER.fullmatch(name) if title else None


def _counter_columns(table: Table, source: Source) -> list[int]:
    if not any(table.header):
        has_counter = len(table.header) > 1 and source.interval_us is None and is_number(table.cells[0, 0])
        return [0] if has_counter else []
    named = [i for i, title in enumerate(table.header) if title != source.column and _counter(title)]
    if len(named) > 1:
        raise InputError(
            f"{source.path}: the time is spread over {table.titles(named)}. Join them in one column."
        )
    return named


def _from_counts(
    counts: Floats, table: Table, column: int, owner: Indices, source: Source, start: datetime
) -> Times:
    title = table.header[column]
    match = _counter(title)
    unit = next((unit for unit in _SECONDS_PER if match and match[unit]), None)
    low, high = float(counts.min()), float(counts.max())
    if 19e10 <= low <= high < 22e10 or 19e12 <= low <= high < 22e12:  # As in 201606211000.
        stamps = [f"{count:.0f}"[:8] + "T" + f"{count:.0f}"[8:] for count in counts]
        moments = parse_timestamps(stamps, "ymd", start.date(), lambda _: str(source.path))
        return on_clock(moments, table, [column], owner, source, start)
    # As seconds, these would be many samples a second on some morning.
    if unit is None and 30_000 < low < high < 60_000 and np.median(np.diff(np.unique(counts))) < 0.05:
        source.note("its times are read as a spreadsheet's day numbers.")
        moments = [EXCEL_EPOCH + timedelta(seconds=round(count * 86_400)) for count in counts.tolist()]
        return on_clock(moments, table, [column], owner, source, start)
    seconds = counts * (_SECONDS_PER[unit] if unit else 1e-3 if low > 5e11 else 1.0)
    if np.abs(seconds).max() > 1e10:
        raise InputError(
            f"{source.path}: {high:g} in {title!r} is neither a count of seconds nor a Unix time."
        )
    if seconds.min() > 5e8:
        source.note("its times are read as Unix time.")
        return from_utc(np.round(seconds * US_PER_S).astype(np.int64), source, start)
    return _anchored(seconds * US_PER_S, source, start)


def _anchored(elapsed_us: Floats, source: Source, start: datetime) -> Times:
    """Count from midnight for a whole day, or for seconds of the day. Otherwise count from the start."""
    if elapsed_us.max() > 1e16:
        raise InputError(f"{source.path}: at this {source.key('interval')}, the table would span centuries.")
    times_us = np.round(elapsed_us).astype(np.int64)
    first_us, interval_us = int(times_us.min()), usual_interval_us(np.unique(times_us))
    into_day_us = clock_us(start) % DAY_US
    from_midnight = times_us.max() + interval_us >= DAY_US or interval_us < first_us <= into_day_us
    origin_us = clock_us(start) - (into_day_us if from_midnight else 0)
    if source.start is None:
        source.note(
            f"it has no dates, so its first row is put at {clock_text(origin_us + first_us)}. "
            f"{source.key('start')} moves it."
        )
    return origin_us + times_us


def _rank_within(owner: Indices) -> Indices:
    """For each row, how many rows of the same owner come before it."""
    order = np.argsort(owner, kind="stable")
    rank = np.empty_like(order)
    rank[order] = np.arange(len(owner)) - np.searchsorted(owner[order], owner[order])
    return rank
