"""The tree of an OpenDSS circuit, with the coupling of each bus to its parent."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import networkx as nx
import numpy as np

from voltfed.arrays import Mask
from voltfed.errors import InputError, listing
from voltfed.grid.assembly.branches import NEGLIGIBLE_OHM, Circuit, RawBranch
from voltfed.grid.assembly.phasing import Coupling, no_load_voltages
from voltfed.grid.assembly.topology import Topology, find_topology, switched_topology
from voltfed.grid.formats.opendss.coupling import brings_neutral, coupling_of, source_coupling
from voltfed.grid.formats.opendss.detours import follow_detours
from voltfed.grid.formats.opendss.elements import (
    EARTH,
    NEUTRAL,
    OPEN_SIEMENS,
    Element,
    delivery_elements,
    voltage_sources,
)
from voltfed.grid.formats.opendss.session import Dss
from voltfed.grid.formats.opendss.supply import supply_graph
from voltfed.grid.formats.raw import Rating, RawGrid, Remainder, check_size, new_array
from voltfed.grid.model import Shapes, Units
from voltfed.grid.tree import Tree

# More than any branch has, in ohms per kV². So of the ways round a loop, the tree takes one with most phases.
_PER_MISSING_PHASE = 1e3


class ElementSpan(NamedTuple):
    """An element, as it joins its first bus to another."""

    element: Element
    bus: str

    @property
    def ends(self) -> frozenset[str]:
        return frozenset((self.element.buses[0], self.bus))


@dataclass(frozen=True, eq=False)
class Network:
    """The first five have an entry per bus, in the tree's order."""

    names: list[str]
    parent: list[int]
    feeding: list[list[Element]]
    """The elements by which the tree reaches each bus. At a root, its source."""
    couplings: list[Coupling]
    has_neutral: Mask
    ties: list[ElementSpan]
    """What joins two of its buses outside the tree."""
    elements: list[Element]
    """All of the circuit's, shunts too."""
    topology: Topology
    notes: list[str]


def read_network(dss: Dss, slack: str, spare: Collection[str]) -> Network:
    """Below an "lv_busbar", a root's source is still at the bus where the file has it.

    The `spare` elements are closed in `dss`, but open until an event closes them.
    """

    def find(raw: RawGrid, branches: list[RawBranch]) -> Topology:
        return find_topology(raw, branches, slack, {one.id for one in branches if not one.conducts})

    return _read(dss, spare, find)


def read_switched(dss: Dss, whole: Network) -> Network:
    """What is supplied of a network, as the circuit's switches are now."""
    return _read(dss, (), partial(switched_topology, whole=whole.topology))


def _read(dss: Dss, spare: Collection[str], find: Callable[[RawGrid, list[RawBranch]], Topology]) -> Network:
    base_kv = {name.lower(): _base_kv(dss, name) for name in dss.Circuit.AllBusNames()}
    check_size(len(base_kv))
    names, elements, sources = list(base_kv), delivery_elements(dss), voltage_sources(dss)
    links = [
        ElementSpan(element, bus)
        for element in elements
        for bus in dict.fromkeys(element.buses)
        if bus != element.buses[0] and element.through_siemens(bus) > OPEN_SIEMENS
    ]
    while True:
        topology = find(*_as_raw(base_kv, links, sources, spare))
        in_order = [names[nodes[0]] for nodes in topology.nodes]
        network = _coupled(in_order, topology, elements, links, sources, spare)
        voltages = no_load_voltages(network.parent, network.couplings)
        # A lateral on a phase that its bus does not have.
        if not (dead := {name for name, own in zip(network.names, voltages, strict=True) if not own.any()}):
            return network
        links = [link for link in links if dead.isdisjoint(link.element.buses)]


def _base_kv(dss: Dss, bus: str) -> float:
    dss.Circuit.SetActiveBus(bus)
    return float(dss.Bus.kVBase()) or 1.0


def _as_raw(
    base_kv: dict[str, float], links: list[ElementSpan], sources: list[Element], spare: Collection[str]
) -> tuple[RawGrid, list[RawBranch]]:
    node_of = {name: node for node, name in enumerate(base_kv)}
    labels = [*(f"bus.{name}" for name in node_of), *(link.element.name for link in links)]
    ids = len(labels) + np.arange(len(sources))
    labels += [source.name for source in sources]
    components = {
        "node": new_array("node", len(node_of), id=np.arange(len(node_of))),
        "source": new_array(
            "source", len(sources), id=ids, node=[node_of[one.buses[0]] for one in sources], status=1
        ),
    }
    kinds, own_names = (dict(enumerate(label.split(".", 1)[part] for label in labels)) for part in (0, 1))
    raw = RawGrid(components, own_names, {}, {}, Units.of([]), Units.of([]), Shapes.constant(), (), kinds)
    branches = [
        RawBranch(
            "transformer" if element.windings else "line",
            row,
            len(node_of) + row,
            (node_of[element.buses[0]], node_of[bus]),
            (element.name not in spare,) * 2,
            Circuit(length),
            Remainder(),
            Rating(),
        )
        for row, ((element, bus), length) in enumerate(zip(links, _lengths(links, base_kv), strict=True))
    ]
    return raw, branches


def _lengths(links: list[ElementSpan], base_kv: dict[str, float]) -> list[float]:
    """What the tree keeps least. None is so short that its two buses would count as one."""
    phases: dict[frozenset[str], set[int]] = defaultdict(set)
    for link in links:
        phases[link.ends].update(link.element.points[row][1] for row in link.element.phase_rows(link.bus))
    return [
        1 / (link.element.through_siemens(link.bus) * base_kv[link.element.buses[0]] * base_kv[link.bus])
        + _PER_MISSING_PHASE * (3 - len(phases[link.ends]))
        + NEGLIGIBLE_OHM
        for link in links
    ]


def _coupled(
    names: list[str],
    topology: Topology,
    elements: list[Element],
    links: list[ElementSpan],
    sources: list[Element],
    spare: Collection[str],
) -> Network:
    at_bus: dict[str, list[Element]] = defaultdict(list)
    for element in elements:
        for name in set(element.buses):
            at_bus[name].append(element)
    tree = Tree(np.array(topology.parent), *np.zeros((2, len(names))))
    own_siemens = np.array([_earthing_siemens(name, at_bus[name]) for name in names])
    earthing_siemens = tree.subtree_sums(own_siemens.real) + 1j * tree.subtree_sums(own_siemens.imag)
    parent, has_neutral = list(topology.parent), np.zeros(len(names), np.bool_)

    def couple(way: Sequence[Element], bus: int, above: int) -> Coupling:
        has_neutral[bus] = brings_neutral(way, names[bus])
        return coupling_of(way, names[bus], names[above], bool(has_neutral[above]), earthing_siemens[bus])

    feeding, couplings, in_tree = [], [], set[tuple[str, frozenset[str]]]()
    for bus, (name, above) in enumerate(zip(names, parent, strict=True)):
        if above < 0:
            feeding.append([sources[row] for row in topology.sources[bus]])
            couplings.append(_sources_coupling(name, feeding[bus]))
            continue
        parallel = [element for element in at_bus[name] if names[above] in element.buses]
        is_spare = not topology.feeding[bus][0].conducts
        feeding.append([element for element in parallel if is_spare or element.name not in spare])
        couplings.append(couple(feeding[bus], bus, above))
        in_tree.update((element.name, frozenset((name, names[above]))) for element in feeding[bus])
    supplied = set(names)
    ties = [one for one in links if one.ends <= supplied and (one.element.name, one.ends) not in in_tree]
    network = Network(
        names, parent, feeding, couplings, has_neutral, ties, elements, topology, topology.notes
    )
    if ties and (
        moved := follow_detours(names, parent, couplings, feeding, supply_graph(elements, sources), couple)
    ):
        return _in_depth_first_order(network, moved)
    return network


def _in_depth_first_order(network: Network, moved: list[str]) -> Network:
    graph = nx.DiGraph([(above, bus) for bus, above in enumerate(network.parent)])
    order = list(nx.dfs_preorder_nodes(graph, -1))[1:]
    place = {bus: place for place, bus in enumerate(order)} | {-1: -1}
    note = (
        "The phases of these buses come by different ways, so controllers take each as fed from where the "
        f"ways part: {listing([repr(name) for name in moved])}."
    )
    return replace(
        network,
        names=[network.names[bus] for bus in order],
        parent=[place[network.parent[bus]] for bus in order],
        feeding=[network.feeding[bus] for bus in order],
        couplings=[network.couplings[bus] for bus in order],
        has_neutral=network.has_neutral[order],
        notes=[*network.notes, note],
    )


def _sources_coupling(bus: str, sources: list[Element]) -> Coupling:
    """Some files have a source for each phase."""
    parts = [source_coupling(source) for source in sources]
    fed = np.sum([part.ratio.any(axis=1) for part in parts], axis=0)
    if fed.max() > 1 or any(source.phases > 3 for source in sources):
        raise InputError(f"bus {bus!r} has several sources on one phase. Leave one enabled.")
    ratio = parts[0].ratio if len(parts) == 1 else np.diag(fed).astype(np.complex128)
    return Coupling(ratio, np.sum([part.ohm for part in parts], axis=0), False)


def _earthing_siemens(bus: str, elements: list[Element]) -> complex:
    return sum(
        complex(element.siemens[row, row])
        for element in elements
        if all(node in (EARTH, NEUTRAL) for _, node in element.points) and element.points[-1][1] == EARTH
        for row, point in enumerate(element.points)
        if point == (bus, NEUTRAL)
    )
