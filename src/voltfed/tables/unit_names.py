"""Find the unit that a column's title or a remark names, by its symbol or in words."""

import re

from voltfed.tables.names import unaccented
from voltfed.tables.table import split_unit
from voltfed.tables.units import PV_UNITS, find_unit

UNIT_WORD = (
    r"\b(units?|uom|\w*einheit|eenheid|unite|unidad(es?)?|unita|m?a?t?enhe[td]|yksikko|jedno[st]+ka)\b"
)
_HOURS = r"hours?|stunden?|uur|uren|heures?|horas?|or[ae]|tim(?:mar|me|er|e)|tun[tn]\w+|g?h?od[z]?in\w*"
_IN_WORDS = re.compile(
    r"\b(?:(?P<k>kilo|quilo|chilo)|(?P<m>mega))?[- ]?(?:watt?(?:s|i|ia|ios?|y|ow|ach|o)?|vatios?)"
    rf"(?:[- ]?(?P<h>{_HOURS}))?\b"
)
_SPELLINGS = {
    r"(?<=\bk)[ -](?=wh?\b)": "",
    r"\bквт[ .·*-]?(ч|год)\b": "kwh",
    r"\bквт\b": "kw",
    r"\b(per ?cent(age)?|pro[zcs]ent\w*|pour ?cent\w*|por ?c[i]?ento|porcentaje|percentuale?|pct)\b": "%",
    r"\bper[- ]unit\b|\bp\.u\b\.?": "pu",
    r"(?<=w)[ .·*-]h\b|(?<=w)hrs?\b": "h",
    r"(?<=w)h ?/ ?h\b": "",
    r"(?<=[wh]) ?(/|per|pro|par|por)? ?(m\^?[-−]?2|square met\w+|quadratmeter|qm|sqm)\b": "/m2",
    r"(?<=[a-z])(?=kwh?\b)": " ",
}
_SYMBOL = re.compile(
    r"(?P<size>(?<![\w.:/-])\d+(?:[.,]\d+)?[ ;]*)?(?<![a-z])"
    r"(?P<unit>[kmg]?(?:wh?(?:/(?:m2|kwp))?|varh?)|[km]vah?|[kmg]j(?:/m2)?|j/c?m2|m3|pu|%)(?![a-z0-9])"
)
_QUANTITY = re.compile(r"([-+]?[\d.,]*\d)\s*([kM]?Wh?|%)", re.IGNORECASE)


def unit_in(title: str) -> str | None:
    """The unit of "Usage (in kWh)", "kWh_del" or "Kilowattstunden". It may be none of a profile's: "kvar"."""
    name, bracketed = split_unit(title)
    if bracketed and (unit := find_unit(bracketed, PV_UNITS)):
        return unit
    return next((found[-1] for part in (bracketed, name) if (found := units_in(part, True))), None)


def units_in(text: str, is_title: bool = False) -> list[str]:
    """Every unit but those of a quantity, as in "5 kW roof". A title may end so: "Meter 5 kW"."""
    spelled = _with_symbols(text)
    found = []
    for match in _SYMBOL.finditer(spelled):
        is_last = not any(map(str.isalnum, spelled[match.end() :]))
        if match["size"] and not (is_title and is_last and match["size"].endswith(" ")):
            continue
        # Inside a sentence, "w" is a Polish word.
        if match["unit"] != "w" or is_last or re.search(r"(?<![^\W_])(W|[Ww]atts?)(?![^\W_])", text):
            found.append(find_unit(match["unit"], PV_UNITS) or match["unit"])
    return found


def is_unit(text: str) -> bool:
    """Whether the text is a unit and nothing else."""
    match = _SYMBOL.fullmatch(_with_symbols(text).strip("[]() ").removeprefix("in "))
    return match is not None and not match["size"]


def split_quantity(cell: str) -> tuple[str, str] | None:
    """Turn "0.25 kWh" into its number and its unit."""
    match = _QUANTITY.fullmatch(cell)
    return (match[1], match[2]) if match else None


def without_unit(title: str) -> str:
    """Turn "Bus 1 [kW]", "Bus 1 in kW" or "Bus 1_kW" into "Bus 1"."""
    name, bracketed = split_unit(title)
    match = re.fullmatch(r"(.+?)(?: in | en | em | / |, |[ _])(\S+?)", title)
    return match[1] if match and not bracketed and is_unit(match[2]) else name


def _with_symbols(text: str) -> str:
    def symbol(match: re.Match[str]) -> str:
        return f" {'k' if match['k'] else 'm' if match['m'] else ''}w{'h' if match['h'] else ''}"

    text = re.sub(r"(?<=[a-z]{3})(?=(MWh?|Wh?|Watts?|WattHours?)\b)", " ", text)  # As in "powerW".
    text = _IN_WORDS.sub(symbol, unaccented(text))
    for pattern, spelling in _SPELLINGS.items():
        text = re.sub(pattern, spelling, text)
    return text
