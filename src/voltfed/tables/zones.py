"""Find the time zone that a column's title or a remark names."""

import re
from contextlib import suppress
from datetime import timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

OFFSETS_H = {
    **dict.fromkeys(("UTC", "GMT", "UT", "WET", "WEZ"), 0),
    **dict.fromkeys(("CET", "MEZ", "WEST", "WESZ", "BST"), 1),
    **dict.fromkeys(("CEST", "MESZ", "EET", "OEZ"), 2),
    **dict.fromkeys(("EEST", "OESZ"), 3),
    **{"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "HST": -10},
    **{"AWST": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "SAST": 2},
}
# For the names of a winter time, the zone that adds daylight saving to it.
_CIVIL = {
    **dict.fromkeys(("WET", "WEZ"), "Europe/Lisbon"),
    **dict.fromkeys(("CET", "MEZ"), "Europe/Berlin"),
    **dict.fromkeys(("EET", "OEZ"), "Europe/Helsinki"),
    **{"GMT": "Europe/London", "CST": "America/Chicago", "AEST": "Australia/Sydney"},
    **{"EST": "America/New_York", "MST": "America/Denver", "PST": "America/Los_Angeles"},
}
_SHARED_NAMES = ("CST", "IST")
_IN_WORDS = {
    r"universal time|weltzeit|temps universel|tiempo universal|zulu": "UTC",
    **{
        f"{name} standard time": f"{name[0].upper()}ST"
        for name in ("eastern", "central", "mountain", "pacific")
    },
    r"greenwich mean time": "GMT",
    r"central european summer time|mitteleurop\w+ sommerzeit": "CEST",
    r"central european standard time": "UTC+1",
    r"central european time|mitteleurop\w+ zeit": "CET",
    **{rf"\b{name}\b": name for name in ("UTC", "GMT", "CET", "CEST", "MEZ", "MESZ")},
}
_AMERICAN = re.compile(r"\b(eastern|central|mountain|pacific) (prevailing )?time", re.IGNORECASE)
_OFFSET = re.compile(r"(?:UTC|GMT) ?([-+−]) ?(\d\d?)(?::?([0-5]\d)|[.,](\d+))?(?!\d)|\(([-+])(\d\d):(\d\d)\)")


class Zone(NamedTuple):
    name: str
    rules: tzinfo | None
    """Nothing, if several zones have this name."""
    civil: tzinfo | None = None
    """What the name may mean instead: exports write "CET" for clocks with daylight saving and without."""


def zone_in(text: str) -> Zone | None:
    for name in re.findall(r"[A-Z][A-Za-z]+(?:/[A-Z][\w+-]+)+", text):
        with suppress(LookupError, ValueError, OSError):
            return Zone(name, ZoneInfo(name))
    if match := _AMERICAN.search(text):
        return Zone(match[0], ZoneInfo(_CIVIL[f"{match[1][0].upper()}ST"]))
    text = re.sub(r"_|(?<=[a-z])(?=UTC|Utc|GMT|CES?T)", " ", text)
    for pattern, name in _IN_WORDS.items():
        text = re.sub(pattern, name, text, flags=re.IGNORECASE)
    names = [word for word in re.findall(r"\b[A-Z]+\b", text) if word in OFFSETS_H or word in _SHARED_NAMES]
    civil = next((ZoneInfo(_CIVIL[name]) for name in names if name in _CIVIL), None)
    if civil and any(name[-2:] in ("ST", "SZ", "DT") and name not in _CIVIL for name in names):
        return Zone("/".join(names), civil)  # As in "CET/CEST".
    if match := _OFFSET.search(text):
        return _offset_zone(match, text)
    if not names:
        return None
    if names[0] in _SHARED_NAMES:
        return Zone(names[0], None)
    is_european = _CIVIL.get(names[0], "").startswith("Europe") and names[0] != "GMT"
    return Zone(names[0], timezone(timedelta(hours=OFFSETS_H[names[0]])), civil if is_european else None)


def named_zone(name: str) -> tzinfo:
    """The zone that a scenario names: "Europe/Berlin", or a fixed offset such as "UTC+1"."""
    if (match := _OFFSET.fullmatch(name)) and (rules := _offset_zone(match, name).rules):
        return rules
    try:
        return ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        raise ValueError('expected a time zone such as "Europe/Berlin", "UTC" or "UTC+1"') from None


def _offset_zone(match: re.Match[str], text: str) -> Zone:
    hours = float(f"{match[2] or match[6]}.{match[4] or 0}") + int(match[3] or match[7] or 0) / 60
    if hours > 14:
        return Zone(match[0], None)
    # Windows names a zone by its winter offset and its cities: "(UTC+01:00) Amsterdam, Berlin".
    for city in re.findall(r"[A-Z][a-z]+", text[match.end() :]):
        for region in ("Europe", "America", "Australia"):
            with suppress(LookupError, ValueError, OSError):
                return Zone(f"{region}/{city}", ZoneInfo(f"{region}/{city}"))
    return Zone(match[0], timezone(timedelta(hours=hours if "+" in match[0] else -hours)))
