"""pandapower's loads and generators of every kind, with SimBench's profiles where it has them."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from voltfed.arrays import Floats, Indices, Mask
from voltfed.errors import InputError, listing
from voltfed.grid.formats.pandapower.elements import Elements
from voltfed.grid.formats.pandapower.options import Options
from voltfed.grid.formats.pandapower.tables import UNITS, column, in_service, is_one_of, labels, refuse
from voltfed.grid.formats.raw import SPREAD_EVENLY, Shares, split_by_phase
from voltfed.grid.model import CONSTANT, STORAGE_AS_LOADS, Shapes, Units
from voltfed.grid.phases import ALL_PHASES, PHASES

_STORAGE = "_storage"
"""Ends the names of storage profiles, since SimBench gives some the names of generators' profiles."""
_P_SUFFIXES = {"load": "_pload", "storage": _STORAGE}


def read_shapes(profiles: Mapping[str, Any]) -> Shapes:
    """Join SimBench's profile tables, which share one column of local clock times."""
    tables = {
        kind: table
        for kind, table in profiles.items()
        if isinstance(table, pd.DataFrame) and len(table) and "time" in table
    }
    if not tables:
        return Shapes.constant()
    times = next(iter(tables.values()))["time"]
    # SimBench gives text. Timestamps become milliseconds in `to_json`.
    is_count = pd.api.types.is_numeric_dtype(times)
    clock = pd.to_datetime(times, unit="ms") if is_count else pd.to_datetime(times, format="%d.%m.%Y %H:%M")
    # This keeps the first pass of the hour that the end of daylight saving repeats.
    times_us, rows = np.unique(clock.to_numpy("datetime64[us]").astype(np.int64), return_index=True)
    parts = [
        table.drop(columns="time").add_suffix(_STORAGE if kind.startswith("storage") else "")
        for kind, table in tables.items()
    ]
    names = ("constant", *(str(name) for part in parts for name in part.columns))
    values = np.column_stack([np.ones(len(rows)), *(part.to_numpy(np.float64)[rows] for part in parts)])
    if incomplete := [repr(names[i]) for i in np.flatnonzero(~np.isfinite(values).all(axis=0))]:
        raise InputError(f"these profiles have missing values: {listing(incomplete)}.")
    return Shapes(names, times_us, np.ascontiguousarray(values))


def read_units(elements: Elements, shapes: Shapes, phases: int) -> tuple[Units, Units]:
    """Return the loads, among which storage, motors and wards count, and the generators."""
    active = {kind: elements.tables[kind][in_service(kind, elements.tables[kind])] for kind in UNITS}
    units = {kind: _units(kind, table, elements, shapes) for kind, table in active.items()}
    units["storage"] = replace(units["storage"], storage=_storage(active["storage"]))
    asymmetric = [kind for kind in UNITS if kind.startswith("asym")]
    if phases > 1:
        units |= {kind: _by_phase(kind, active[kind], units[kind]) for kind in asymmetric}
        units["load"] = _with_deltas(units["load"], is_one_of(active["load"], "type", "delta"))
    remarks = {
        STORAGE_AS_LOADS: labels("storage", active["storage"]),
        SPREAD_EVENLY: [label for kind in asymmetric for label in labels(kind, active[kind]) if phases == 1],
        "In wye, although its type is delta": [
            label
            for kind in ("sgen", "storage")
            for label in labels(kind, active[kind][is_one_of(active[kind], "type", "delta") & (phases > 1)])
        ],
    }
    elements.notes += [f"{remark}: {listing(found)}." for remark, found in remarks.items() if found]
    generators = Units.joined(units.pop("sgen"), units.pop("asymmetric_sgen"))
    return Units.joined(*units.values()), generators


def read_shares(elements: Elements, links: NDArray[Any], generators: Units) -> Shares | None:
    """pandapower takes the plain mean of a bus's loads' shares, and applies it to all power at that bus."""
    table, options = elements.tables["load"], elements.options
    loads = table[in_service("load", table)]
    percent = [
        [column("load", loads, f"const_{part}_{power}_percent", 0.0) for power in "pq"] for part in "iz"
    ]
    shares = np.array(percent) / 100
    if not (options.voltage_depend_loads and shares.any()):
        return None
    excessive = (shares.sum(axis=0) > 1 + 1e-9).any(axis=0)
    refuse("load", loads, excessive, "the const_z and const_i shares add up to more than 100%")
    if options.algorithm not in ("nr", "bfsw"):
        cause = (
            f"algorithm = {options.algorithm!r} in user_pf_options does not go with the voltage dependence"
        )
        refuse("load", loads, shares.any(axis=(0, 1)), cause)

    joined = nx.utils.UnionFind()
    for ends in links[["from_node", "to_node"]][links["from_status"] != 0].tolist():
        joined.union(*ends)
    nodes, rows_at = elements.nodes(loads["bus"]), loads.groupby("bus").indices
    # Of buses that a switch joins, the one that comes last in this set decides, as it does in pandapower.
    rows_of = {joined[nodes[rows_at[bus][0]]]: rows_at[bus] for bus in set(table["bus"]) if bus in rows_at}
    means = {node: shares[..., rows].mean(axis=-1) for node, rows in rows_of.items()}
    generating = {joined[node] for node in generators.bus.tolist()}
    if shared := [node for node, mean in means.items() if node in generating and mean.any()]:
        buses = listing(labels("bus", elements.tables["bus"].iloc[sorted(shared)]))
        elements.notes.append(
            f"As in pandapower, the grid's generators depend on voltage like the loads on their bus: {buses}."
        )
    # Each side of a switch keeps them, for an event may open it.
    means |= {node: means[joined[node]] for node in joined if joined[node] in means}
    return Shares(np.array(list(means)), np.ones((2, len(means))), np.stack(list(means.values()), axis=-1))


def _units(kind: str, table: pd.DataFrame, elements: Elements, shapes: Shapes) -> Units:
    scaling = 1.0 if kind == "ward" else column(kind, table, "scaling", 1.0)
    p_mw, q_mvar = _power(kind, table, elements.options)
    is_load, rating_mva = kind == "load", column(kind, table, "sn_mva", 0.0)
    if kind.endswith("sgen") and (negative := labels(kind, table[rating_mva < 0])):
        elements.notes.append(f"A negative sn_mva is taken as no rating: {listing(negative)}.")
    return Units(
        bus=elements.nodes(table["bus"]),
        p_kw=1e3 * p_mw * scaling,
        q_kvar=1e3 * q_mvar * scaling,
        rating_kva=1e3 * np.where((rating_mva > 0) & np.isfinite(rating_mva), rating_mva, 0.0),
        p_shape=_shape_columns(kind, table, shapes, _P_SUFFIXES.get(kind, "")),
        q_shape=_shape_columns(kind, table, shapes, "_qload") if is_load else np.full(len(table), CONSTANT),
        connection=np.full(len(table), ALL_PHASES),
    )


def _storage(table: pd.DataFrame) -> Floats:
    """As `Units.storage`. The capacity is that between `min_e_mwh` and `max_e_mwh`.

    Only `storage.from_grid` needs these, and it refuses what makes no sense.
    """

    def stated(name: str, default: float = 0.0) -> Floats:
        values = pd.to_numeric(table.reindex(columns=[name])[name], errors="coerce").to_numpy(np.float64)
        return np.where(np.isfinite(values), values, default)

    p_mw = np.maximum(np.abs(stated("min_p_mw")), np.abs(stated("max_p_mw")))
    for name in ("sn_mva", "p_mw"):
        p_mw = np.where(p_mw > 0, p_mw, np.abs(stated(name)))
    least_mwh, most_mwh, percent = stated("min_e_mwh"), stated("max_e_mwh"), stated("soc_percent", -1.0)
    usable_mwh = most_mwh - least_mwh
    soc = np.maximum(percent / 100 * most_mwh - least_mwh, 0.0) / np.where(usable_mwh > 0, usable_mwh, 1.0)
    efficiency = stated("efficiency_percent", -1.0)
    efficiency = np.where(efficiency > 1, efficiency / 100, efficiency)  # SimBench writes a share there.
    return np.column_stack([1e3 * p_mw, 1e3 * usable_mwh, np.where(percent < 0, -1.0, soc), efficiency])


def _by_phase(kind: str, table: pd.DataFrame, whole: Units) -> Units:
    """In a delta, the powers of a, b and c are those of ab, bc and ca."""
    values = partial(column, kind, table)
    p_kw, q_kvar = (
        1e3 * np.array([values(name.format(phase), 0.0) for phase in PHASES]) * values("scaling", 1.0)
        for name in ("p_{}_mw", "q_{}_mvar")
    )
    return split_by_phase(whole, p_kw, q_kvar, is_one_of(table, "type", "delta"))


def _with_deltas(loads: Units, is_delta: Mask) -> Units:
    """A symmetric load in delta has a third of its power between each two phases."""
    delta = loads.select(is_delta)
    p_kw, q_kvar = (np.tile(power / len(PHASES), (len(PHASES), 1)) for power in (delta.p_kw, delta.q_kvar))
    return Units.joined(loads.select(~is_delta), split_by_phase(delta, p_kw, q_kvar, is_delta[is_delta]))


def _power(kind: str, table: pd.DataFrame, options: Options) -> tuple[Floats, Floats]:
    """In MW and Mvar, before scaling."""
    values = partial(column, kind, table)
    if kind == "ward":
        return values("ps_mw", 0.0), values("qs_mvar", 0.0)
    if kind == "motor":
        refuse(kind, table, values("cos_phi", 1.0) > 1, "cos_phi is above 1")
        p_mw = values("pn_mech_mw", 0.0) * values("loading_percent", 100) / values("efficiency_percent", 100)
        return p_mw, np.abs(p_mw) * np.tan(np.arccos(values("cos_phi", 1.0)))
    phases = ("_a", "_b", "_c") if kind.startswith("asym") else ("",)
    p_mw = np.sum([values(f"p{phase}_mw", 0.0) for phase in phases], axis=0)
    q_mvar = np.sum([values(f"q{phase}_mvar", 0.0) for phase in phases], axis=0)
    if kind == "sgen" and options.enforce_p_lims:
        p_mw = np.clip(p_mw, values("min_p_mw", -np.inf), values("max_p_mw", np.inf))
    if kind == "sgen" and options.enforce_q_lims:
        curved = values("reactive_capability_curve", 0.0) != 0
        refuse(kind, table, curved, "enforce_q_lims is not modelled with a reactive_capability_curve")
        q_mvar = np.clip(q_mvar, values("min_q_mvar", -np.inf), values("max_q_mvar", np.inf))
    return p_mw, q_mvar


def _shape_columns(kind: str, table: pd.DataFrame, shapes: Shapes, suffix: str) -> Indices:
    if "profile" not in table or len(shapes.names) == 1:
        return np.full(len(table), CONSTANT)
    known = {name: i for i, name in enumerate(shapes.names)}
    found = [known.get(name + suffix, -1) if isinstance(name, str) else CONSTANT for name in table["profile"]]
    columns = np.array(found, dtype=np.intp)
    if unknown := labels(kind, table[columns < 0]):
        raise InputError(f"the grid does not hold the profile of {listing(unknown)}.")
    return columns
