"""Which of pandapower's tables voltfed models, and what it needs of each."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from voltfed.arrays import Floats, Mask
from voltfed.errors import InputError, listing
from voltfed.grid.formats.raw import check_size

Tables = Mapping[str, pd.DataFrame]

_PHASES = [f"{power}_{phase}_{unit}" for power, unit in (("p", "mw"), ("q", "mvar")) for phase in "abc"]
_RATINGS = ["sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent", "pfe_kw", "i0_percent"]
NETWORK = {
    "bus": ["vn_kv"],
    "line": ["from_bus", "to_bus", "length_km", "r_ohm_per_km", "x_ohm_per_km"],
    "trafo": ["hv_bus", "lv_bus", *_RATINGS],
    "switch": ["bus", "element", "et", "closed"],
    "shunt": ["bus", "p_mw", "q_mvar"],
    "impedance": ["from_bus", "to_bus", "rft_pu", "xft_pu", "rtf_pu", "xtf_pu", "sn_mva"],
    "ext_grid": ["bus"],
    "gen": ["bus"],
}
UNITS = {
    "load": ["bus", "p_mw"],
    "storage": ["bus", "p_mw"],
    "motor": ["bus", "pn_mech_mw", "cos_phi"],
    "ward": ["bus", "ps_mw", "qs_mvar", "pz_mw", "qz_mvar"],
    "sgen": ["bus", "p_mw"],
    "asymmetric_load": ["bus", *_PHASES],
    "asymmetric_sgen": ["bus", *_PHASES],
}
_POSITIVE = {
    "bus": ["vn_kv"],
    "line": ["parallel"],
    "trafo": ["sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "parallel"],
    "shunt": ["vn_kv"],
    "impedance": ["sn_mva"],
    "ext_grid": ["vm_pu"],
    "motor": ["cos_phi", "efficiency_percent"],
}
_NOT_ELEMENTS = ("controller", "protection")


def complete(tables: Tables) -> tuple[Tables, list[str]]:
    """Check the tables, add the missing ones as empty, and return them with notes."""
    if "bus" not in tables or tables["bus"].empty:
        raise InputError("the grid has no buses.")
    check_size(len(tables["bus"]))
    needs = NETWORK | UNITS
    completed = dict(tables)
    for name, columns in needs.items():
        if name not in tables or tables[name].empty:
            completed[name] = pd.DataFrame(columns=columns)
        _check(name, completed[name], columns, tables["bus"].index)

    others = {name: table for name, table in tables.items() if name not in needs and "in_service" in table}
    # A generator that is the slack is a source. Any other holds a voltage, as no DER does.
    unmodelled = others | {"gen": completed["gen"][column("gen", completed["gen"], "slack", 0.0) == 0]}
    active = {name: labels(name, table[in_service(name, table)]) for name, table in unmodelled.items()}
    if refused := [label for name in active if name not in _NOT_ELEMENTS for label in active[name]]:
        raise InputError(
            f"voltfed does not model {listing(refused)}. Take each out of service, or replace it with "
            "lines, two-winding transformers, shunts, loads or static generators."
        )
    notes = [f"Not run: {listing(found)}." for found in active.values() if found]
    unused = {name: completed[name] for name in ("bus", "shunt", "ext_grid", "gen", *UNITS)} | others
    off = [label for name, table in unused.items() for label in labels(name, table[~in_service(name, table)])]
    if off:
        notes.append(f"Out of service: {listing(off)}.")
    return completed, notes


def _check(name: str, table: pd.DataFrame, columns: list[str], buses: "pd.Index[int]") -> None:
    if not table.index.is_unique:
        raise InputError(
            f"the table {name!r} has the index {table.index[table.index.duplicated()][0]} twice."
        )
    for needed in columns:
        if needed not in table:
            raise InputError(f"the table {name!r} has no column {needed!r}.")
        if needed.endswith("bus"):
            wrong, cause = ~table[needed].isin(buses).to_numpy(), "is not in the table of buses"
        elif needed == "element":
            wrong, cause = is_one_of(table, "et", "b") & ~table[needed].isin(buses).to_numpy(), "is not a bus"
        elif needed == "et":
            wrong, cause = ~is_one_of(table, "et", "b", "l", "t", "t3"), "is not b, l, t or t3"
        else:
            wrong, cause = ~np.isfinite(column(name, table, needed, np.nan)), "is not a number"
        refuse(name, table, wrong, f"{needed} {cause}")
    for positive in _POSITIVE.get(name, ()):
        refuse(name, table, column(name, table, positive, 1.0) <= 0, f"{positive} is not positive")


def refuse(kind: str, table: pd.DataFrame, wrong: Mask, cause: str) -> None:
    if wrong.any():
        raise InputError(f"{cause} for {listing(labels(kind, table[wrong]))}.")


def column(kind: str, table: pd.DataFrame, name: str, default: float) -> Floats:
    """A column as numbers, with the default where it or a cell is missing."""
    if name not in table:
        return np.full(len(table), float(default))
    values = pd.to_numeric(table[name], errors="coerce").to_numpy(np.float64, na_value=np.nan)
    refuse(kind, table, np.isnan(values) & table[name].notna().to_numpy(), f"{name} is not a number")
    return np.where(np.isnan(values), default, values)


def is_one_of(table: pd.DataFrame, name: str, *words: str) -> Mask:
    return table[name].isin(words).to_numpy(np.bool_) if name in table else np.zeros(len(table), np.bool_)


def in_service(kind: str, table: pd.DataFrame) -> Mask:
    return column(kind, table, "in_service", 1.0).astype(np.bool_)


def characteristic(tables: Tables, kind: str, flag: str, position: str, name: str) -> Floats:
    """The value that each element's characteristic lists for its position. NaN where `flag` is not set."""
    table, title = tables[kind], f"{kind}_characteristic_table"
    listed = tables.get(title, pd.DataFrame())
    ids, steps, values = (column(title, listed, key, np.nan) for key in ("id_characteristic", "step", name))
    known = dict(zip(zip(ids, steps, strict=True), values, strict=True))
    wanted = zip(
        *(column(kind, table, key, np.nan) for key in ("id_characteristic_table", position)), strict=True
    )
    flagged = (column(kind, table, flag, 0.0) != 0) & in_service(kind, table)
    found = np.where(flagged, [known.get(key, np.nan) for key in wanted], np.nan)
    cause = f"{flag} is set, but {title} has no {name} at the id_characteristic_table and {position}"
    refuse(kind, table, flagged & np.isnan(found), cause)
    return found


def settings_in(table: pd.DataFrame) -> dict[str, Any]:
    """Settings that were saved as a table: of one row, or in version 1 of one column."""
    if table.empty:
        return {}
    cells = table["parameter"] if "parameter" in table else table.iloc[0]
    return {str(name): value for name, value in cells.dropna().items()}


def labels(kind: str, rows: pd.DataFrame) -> list[str]:
    """How a message refers to each row: by name, or else by index."""
    names = rows.get("name", pd.Series(None, rows.index))
    return [
        f"{kind} {name!r}" if isinstance(name, str) and name else f"{kind} {i}" for i, name in names.items()
    ]
