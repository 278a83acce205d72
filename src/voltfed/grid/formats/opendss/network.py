"""The tree of an OpenDSS circuit, with the coupling of each bus to its parent."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from voltfed.arrays import Mask
from voltfed.errors import InputError
from voltfed.grid.assembly.branches import Branch, Circuit
from voltfed.grid.assembly.phasing import Coupling, no_load_voltages
from voltfed.grid.assembly.topology import Topology, find_topology
from voltfed.grid.formats.opendss.coupling import brings_neutral, coupling_of, source_coupling
from voltfed.grid.formats.opendss.elements import EARTH, NEUTRAL, Element, active_element, delivery_elements
from voltfed.grid.formats.opendss.session import Dss, each
from voltfed.grid.formats.raw import Rating, RawGrid, Remainder, check_size, new_array
from voltfed.grid.model import Shapes, Units
from voltfed.grid.tree import Tree


@dataclass(frozen=True, eq=False)
class Network:
    """Lists have an entry per bus, in the tree's order."""

    names: list[str]
    parent: list[int]
    feeding: list[list[Element]]
    """The elements between each bus and its parent. At a root, its source."""
    couplings: list[Coupling]
    has_neutral: Mask
    elements: list[Element]
    """All of the circuit's, shunts too."""
    notes: list[str]


def read_network(dss: Dss, slack: str) -> Network:
    """Below an "lv_busbar", a root's source is still at the bus where the file has it."""
    names, elements = [name.lower() for name in dss.Circuit.AllBusNames()], delivery_elements(dss)
    check_size(len(names))
    sources, dead = [active_element(dss) for _ in each(dss.Vsources)], set[str]()
    while True:
        topology = _topology(names, elements, sources, dead, slack)
        network = _coupled([names[nodes[0]] for nodes in topology.nodes], topology, elements, sources)
        is_live = [bool(phases.any()) for phases in no_load_voltages(network.parent, network.couplings)]
        if all(is_live):
            return network
        # A lateral on a phase that its bus does not have.
        dead |= {name for name, live in zip(network.names, is_live, strict=True) if not live}


def _topology(
    names: list[str], elements: list[Element], sources: list[Element], dead: set[str], slack: str
) -> Topology:
    node_of = {name: node for node, name in enumerate(names)}
    labels = [*(f"bus.{name}" for name in names), *(one.name for one in (*elements, *sources))]
    ids = len(names) + len(elements) + np.arange(len(sources))
    components = {
        "node": new_array("node", len(names), id=np.arange(len(names))),
        "source": new_array(
            "source", len(sources), id=ids, node=[node_of[one.buses[0]] for one in sources], status=1
        ),
    }
    kinds, own_names = (dict(enumerate(label.split(".", 1)[part] for label in labels)) for part in (0, 1))
    raw = RawGrid(components, own_names, {}, {}, Units.of([]), Units.of([]), Shapes.constant(), (), kinds)
    branches = [
        Branch(
            "transformer" if element.windings else "line",
            row,
            len(names) + row,
            (node_of[element.buses[0]], node_of[other]),
            (True, True),
            Circuit(1),
            Remainder(),
            Rating(),
        )
        for row, element in enumerate(elements)
        for other in dict.fromkeys(element.buses)
        if other != element.buses[0]
        and element.joins(element.buses[0], other)
        and dead.isdisjoint(element.buses)
    ]
    return find_topology(raw, branches, slack)


def _coupled(
    names: list[str], topology: Topology, elements: list[Element], sources: list[Element]
) -> Network:
    at_bus: dict[str, list[Element]] = defaultdict(list)
    for element in elements:
        for name in set(element.buses):
            at_bus[name].append(element)
    tree = Tree(np.array(topology.parent), *np.zeros((2, len(names))))
    own_siemens = np.array([_earthing_siemens(name, at_bus[name]) for name in names])
    earthing_siemens = tree.subtree_sums(own_siemens.real) + 1j * tree.subtree_sums(own_siemens.imag)

    feeding, couplings, has_neutral = [], [], np.zeros(len(names), np.bool_)
    for bus, (name, above) in enumerate(zip(names, topology.parent, strict=True)):
        if above < 0:
            feeding.append([sources[row] for row in topology.sources[bus]])
            couplings.append(_sources_coupling(name, feeding[bus]))
            continue
        feeding.append([element for element in at_bus[name] if names[above] in element.buses])
        has_neutral[bus] = brings_neutral(feeding[bus], name)
        couplings.append(
            coupling_of(feeding[bus], name, names[above], bool(has_neutral[above]), earthing_siemens[bus])
        )
    return Network(names, topology.parent, feeding, couplings, has_neutral, elements, topology.notes)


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
