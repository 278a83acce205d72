"""Convert a MATPOWER case so that it gives the voltages and losses of `runpf`.

power-grid-model's generic branch is MATPOWER's branch model. Going through pandapower would not be exact: it
moves each tap to the high-voltage side, and takes a transformer's charging for magnetising.
"""

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from voltfed.arrays import Indices, Mask
from voltfed.errors import InputError, listing
from voltfed.grid.formats.matpower.script import CaseFile
from voltfed.grid.formats.raw import (
    PLANT_HZ,
    Rating,
    RawGrid,
    check_size,
    constant_units,
    network_of,
    new_array,
)
from voltfed.grid.model import IDEAL_SOURCE_VA, Shapes

_PQ, _PV, _REFERENCE, _ISOLATED = _BUS_TYPES = (1, 2, 3, 4)
_ENDS = ("F_BUS", "T_BUS")
_ASSUMED_KV = 1.0
_NOT_MODELLED = ("dcline", "bus3p")


def read_matpower(text: str) -> RawGrid:
    case = CaseFile(text)
    buses, gens = case.table("bus", "BASE_KV"), case.table("gen", "GEN_STATUS")
    branches = case.table("branch", "BR_STATUS")
    _check(case, buses, gens, branches)
    notes = [f"Not used: {listing([f'mpc.{field}' for field in case.unused])}."] if case.unused else []
    if (unrated := buses["BASE_KV"] == 0).any():
        buses.loc[unrated, "BASE_KV"] = _ASSUMED_KV
        notes.append(f"A BASE_KV of 0 is taken as {_ASSUMED_KV:g} kV, which changes no result in pu or kW.")
    nodes, kv = np.arange(len(buses)), buses["BASE_KV"].to_numpy()

    gens = gens[gens["GEN_STATUS"] > 0]
    gens = gens.assign(node=_nodes(buses, gens["GEN_BUS"]))
    types = buses["BUS_TYPE"].to_numpy()[gens["node"]]
    cause = "voltfed does not model a generator that holds its voltage. Set BUS_TYPE to 1 at the bus of"
    _refuse("gen", gens, types == _PV, cause)
    slacks, others = gens[types == _REFERENCE].drop_duplicates("node", keep="last"), gens[types == _PQ]
    loaded = ((buses["PD"] != 0) | (buses["QD"] != 0)).to_numpy()

    # A branch's id follows from its row, and those of shunts and sources come after.
    branches = branches.assign(id=len(buses) - 1 + branches.index)
    shunts = nodes[(buses["GS"] != 0) | (buses["BS"] != 0)]
    ids = len(buses) + len(branches) + np.arange(len(shunts) + len(slacks))
    g1, b1 = ((buses[part].to_numpy() / kv**2)[shunts] for part in ("GS", "BS"))
    source = {"node": slacks["node"], "u_ref": slacks["VG"], "sk": IDEAL_SOURCE_VA}
    components = {
        "node": new_array("node", len(buses), id=nodes, u_rated=1e3 * kv),
        **_branches(branches, buses, case.base_mva),
        "shunt": new_array("shunt", len(shunts), id=ids[: len(shunts)], node=shunts, status=1, g1=g1, b1=b1),
        "source": new_array("source", len(slacks), id=ids[len(shunts) :], status=1, **source),
    }
    rated_a = [1e3 * branches["RATE_A"] / math.sqrt(3) / kv[_nodes(buses, branches[end])] for end in _ENDS]
    return RawGrid(
        components=network_of(components),
        names={node: name for node, name in enumerate(case.bus_names) if name},
        numbers=dict(enumerate([*map(int, buses["BUS_I"]), *branches.index.tolist()])),
        coordinates={},
        loads=constant_units(nodes[loaded], *(1e3 * buses[["PD", "QD"]].to_numpy()[loaded].T)),
        generators=constant_units(others["node"].to_numpy(), *(1e3 * others[["PG", "QG"]].to_numpy().T)),
        shapes=Shapes.constant(),
        notes=tuple(notes),
        kinds=dict.fromkeys(branches["id"].tolist(), "branch"),
        ratings={i: Rating((a, b), by_power=True) for i, a, b in zip(branches["id"], *rated_a, strict=True)},
    )


def _check(case: CaseFile, buses: pd.DataFrame, gens: pd.DataFrame, branches: pd.DataFrame) -> None:
    check_size(len(buses))
    if not 0 < case.base_mva < math.inf:
        raise InputError("the case needs a positive mpc.baseMVA.")
    if refused := [f"mpc.{field}" for field in case.unused if field in _NOT_MODELLED]:
        raise InputError(f"voltfed does not model {listing(refused)}.")
    if case.bus_names and len(case.bus_names) != len(buses):
        raise InputError(f"mpc.bus_name has {len(case.bus_names)} names for {len(buses)} buses.")
    for name, table in {"bus": buses, "gen": gens.drop(columns=["QMAX", "QMIN"]), "branch": branches}.items():
        _refuse(name, table, ~np.isfinite(table.to_numpy()).all(axis=1), "a value is not a number in")
        for column in sorted({"GEN_BUS", *_ENDS} & set(table.columns)):
            _refuse(name, table, ~table[column].isin(buses["BUS_I"]), f"{column} is not in mpc.bus for")
    _refuse("bus", buses, buses["BUS_I"].duplicated(), "BUS_I repeats an earlier number in")
    _refuse("bus", buses, ~buses["BUS_TYPE"].isin(_BUS_TYPES), "BUS_TYPE is not 1, 2, 3 or 4 in")


def _refuse(name: str, table: pd.DataFrame, wrong: "Mask | pd.Series[bool]", cause: str) -> None:
    if rows := [str(row) for row in table.index[np.asarray(wrong)]]:
        raise InputError(f"{cause} mpc.{name}, row {listing(rows)}.")


def _nodes(buses: pd.DataFrame, numbers: "pd.Series[float]") -> Indices:
    return np.asarray(pd.Index(buses["BUS_I"]).get_indexer(pd.Index(numbers)), np.intp)


def _branches(branches: pd.DataFrame, buses: pd.DataFrame, base_mva: float) -> dict[str, NDArray[Any]]:
    """Those without a transformer become lines, which can also be solved by phase."""
    first, second = (_nodes(buses, branches[end]) for end in _ENDS)
    kv, live = buses["BASE_KV"].to_numpy(), (buses["BUS_TYPE"] != _ISOLATED).to_numpy()
    on, base_ohm = (branches["BR_STATUS"] != 0) & live[first] & live[second], kv[second] ** 2 / base_mva
    ratio, siemens = branches["TAP"].replace(0.0, 1.0), branches["BR_B"] / base_ohm
    shared = {"id": branches["id"], "from_node": first, "to_node": second, "from_status": on, "to_status": on}
    shared |= {"r1": branches["BR_R"] * base_ohm, "x1": branches["BR_X"] * base_ohm}
    lines = new_array("line", len(branches), **shared, c1=siemens / (2 * math.pi * PLANT_HZ), tan1=0.0)
    transforming = {"k": ratio, "theta": np.radians(branches["SHIFT"]), "sn": 1e6 * base_mva}
    generic = new_array("generic_branch", len(branches), **shared, **transforming, g1=0.0, b1=siemens)
    is_line = ((kv[first] == kv[second]) & (ratio == 1) & (branches["SHIFT"] == 0)).to_numpy()
    return {"line": lines[is_line], "generic_branch": generic[~is_line]}
