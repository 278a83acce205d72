"""SimBench's codes for distribution grids, known here because importing simbench takes seconds."""

import re

from voltfed.errors import InputError, suggestion

_LV = ("rural1", "rural2", "rural3", "semiurb4", "semiurb5", "urban6")
_MV = ("rural", "semiurb", "urban", "comm")
_GRIDS = [*(f"LV-{n}-" for n in _LV), *(f"MV-{n}-" for n in _MV), *(f"MVLV-{n}-all" for n in _MV)]
CODES = tuple(f"1-{grid}-{year}-{form}" for grid in _GRIDS for year in "012" for form in ("sw", "no_sw"))
_ONE_LV_GRID = re.compile(r"(?<=-)\d\.\d{3}(?=-)")


def check_code(code: str) -> None:
    """A medium-voltage grid may also come with a single low-voltage one: "1-MVLV-rural-1.108-0-sw"."""
    if _ONE_LV_GRID.sub("all", code) in CODES:
        return
    if re.match(r"1-(E?HV|complete)", code):
        raise InputError(f"grid.simbench: {code!r} is a high-voltage grid. Use an LV, MV or MVLV code.")
    hint = suggestion(code, CODES) or " A code looks like '1-LV-rural2--0-no_sw'."
    raise InputError(f"grid.simbench: SimBench has no grid {code!r}.{hint}")
