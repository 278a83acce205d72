"""Give the tables of earlier pandapower versions today's names, units and signs."""

import re

import numpy as np
import pandas as pd

from voltfed.grid.formats.pandapower.tables import Tables, column

_RENAMED = {
    r"^tp_": "tap_",
    r"^tap_st_": "tap_step_",
    r"^tap_mid$": "tap_neutral",
    r"^vsc(?=r?_percent)": "vk",
    r"^imax_ka$": "max_i_ka",
}
_IN_KILO = re.compile(r"(?:(?:min_|max_)?[pq]|[pq][sz]|sn)_k(?:w|var|va)")


def modernise(tables: Tables, version: object) -> Tables:
    """`version` is that of the file's format, or None."""
    modern = {name: _in_mega(name, table.rename(columns=_renamed)) for name, table in tables.items()}
    if "load" in modern:
        _split_shares(modern["load"])
    if "impedance" in modern and {"r_pu", "x_pu"} <= set(modern["impedance"]):
        for new in ("rft_pu", "rtf_pu", "xft_pu", "xtf_pu"):
            modern["impedance"][new] = modern["impedance"][f"{new[0]}_pu"]
    if "trafo" in modern:
        unversioned = version is None and "tap_changer_type" not in modern["trafo"]
        if unversioned or re.match(r"[012]\b", str(version)):
            _name_tap_changers(modern["trafo"])
    return modern


def _renamed(name: object) -> str:
    text = str(name)
    for old, new in _RENAMED.items():
        text = re.sub(old, new, text)
    return text


def _in_mega(kind: str, table: pd.DataFrame) -> pd.DataFrame:
    """Version 1 has kW, and counts generation as negative, which also swaps the limits."""
    for old in [name for name in table.columns if _IN_KILO.fullmatch(name)]:
        new, values = old.replace("_k", "_m"), column(kind, table, old, np.nan) / 1e3
        if kind in ("sgen", "gen") and old != "sn_kva":
            new, values = {"min": "max", "max": "min"}.get(new[:3], new[:3]) + new[3:], -values
        if new not in table:
            table[new] = values
    return table


def _split_shares(loads: pd.DataFrame) -> None:
    """One share used to hold for both active and reactive power."""
    for part in "zi":
        if f"const_{part}_percent" in loads:
            for power in "pq":
                loads[f"const_{part}_{power}_percent"] = loads[f"const_{part}_percent"]


def _name_tap_changers(units: pd.DataFrame) -> None:
    """Before version 3, every tap applied."""
    for tap in ("tap", "tap2"):
        shifts_only = (column("trafo", units, f"{tap}_phase_shifter", 0.0) != 0) | (
            column("trafo", units, f"{tap}_step_percent", 0.0) == 0
        )
        units[f"{tap}_changer_type"] = np.where(shifts_only, "Ideal", "Ratio")
