"""The units in which external federates may state a value. HELICS converts only doubles and integers."""

import re
from typing import NamedTuple

_PREFIXES = {"": 1.0, "k": 1e3, "kilo": 1e3, "m": 1e6, "mega": 1e6, "g": 1e9, "giga": 1e9}
_KINDS = {"w": "W", "watt": "W", "var": "var", "va": "VA", "v": "V", "volt": "V"}
_PREFIXED = re.compile(f"({'|'.join(_PREFIXES)})({'|'.join(_KINDS)})s?")
_RATIOS = {"pu": 1.0, "perunit": 1.0, "%": 0.01, "percent": 0.01}
_POWERS = {"W", "var", "VA"}


class Unit(NamedTuple):
    kind: str
    """W, var, VA, V or pu."""
    size: float

    def converts_to(self, other: "Unit") -> bool:
        return self.kind == other.kind or {self.kind, other.kind} <= _POWERS


KNOWN = {
    "kW": Unit("W", 1e3),
    "kvar": Unit("var", 1e3),
    "pu": Unit("pu", 1.0),
    "V": Unit("V", 1.0),
    "VA": Unit("VA", 1.0),
}
"""The contract's own."""


def parse_unit(text: str) -> Unit | None:
    """Case is ignored, as in kVAr or mvar, but for the milli of mW."""
    spelling = re.sub(r"[\s._-]", "", text).casefold()
    if spelling in _RATIOS:
        return Unit("pu", _RATIOS[spelling])
    if match := _PREFIXED.fullmatch(spelling):
        return Unit(_KINDS[match[2]], 1e-3 if text.strip() == "mW" else _PREFIXES[match[1]])
    return None
