"""Where the current of each branch is measured, and against which rating: OpenDSS's `normamps`."""

import math
from collections.abc import Iterator
from itertools import cycle
from typing import NamedTuple

import numpy as np

from voltfed.arrays import Floats, Indices
from voltfed.errors import listing
from voltfed.grid.assembly.ratings import unrated_note
from voltfed.grid.formats.opendss.elements import Element
from voltfed.grid.formats.opendss.feeder import Conductors
from voltfed.grid.formats.opendss.network import Network
from voltfed.grid.phases import PHASES, Nodes, Phasing

_DEFAULT_A = 400.0


class _End(NamedTuple):
    element: Element
    row: int
    rated_a: float
    at_node: bool


class Ratings(NamedTuple):
    conductors: Conductors
    rating_kva: Floats
    names: tuple[str, ...]
    ties: Indices
    notes: list[str]


def read_ratings(network: Network, phasing: Phasing, rated_kv: Floats) -> Ratings:
    """There is an entry for the branch above each node, and then for each phase of each tie."""
    nodes = Nodes.of(tuple(network.names), phasing)
    ties = list(_ties(network, nodes))
    branches = [network.feeding[bus] if network.parent[bus] >= 0 else [] for bus in nodes.bus.tolist()]
    measured = [*enumerate(branches), *((node, [element]) for element, node, _ in ties)]
    rows, names, rating_kva = [], [], np.full(len(measured), np.inf)
    for entry, (node, elements) in enumerate(measured):
        bus, phase = int(nodes.bus[node]), int(nodes.phase[node])
        ends = [end for element in elements for end in _ends(element, network.names[bus], phase)]
        rated = [end for end in ends if end.rated_a < math.inf]
        rows += [(entry, end.element.name, *end[1:]) for end in rated]
        owners = dict.fromkeys(end.element.name for end in rated)
        beyond = f" (to {network.names[bus]})" * any(len(set(end.element.buses)) > 2 for end in rated)
        names.append(f"{' | '.join(owners)}{beyond}.{PHASES[phase]}" if rated else "")
        if rated:
            near = [(end.rated_a, end.element.own_siemens(end.row)) for end in ends if end.at_node]
            full_a = min(rated_a / siemens for rated_a, siemens in near) * sum(siemens for _, siemens in near)
            rating_kva[entry] = full_a * rated_kv[bus] / math.sqrt(3)
    at, owner, row, rated_a, at_node = zip(*rows, strict=True) if rows else [()] * 5
    conductors = Conductors(
        np.array(at, np.intp),
        owner,
        np.array(row, np.intp),
        np.array(rated_a),
        np.array(at_node, np.bool_),
    )
    tie_nodes = np.array([tie[1:] for tie in ties], np.intp).reshape(-1, 2)
    return Ratings(conductors, rating_kva, tuple(names), tie_nodes, _notes(network))


def _ties(network: Network, nodes: Nodes) -> Iterator[tuple[Element, int, int]]:
    """For each phase of each tie, its node at the far bus and one at the first."""
    bus_of = {name: bus for bus, name in enumerate(network.names)}
    for element, bus in network.ties:
        far, first = (
            [
                node
                for row in element.phase_rows(name)
                for node in nodes.fed_by(bus_of[name], PHASES[element.points[row][1] - 1])
            ]
            for name in (bus, element.buses[0])
        )
        yield from ((element, *pair) for pair in zip(dict.fromkeys(far), cycle(first)))


def _ends(element: Element, bus: str, phase: int) -> Iterator[_End]:
    """Those that carry this phase's current: at the bus, and at the first end if it may differ there."""
    for row in element.phase_rows(bus):
        if element.points[row][1] != phase + 1:
            continue
        terminal, conductor = divmod(row, element.conductors)
        yield _End(element, row, _rated_a(element, terminal), True)
        if not element.windings:
            if not np.array_equal(element.siemens, element.series_siemens()):
                yield _End(element, (1 - terminal) * element.conductors + conductor, element.rated_a, False)
        elif terminal and len(set(element.buses)) == 2:
            if element.phases == 1:
                yield _End(element, 0, element.rated_a, False)
            # Across a delta and a wye, no conductor carries the current of one winding alone.
            elif element.windings[0].is_delta == element.windings[terminal].is_delta:
                yield _End(element, conductor, element.rated_a, False)


def _rated_a(element: Element, terminal: int) -> float:
    if not element.windings:
        return element.rated_a
    first, bus = element.windings[0], element.buses[terminal]
    # The halves of a centre-tapped winding are in series.
    own = [winding for winding, at in zip(element.windings, element.buses, strict=True) if at == bus]
    share = own[0].kva / first.kva if len(set(element.buses)) > 2 else 1.0
    return element.rated_a * share * first.kv / sum(winding.kv for winding in own)


def _notes(network: Network) -> list[str]:
    fed = (feeding for feeding, above in zip(network.feeding, network.parent, strict=True) if above >= 0)
    branches = [element for feeding in fed for element in feeding] + [tie.element for tie in network.ties]
    notes = unrated_note([one.name for one in branches if one.rated_a == math.inf])
    if assumed := [one.name for one in branches if one.rated_a == _DEFAULT_A]:
        notes.append(
            f"Loading is taken against {_DEFAULT_A:g} A, which is also what OpenDSS assumes where a file "
            f"states no normamps: {listing(assumed)}."
        )
    return notes
