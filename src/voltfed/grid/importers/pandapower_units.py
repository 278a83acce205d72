"""pandapower's loads, storage and static generators, with SimBench's profiles where it has them."""

import numpy as np
import pandas as pd

from voltfed.arrays import Floats, Indices
from voltfed.errors import InputError, listing
from voltfed.grid.importers.pandapower_tables import UNITS, Tables, column, in_service, labels
from voltfed.grid.model import CONSTANT, Shapes, Units


def read_shapes(profiles: Tables) -> Shapes:
    """Join SimBench's profile tables, which share one column of local clock times."""
    tables = [table for table in profiles.values() if len(table) and "time" in table]
    if not tables:
        return Shapes.constant()
    clock = pd.to_datetime(tables[0]["time"], format="%d.%m.%Y %H:%M")
    # This keeps the first pass of the hour that the end of daylight saving repeats.
    times_us, rows = np.unique(clock.to_numpy("datetime64[us]").astype(np.int64), return_index=True)
    tables = [table.drop(columns="time") for table in tables]
    names = ("constant", *(str(name) for table in tables for name in table.columns))
    values = np.column_stack([np.ones(len(rows)), *(table.to_numpy(np.float64)[rows] for table in tables)])
    if incomplete := [repr(names[i]) for i in np.flatnonzero(~np.isfinite(values).all(axis=0))]:
        raise InputError(f"these profiles have missing values: {listing(incomplete)}.")
    return Shapes(names, times_us, np.ascontiguousarray(values))


def read_units(tables: Tables, node_of: "pd.Series[int]", shapes: Shapes) -> tuple[Units, Units, list[str]]:
    """Return the loads, among which storage counts, the generators, and notes."""
    active = {kind: tables[kind][in_service(tables[kind])] for kind in UNITS}
    units = {kind: _units(kind, table, node_of, shapes) for kind, table in active.items()}
    shares = [name for name in active["load"] if str(name).startswith("const_")]
    dependent = active["load"][(active["load"][shares].astype(float) > 0).any(axis=1)]
    remarks = {
        "Taken as constant power, whatever the voltage": labels("load", dependent),
        "Taken as loads, with no state of charge": labels("storage", active["storage"]),
        "Spread evenly over the phases": [
            label for kind in UNITS if kind.startswith("asym") for label in labels(kind, active[kind])
        ],
    }
    return (
        Units.joined(units["load"], units["storage"], units["asymmetric_load"]),
        Units.joined(units["sgen"], units["asymmetric_sgen"]),
        [f"{remark}: {listing(found)}." for remark, found in remarks.items() if found],
    )


def _units(kind: str, table: pd.DataFrame, node_of: "pd.Series[int]", shapes: Shapes) -> Units:
    def kilo(power: str, unit: str) -> Floats:
        parts = [column(table, f"{power}{phase}_{unit}", 0.0) for phase in ("", "_a", "_b", "_c")]
        total: Floats = 1e3 * np.sum(parts, axis=0) * column(table, "scaling", 1.0)
        return total

    is_load = kind == "load"
    return Units(
        bus=np.array(node_of.loc[table["bus"]], np.intp),
        p_kw=kilo("p", "mw"),
        q_kvar=kilo("q", "mvar"),
        rating_kva=1e3 * column(table, "sn_mva", 0.0),
        p_shape=_shape_columns(kind, table, shapes, "_pload" if is_load else ""),
        q_shape=_shape_columns(kind, table, shapes, "_qload") if is_load else np.full(len(table), CONSTANT),
    )


def _shape_columns(kind: str, table: pd.DataFrame, shapes: Shapes, suffix: str) -> Indices:
    if "profile" not in table or len(shapes.names) == 1:
        return np.full(len(table), CONSTANT)
    known = {name: i for i, name in enumerate(shapes.names)}
    found = [known.get(name + suffix, -1) if isinstance(name, str) else CONSTANT for name in table["profile"]]
    columns = np.array(found, dtype=np.intp)
    if unknown := labels(kind, table[columns < 0]):
        raise InputError(f"the grid does not hold the profile of {listing(unknown)}.")
    return columns
