"""Which of pandapower's tables voltfed models, and what it needs of each."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from voltfed.arrays import Floats, Mask
from voltfed.errors import InputError, listing
from voltfed.grid.importers.raw import check_size

Tables = Mapping[str, pd.DataFrame]

_PHASES = [f"{power}_{phase}_{unit}" for power, unit in (("p", "mw"), ("q", "mvar")) for phase in "abc"]
_RATINGS = ["sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent", "pfe_kw", "i0_percent"]
NETWORK = {
    "bus": ["vn_kv"],
    "line": ["from_bus", "to_bus", "length_km", "r_ohm_per_km", "x_ohm_per_km"],
    "trafo": ["hv_bus", "lv_bus", *_RATINGS],
    "switch": ["bus", "element", "et", "closed"],
    "shunt": ["bus", "p_mw", "q_mvar"],
    "ext_grid": ["bus"],
}
UNITS = {
    "load": ["bus", "p_mw"],
    "storage": ["bus", "p_mw"],
    "sgen": ["bus", "p_mw"],
    "asymmetric_load": ["bus", *_PHASES],
    "asymmetric_sgen": ["bus", *_PHASES],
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
    active = {name: labels(name, table[in_service(table)]) for name, table in others.items()}
    if refused := [label for name in active if name not in _NOT_ELEMENTS for label in active[name]]:
        raise InputError(
            f"voltfed does not model {listing(refused)}. Take each out of service, or replace it with "
            "lines, two-winding transformers, shunts, loads or static generators."
        )
    notes = [f"Not run: {listing(found)}." for found in active.values() if found]
    unused = {name: completed[name] for name in ("bus", "shunt", "ext_grid", *UNITS)} | others
    if off := [label for name, table in unused.items() for label in labels(name, table[~in_service(table)])]:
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
            wrong, cause = ((table["et"] == "b") & ~table[needed].isin(buses)).to_numpy(), "is not a bus"
        elif needed == "et":
            wrong, cause = table[needed].isna().to_numpy(), "is missing"
        else:
            values = pd.to_numeric(table[needed], errors="coerce").to_numpy(np.float64, na_value=np.nan)
            wrong, cause = ~np.isfinite(values), "is not a number"
        if wrong.any():
            raise InputError(f"{needed} {cause} for {listing(labels(name, table[wrong]))}.")


def column(table: pd.DataFrame, name: str, default: float) -> Floats:
    """A column as numbers, with the default where it or a cell is missing."""
    if name not in table:
        return np.full(len(table), default)
    values = table[name].to_numpy(np.float64, na_value=np.nan)
    return np.where(np.isnan(values), default, values)


def in_service(table: pd.DataFrame) -> Mask:
    return column(table, "in_service", 1.0).astype(np.bool_)


def labels(kind: str, rows: pd.DataFrame) -> list[str]:
    """How a message refers to each row: by name, or else by index."""
    names = rows.get("name", pd.Series(None, rows.index))
    return [
        f"{kind} {name!r}" if isinstance(name, str) and name else f"{kind} {i}" for i, name in names.items()
    ]
