"""Turn a raw grid into a `Grid`, numbered by its tree."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from voltfed.arrays import Floats, Indices
from voltfed.errors import InputError, listing
from voltfed.grid.assembly.branches import branches_of
from voltfed.grid.assembly.layout import place_buses
from voltfed.grid.assembly.naming import name_buses
from voltfed.grid.assembly.phasing import LEAST_SHARE_OF_IMPEDANCE
from voltfed.grid.assembly.ratings import branch_names, ends_of, ratings_kva, unrated_notes
from voltfed.grid.assembly.sequences import by_phase, with_zero_sequence
from voltfed.grid.assembly.shifts import shifted_loops, with_exact_shifts
from voltfed.grid.assembly.sources import impedance_pu_per_kva, sources_of
from voltfed.grid.assembly.switchgear import Switchgear
from voltfed.grid.assembly.topology import Topology, find_topology, in_service, switched_topology
from voltfed.grid.assembly.validation import validate
from voltfed.grid.formats.raw import RawGrid, Shares, new_array
from voltfed.grid.model import BRANCH_KINDS, Components, Dependence, Grid, Units
from voltfed.grid.switching import NO_OPERATIONS, Operations
from voltfed.grid.tree import Tree


def assemble(
    raw: RawGrid, slack: str, ideal: bool = False, phases: int = 1, operations: Operations = NO_OPERATIONS
) -> Grid:
    """Build the grid below the slack, which is "source" or "lv_busbar". `ideal` drops sources' impedances."""
    validate(raw)
    switchgear, ideal = Switchgear(raw, operations.entries), ideal or slack != "source"
    raws = [raw := switchgear.with_joints_apart()]
    raws += [switchgear.operated(raw, switching) for switching in operations.switchings]
    raw, *raws = map(with_zero_sequence, raws) if phases > 1 else raws
    branches, *switched_branches = (list(branches_of(one)) for one in (raw, *raws))
    closable = {branch.id for found in switched_branches for branch in found if branch.conducts}
    topology = find_topology(raw, branches, slack, closable)
    switches = switchgear.switches(topology, closable)
    names, aliases, naming_notes = name_buses(raw, topology)
    grid = _grid(raw, topology, names, ideal, phases)
    switched = []
    for one, found in zip(raws, switched_branches, strict=True):
        supplied = switched_topology(one, found, topology)
        own_names = tuple(names[topology.bus_of[nodes[0]]] for nodes in supplied.nodes)
        switched.append(_grid(one, supplied, own_names, ideal, phases))
    open_labels = [raw.label(b.kind, b.id) for b in branches if not b.conducts]
    open_notes = [f"Open, so carrying no power through: {listing(open_labels)}."] if open_labels else []
    notes = (*raw.notes, *open_notes, *topology.notes, *naming_notes, *grid.notes)
    return replace(grid, aliases=aliases, notes=notes, switches=switches, switched=tuple(switched))


def _grid(raw: RawGrid, topology: Topology, names: tuple[str, ...], ideal: bool, phases: int) -> Grid:
    rated_kv = _rated_kv(raw, topology)
    if shifted := shifted_loops(topology):
        if phases > 1:
            raise InputError(
                f"{listing([raw.label(one.kind, one.id) for one in shifted])} closes a loop whose phase "
                "shift is no multiple of 30°, which grid.phases = 3 does not model."
            )
        raw, topology = with_exact_shifts(raw, topology)
    sources, source_notes = sources_of(raw, topology, ideal)
    tree, tree_notes = _tree(raw, topology, sources, rated_kv)
    known = [
        next((raw.coordinates[node] for node in nodes if node in raw.coordinates), (np.nan, np.nan))
        for nodes in topology.nodes
    ]
    grid = Grid(
        bus_names=names,
        aliases={},
        tree=tree,
        rated_kv=rated_kv,
        positions=place_buses(tree, np.array(known, dtype=np.float64)),
        components=_components(raw, topology, sources, rated_kv),
        loads=_connected(raw.loads, topology),
        generators=_connected(raw.generators, topology),
        shapes=raw.shapes,
        notes=(*source_notes, *tree_notes, *unrated_notes(raw, topology)),
        shunt_kw=_shunt_kw(raw, topology, rated_kv),
        dependence=_dependence(raw, topology, names),
        branch_rating_kva=ratings_kva(topology, rated_kv),
        branch_names=branch_names(raw, topology, names),
        ends=ends_of(topology, rated_kv),
        ties=_buses(np.array([tie[0].ends for tie in topology.ties]).ravel(), topology).reshape(-1, 2),
    )
    return by_phase(grid, raw, topology) if phases > 1 else grid


def _rated_kv(raw: RawGrid, topology: Topology) -> Floats:
    rated_v: dict[int, float] = dict(raw.components["node"][["id", "u_rated"]].tolist())
    for line in (branch for branch in topology.branches if branch.kind.endswith("line")):
        if rated_v[line.ends[0]] != rated_v[line.ends[1]]:
            raise InputError(f"{raw.label('line', line.id)} joins buses of different rated voltages.")
    for nodes in topology.nodes:
        if len({rated_v[node] for node in nodes}) > 1:
            labels = listing([raw.label("bus", node) for node in nodes])
            raise InputError(f"a closed switch joins buses of different rated voltages: {labels}.")
    return np.array([rated_v[nodes[0]] / 1e3 for nodes in topology.nodes])


def _tree(
    raw: RawGrid, topology: Topology, sources: NDArray[Any], rated_kv: Floats
) -> tuple[Tree, list[str]]:
    z_pu = np.zeros(len(rated_kv), dtype=np.complex128)
    for bus, parallel in enumerate(map(in_service, topology.feeding)):
        if parallel:
            kv = [rated_kv[topology.bus_of[branch.ends[1]]] for branch in parallel]
            z_pu[bus] = 1 / sum(1000 * u**2 / b.circuit.z_ohm for u, b in zip(kv, parallel, strict=True))
    z_pu[sources["node"]] = [impedance_pu_per_kva(*source) for source in sources[["sk", "rx_ratio"]].tolist()]
    least = LEAST_SHARE_OF_IMPEDANCE * np.abs(z_pu)
    tree = Tree(
        np.array(topology.parent, np.intp), np.maximum(z_pu.real, least), np.maximum(z_pu.imag, least)
    )
    raised = [b for bus in np.flatnonzero(z_pu.imag < least) for b in topology.feeding[bus][:1]]
    if not raised:
        return tree, []
    labels = listing([raw.label(branch.kind, branch.id) for branch in raised])
    return tree, [f"Controllers assume a reactance of 0.1% of the impedance where it is less: {labels}."]


def _components(raw: RawGrid, topology: Topology, sources: NDArray[Any], rated_kv: Floats) -> Components:
    components = {
        "node": new_array("node", len(rated_kv), u_rated=rated_kv * 1e3),
        **{kind: _solved_branches(raw, topology, kind) for kind in BRANCH_KINDS},
        "shunt": _shunts(raw, topology),
        "source": sources,
    }
    first_id = 0
    for array in components.values():
        array["id"] = first_id + np.arange(len(array))
        first_id += len(array)
    return {kind: array for kind, array in components.items() if len(array)}


def _solved_branches(raw: RawGrid, topology: Topology, kind: str) -> NDArray[Any]:
    rows = [branch.row for branch in topology.branches if branch.kind == kind]
    array: NDArray[Any] = raw.components[kind][rows]
    for end in ("from_node", "to_node"):
        array[end] = _buses(array[end], topology)
    for row in np.flatnonzero(np.isin(array["id"], list(raw.joints_ohm))):
        array[["r1", "x1", "r0", "x0"]][row] = (raw.joints_ohm[array["id"][row]],) * 4
    return array


def _shunts(raw: RawGrid, topology: Topology) -> NDArray[Any]:
    """The grid's own shunts, and what branches draw that no branch of the plant accounts for."""
    own = raw.components["shunt"][["node", "status", "g1", "b1"]].tolist()
    found = [(node, complex(g, b)) for node, status, g, b in own if status]
    for branch in branches_of(raw):
        first, second = (topology.bus_of.get(end) for end in branch.ends)
        if branch.conducts and first == second:
            found.append((branch.ends[0], branch.bypassed_siemens))
        elif branch.conducts:
            found += [
                (branch.ends[end], branch.seen_from(end, branch.remainder.siemens[end])) for end in (0, 1)
            ]
        elif any(branch.closed):
            end = branch.closed.index(True)
            found.append((branch.ends[end], branch.idle_siemens(end)))
    found = [(node, siemens) for node, siemens in found if siemens and node in topology.bus_of]
    y = np.array([siemens for _, siemens in found], dtype=np.complex128)
    buses = [topology.bus_of[node] for node, _ in found]
    shunts = new_array("shunt", len(found), node=buses, status=1, g1=y.real, b1=y.imag, g0=0.0, b0=0.0)
    stated = raw.components["shunt"]
    stated = stated[(stated["status"] != 0) & ((stated["g1"] != 0) | (stated["b1"] != 0))]
    stated = stated[_buses(stated["node"], topology) >= 0]
    for name in ("g0", "b0"):  # The grid's own come first.
        shunts[name][: len(stated)] = np.nan_to_num(stated[name])
    return shunts


def _shunt_kw(raw: RawGrid, topology: Topology, rated_kv: Floats) -> Floats | None:
    shunts = raw.components["shunt"]
    buses = _buses(shunts["node"], topology)
    live = (buses >= 0) & (shunts["status"] != 0)
    drawn_kw: Floats = 1e3 * rated_kv**2 * np.bincount(buses[live], shunts["g1"][live], len(rated_kv))
    return drawn_kw if drawn_kw.any() else None


def _dependence(raw: RawGrid, topology: Topology, names: Sequence[str]) -> Dependence | None:
    def per_bus(shares: Shares) -> Floats:
        buses = _buses(shares.node, topology)
        total, parts = np.zeros((2, len(names))), np.zeros((2, 2, len(names)))
        np.add.at(total.T, buses[buses >= 0], shares.weight.T[buses >= 0])
        np.add.at(parts.T, buses[buses >= 0], (shares.weight * shares.share).T[buses >= 0])
        cancelled = np.abs(total) <= 1e-9 * np.abs(parts).max(axis=0)
        undefined = np.flatnonzero((cancelled & parts.any(axis=0)).any(axis=0))
        if wrong := [repr(names[bus]) for bus in undefined.tolist()]:
            raise InputError(f"powers of different type add up to 0 at {listing(wrong)}. Give them one type.")
        return parts / np.where(cancelled, 1.0, total)

    if raw.shares is None:
        return None
    loads, generators = map(per_bus, raw.shares)
    return Dependence(loads, generators) if loads.any() or generators.any() else None


def _connected(units: Units, topology: Topology) -> Units:
    buses = _buses(units.bus, topology)
    return replace(units, bus=buses).select(buses >= 0)


def _buses(nodes: NDArray[Any], topology: Topology) -> Indices:
    return np.array([topology.bus_of.get(node, -1) for node in nodes.tolist()], dtype=np.intp)
