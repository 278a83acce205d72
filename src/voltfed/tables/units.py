"""The units in which profiles come."""

from collections.abc import Callable, Mapping
from typing import NamedTuple


class Unit(NamedTuple):
    factor: float
    """To kW, or to a share of the size if the unit is relative."""
    relative: bool = False
    per_interval: bool = False
    """Whether a value is the energy of its interval, which is to be divided by the interval's hours."""


LOAD_UNITS = {
    "kW": Unit(1.0),
    "W": Unit(1e-3),
    "MW": Unit(1e3),
    "kWh": Unit(1.0, per_interval=True),
    "Wh": Unit(1e-3, per_interval=True),
    "MWh": Unit(1e3, per_interval=True),
    "pu": Unit(1.0, relative=True),
    "%": Unit(0.01, relative=True),
}
# A PV unit's size is its output at 1 kW/m².
PV_UNITS = LOAD_UNITS | {
    "W/m2": Unit(1e-3, relative=True),
    "kW/m2": Unit(1.0, relative=True),
    "Wh/m2": Unit(1e-3, relative=True, per_interval=True),
    "kWh/m2": Unit(1.0, relative=True, per_interval=True),
    "W/kWp": Unit(1e-3, relative=True),
    "Wh/kWp": Unit(1e-3, relative=True, per_interval=True),
    "kWh/kWp": Unit(1.0, relative=True, per_interval=True),
}


def find_unit(text: str, units: Mapping[str, Unit]) -> str | None:
    """Return the usual spelling of a unit such as "w/m^2", "kWhr" or "p.u."."""
    spelling = text.casefold().translate(str.maketrans("²", "2", "^. ")).replace("hr", "h")
    spelling = "pu" if spelling in ("-", "kw/kwp") else spelling
    return next((name for name in units if name.casefold() == spelling), None)


def unit_among(units: Mapping[str, Unit]) -> Callable[[str], str]:
    def check(text: str) -> str:
        if name := find_unit(text, units):
            return name
        raise ValueError(f"expected one of {', '.join(units)}")

    return check
