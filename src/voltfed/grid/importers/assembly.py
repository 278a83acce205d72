"""Turn a raw grid into a radial one, numbered by its tree."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from voltfed.arrays import Floats, Indices
from voltfed.errors import InputError, listing
from voltfed.grid.importers.branches import Branch, branches_of
from voltfed.grid.importers.layout import place_buses
from voltfed.grid.importers.naming import name_buses
from voltfed.grid.importers.raw import RawGrid, new_array
from voltfed.grid.importers.topology import Topology, find_topology
from voltfed.grid.importers.validation import validate
from voltfed.grid.model import Components, Grid, Units
from voltfed.grid.tree import SLACK, Tree

IDEAL_SOURCE_VA = 1e20
LEAST_SHARE_OF_IMPEDANCE = 1e-3


def assemble(raw: RawGrid, slack: str) -> Grid:
    """Build the grid below the slack, which is "source" or "lv_busbar"."""
    validate(raw)
    branches = list(branches_of(raw))
    topology = find_topology(raw, branches, slack)
    names, aliases, naming_notes = name_buses(raw, topology)
    rated_kv = _rated_kv(raw, topology)
    tree, tree_notes = _tree(raw, topology, rated_kv)
    known = [
        next((raw.coordinates[node] for node in nodes if node in raw.coordinates), (np.nan, np.nan))
        for nodes in topology.nodes
    ]
    open_labels = [raw.label(b.kind, b.id) for b in branches if not b.conducts]
    open_notes = [f"Open, so carrying no power through: {listing(open_labels)}."] if open_labels else []
    return Grid(
        bus_names=names,
        aliases=aliases,
        tree=tree,
        rated_kv=rated_kv,
        positions=place_buses(tree, np.array(known, dtype=np.float64)),
        components=_components(raw, topology, branches, rated_kv),
        loads=_connected(raw.loads, topology),
        generators=_connected(raw.generators, topology),
        shapes=raw.shapes,
        notes=(*raw.notes, *open_notes, *topology.notes, *naming_notes, *tree_notes),
    )


def _rated_kv(raw: RawGrid, topology: Topology) -> Floats:
    rated_v: dict[int, float] = dict(raw.components["node"][["id", "u_rated"]].tolist())
    for line in (branch for parallel in topology.feeding for branch in parallel if branch.kind == "line"):
        if rated_v[line.ends[0]] != rated_v[line.ends[1]]:
            raise InputError(f"{raw.label('line', line.id)} joins buses of different rated voltages.")
    for nodes in topology.nodes:
        if len({rated_v[node] for node in nodes}) > 1:
            labels = listing([raw.label("bus", node) for node in nodes])
            raise InputError(f"a closed switch joins buses of different rated voltages: {labels}.")
    return np.array([rated_v[nodes[0]] / 1e3 for nodes in topology.nodes])


def _tree(raw: RawGrid, topology: Topology, rated_kv: Floats) -> tuple[Tree, list[str]]:
    z_pu = np.zeros(len(rated_kv), dtype=np.complex128)
    for bus, parallel in enumerate(topology.feeding[1:], start=1):
        z_pu[bus] = 1 / sum(1000 * rated_kv[topology.bus_of[b.ends[1]]] ** 2 / b.z_ohm for b in parallel)
    # X and R must be invertible, which a purely resistive or reactive branch would prevent.
    least = LEAST_SHARE_OF_IMPEDANCE * np.abs(z_pu)
    tree = Tree(
        np.array(topology.parent, np.intp), np.maximum(z_pu.real, least), np.maximum(z_pu.imag, least)
    )
    raised = [topology.feeding[bus][0] for bus in np.flatnonzero(z_pu.imag < least)]
    if not raised:
        return tree, []
    labels = listing([raw.label(branch.kind, branch.id) for branch in raised])
    return tree, [f"Controllers assume a reactance of 0.1% of the impedance where it is less: {labels}."]


def _components(raw: RawGrid, topology: Topology, branches: Sequence[Branch], rated_kv: Floats) -> Components:
    own_sources = raw.components["source"]
    u_ref = own_sources["u_ref"][own_sources["status"] != 0][0]
    components = {
        "node": new_array("node", len(rated_kv), u_rated=rated_kv * 1e3),
        "line": _in_tree(raw, topology, "line"),
        "transformer": _in_tree(raw, topology, "transformer"),
        "shunt": _shunts(raw, topology, branches),
        "source": new_array("source", 1, node=SLACK, status=1, u_ref=u_ref, sk=IDEAL_SOURCE_VA),
    }
    first_id = 0
    for array in components.values():
        array["id"] = first_id + np.arange(len(array))
        first_id += len(array)
    return {kind: array for kind, array in components.items() if len(array)}


def _in_tree(raw: RawGrid, topology: Topology, kind: str) -> NDArray[Any]:
    rows = [branch.row for parallel in topology.feeding for branch in parallel if branch.kind == kind]
    array: NDArray[Any] = raw.components[kind][rows]
    for end in ("from_node", "to_node"):
        array[end] = _buses(array[end], topology)
    return array


def _shunts(raw: RawGrid, topology: Topology, branches: Sequence[Branch]) -> NDArray[Any]:
    """The grid's own shunts, and one for each branch that is live but carries nothing through."""
    own = raw.components["shunt"][["node", "status", "g1", "b1"]].tolist()
    found = [(node, complex(g, b)) for node, status, g, b in own if status]
    for branch in branches:
        first, second = (topology.bus_of.get(end) for end in branch.ends)
        if any(branch.closed) and (not branch.conducts or first == second):
            end = branch.closed.index(True)
            found.append((branch.ends[end], branch.idle_siemens[end]))
    found = [(node, siemens) for node, siemens in found if siemens and node in topology.bus_of]
    y = np.array([siemens for _, siemens in found], dtype=np.complex128)
    buses = [topology.bus_of[node] for node, _ in found]
    return new_array("shunt", len(found), node=buses, status=1, g1=y.real, b1=y.imag, g0=0.0, b0=0.0)


def _connected(units: Units, topology: Topology) -> Units:
    buses = _buses(units.bus, topology)
    return replace(units, bus=buses).select(buses >= 0)


def _buses(nodes: NDArray[Any], topology: Topology) -> Indices:
    return np.array([topology.bus_of.get(node, -1) for node in nodes.tolist()], dtype=np.intp)
