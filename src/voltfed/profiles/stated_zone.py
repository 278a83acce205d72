"""The zone of a file's times: the scenario's key for that file, else what the file states anywhere."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo

from voltfed.errors import InputError
from voltfed.profiles.source import Source
from voltfed.tables.names import unaccented
from voltfed.tables.numbers import is_number
from voltfed.tables.table import Table
from voltfed.tables.zones import Zone, named_zone, zone_in

_ZONE_WORD = re.compile(
    r"time ?zone|\btz\b|zeitzone|tijdzone|fuseau|zona horaria|\b[fh]uso\b|tids?s?[zs]on|aikavyohyke|strefa|"
    r"time reference|utc ?offset"
)
_OF_THE_EXPORT = re.compile(r"(export|generat|creat|erstellt|erzeugt|download|print|stand\b|as of).*\d:\d\d")
_LOCAL = re.compile(r"lo[ck]aa?l|ortszeit|paikalli")
_HOUR = timedelta(hours=1)


def with_row_zones(moments: list[datetime], table: Table) -> list[datetime]:
    """Apply a column that gives each row's zone, such as "CET" in winter and "CEST" in summer."""
    for column, cell in enumerate(table.cells[0].tolist()):
        is_named = _ZONE_WORD.search(unaccented(table.header[column]))
        if is_named or ((zone := zone_in(cell)) and zone.name == cell and cell != "WEST"):
            cells: list[str] = table.cells[:, column].tolist()
            zones = {cell: zone_in(f"UTC{cell}" if cell[:1] in ("+", "-") else cell) for cell in set(cells)}
            if len(zones) > 1 and all(zone and zone.rules for zone in zones.values()):
                rules = {cell: zone.rules for cell, zone in zones.items() if zone}
                return [
                    m if m.tzinfo else m.replace(tzinfo=rules[c]) for m, c in zip(moments, cells, strict=True)
                ]
    return moments


def file_zone(
    table: Table, columns: list[int], moments: Sequence[datetime], source: Source, start: datetime
) -> tzinfo | None:
    """The zone of those times that have no offset of their own, if anything states it for this file."""
    if source.timezone:
        return named_zone(source.timezone)
    if all(moment.tzinfo for moment in moments) or not (zone := _stated(table, columns, source)):
        return None
    rules = zone.rules
    needs_converting = bool(source.settings.timezone or start.tzinfo) and source.start is None
    if rules is None and needs_converting:
        raise InputError(
            f"{source.path}: {zone.name!r} does not tell one time zone. Set {source.key('timezone')}."
        )
    if zone.civil and rules:
        keeps_summer_time = _keeps_summer_time(moments, zone.civil)
        if keeps_summer_time is None and needs_converting and start.replace(tzinfo=zone.civil).dst():
            raise InputError(
                f"{source.path}: its times are in {zone.name}, which in summer could be with daylight saving "
                f'or without. Set {source.key("timezone")} to "{zone.civil}" or "{rules}".'
            )
        rules = zone.civil if keeps_summer_time else rules
    if rules:
        source.note(
            f"its times are read in {rules}, as it names {zone.name}. {source.key('timezone')} changes that."
        )
    return rules


def _stated(table: Table, columns: list[int], source: Source) -> Zone | None:
    title = " ".join(table.header[column] for column in columns)
    if zone := zone_in(title):
        return zone
    # The title of a value may name it too, but not that of another column of times.
    for name, cell in zip(table.header, table.cells[0].tolist(), strict=True):
        if is_number(cell) and re.search(r"\([^()]*(UTC|GMT)", name) and not _LOCAL.search(unaccented(title)):
            return zone_in(name)
    for name, cell in zip(table.header, table.cells[0].tolist(), strict=True):
        is_named = _ZONE_WORD.search(unaccented(name))
        zone = zone_in(f"UTC{cell}" if is_named and cell[:1] in ("+", "-") else cell)
        if zone and (is_named or (zone.name == cell and cell != "WEST")):
            return zone
    named = [line for line in table.remarks if _ZONE_WORD.search(unaccented(line))]
    others = [
        line
        for line in table.remarks
        if re.search(r"times|zeit|tijd|heure|hor[ao]|orari|\btid|czas|\baja|\b(utc|gmt)\b", unaccented(line))
        and not _OF_THE_EXPORT.search(unaccented(line))
    ]
    for lines in (named, others):
        spelled = (re.sub(r"(?<=[:;=]) *(?=[-+]\d)", " UTC", line) for line in lines)
        zones = {zone.rules: zone for zone in map(zone_in, spelled) if zone}
        if _LOCAL.search(unaccented(title)):
            zones = {rules: zone for rules, zone in zones.items() if "/" in zone.name}
        if len(zones) > 1:
            raise InputError(
                f"{source.path}: the text around the table names the time zones "
                f"{' and '.join(zone.name for zone in zones.values())}. Set {source.key('timezone')}."
            )
        if zones:
            return next(iter(zones.values()))
    unknown = (line for line in named if not _LOCAL.search(unaccented(f"{title} {line}")))
    return next((Zone(line, None) for line in unknown), None)


def _keeps_summer_time(moments: Sequence[datetime], civil: tzinfo) -> bool | None:
    """Whether the times skip an hour where the civil clock does. Nothing, if they do not span that night."""
    hours = {moment.replace(minute=0, second=0, microsecond=0, tzinfo=civil) for moment in moments}
    for hour in sorted(hours):
        following = hour + _HOUR
        if (
            following.dst() != following.replace(fold=1).dst()
            and not hour.dst()
            and hour + 2 * _HOUR in hours
        ):
            return following not in hours
    return None
