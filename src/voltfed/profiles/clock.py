"""Put timestamps on the scenario's clock: local time with the UTC offset that holds at `time.start`."""

from collections.abc import Sequence
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from voltfed.arrays import Indices
from voltfed.errors import InputError
from voltfed.profiles.series import MICROSECOND, Times, clock_us
from voltfed.profiles.source import Source
from voltfed.profiles.stated_zone import file_zone, with_row_zones
from voltfed.tables.table import Table


def on_clock(
    moments: list[datetime], table: Table, columns: list[int], owner: Indices, source: Source, start: datetime
) -> Times:
    """Times without an offset stay as written, unless the file or the scenario names their zone."""
    if source.timezone is None:
        moments = with_row_zones(moments, table)
    zone = file_zone(table, columns, moments, source, start)
    if zone is None and not all(moment.tzinfo for moment in moments):
        zone = ZoneInfo(source.settings.timezone) if source.settings.timezone else None
        if source.start is None:
            source.note(
                f"its times are taken to be in {zone or 'the zone of time.start'}. "
                f"{source.key('timezone')} changes that."
            )
    if zone:
        moments = _localised(moments, owner, zone)
    written_us = np.array([clock_us(moment) for moment in moments], dtype=np.int64)
    offsets = [moment.utcoffset() for moment in moments]
    offsets_us = np.array([offset // MICROSECOND for offset in offsets if offset is not None], dtype=np.int64)
    if len(offsets_us) == 0:
        return written_us
    if len(offsets_us) < len(written_us):
        raise InputError(
            f"{source.path}: only some times have a UTC offset. Set profiles.timezone for the rest."
        )
    nearest = np.abs(written_us - clock_us(start)).argmin()
    return from_utc(written_us - offsets_us, source, start, int(offsets_us[nearest]) * MICROSECOND)


def from_utc(utc_us: Times, source: Source, start: datetime, own_offset: timedelta = timedelta(0)) -> Times:
    """If neither `start` nor the scenario gives an offset, the file's own is taken."""
    if start.tzinfo is None and source.settings.timezone:
        start = start.replace(tzinfo=ZoneInfo(source.settings.timezone))
    offset = start.utcoffset()
    if offset is None:
        offset = own_offset
        source.note(
            f"time.start is taken to be in {timezone(offset)}, like the file. profiles.timezone changes that."
        )
    return utc_us + offset // MICROSECOND


def _localised(moments: Sequence[datetime], owner: Indices, zone: tzinfo) -> list[datetime]:
    """In the hour that daylight saving repeats, a time that a series has had before is the later one."""
    direction = -1 if clock_us(moments[0]) > clock_us(moments[-1]) else 1
    seen: set[tuple[int, datetime]] = set()
    localised = []
    for series, moment in zip(owner.tolist()[::direction], moments[::direction], strict=True):
        localised.append(
            moment if moment.tzinfo else moment.replace(tzinfo=zone, fold=(series, moment) in seen)
        )
        seen.add((series, moment))
    return localised[::direction]
