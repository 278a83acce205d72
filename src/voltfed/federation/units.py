"""The units in which external federates may state a value. HELICS converts only doubles and integers."""

import re
from typing import NamedTuple

_PREFIXES = {"": 1.0, "k": 1e3, "kilo": 1e3, "milli": 1e-3, "m": 1e6, "mega": 1e6, "g": 1e9, "giga": 1e9}
_KINDS = {"w": "W", "watt": "W", "var": "var", "va": "VA", "v": "V", "volt": "V"}
_PREFIXED = re.compile(f"({'|'.join(_PREFIXES)})({'|'.join(_KINDS)})s?")
# Where a small m is milli. It is mega in mvar and mVAr, as it is to HELICS.
_MILLI = re.compile(r"m(W|[Vv]|VAR?|[Ww]att|[Vv]olt)s?")
AMBIGUOUS = {"mw": "MW or mW", "mva": "MVA or mVA"}
"""Spellings that we read as mega and HELICS does not, with those that leave no doubt."""
_RATIOS = {"pu": 1.0, "perunit": 1.0, "%": 0.01, "percent": 0.01}
_POWERS = {"W", "var", "VA"}


class StatedUnit(NamedTuple):
    kind: str
    """W, var, VA, V or pu."""
    size: float

    def converts_to(self, other: "StatedUnit") -> bool:
        return self.kind == other.kind or {self.kind, other.kind} <= _POWERS


KNOWN = {
    "kW": StatedUnit("W", 1e3),
    "kvar": StatedUnit("var", 1e3),
    "pu": StatedUnit("pu", 1.0),
    "V": StatedUnit("V", 1.0),
    "VA": StatedUnit("VA", 1.0),
}
"""The contract's own."""


def parse_unit(text: str) -> StatedUnit | None:
    """Case is ignored, as in kVAr or mvar, but for the milli of mW or mV."""
    spelling = re.sub(r"[\s._-]", "", text)
    if ratio := _RATIOS.get(spelling.casefold()):
        return StatedUnit("pu", ratio)
    if match := _PREFIXED.fullmatch(spelling.casefold()):
        return StatedUnit(_KINDS[match[2]], 1e-3 if _MILLI.fullmatch(spelling) else _PREFIXES[match[1]])
    return None
