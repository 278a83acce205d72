"""Give a bus the phases that reach it by another way than its branch of the tree.

Such a bus is hung on the bus where the ways part, and all the elements in between count as one branch.
"""

from collections.abc import Callable, Sequence
from itertools import takewhile

import networkx as nx

from voltfed.errors import InputError
from voltfed.grid.assembly.phasing import Coupling, no_load_voltages
from voltfed.grid.formats.opendss.elements import EARTH, PHASE_NODES, Element, Point


def follow_detours(
    names: Sequence[str],
    parent: list[int],
    couplings: list[Coupling],
    feeding: Sequence[Sequence[Element]],
    supply: nx.Graph,
    couple: Callable[[Sequence[Element], int, int], Coupling],
) -> list[str]:
    """Change `parent` and `couplings`, and name the buses that moved. `couple` takes a way and its ends."""
    bus_of = {name: bus for bus, name in enumerate(names)}
    ways = [{one.name: one for one in elements} for elements in feeding]
    untried, moved = {point for point in supply if point[0] in bus_of}, []
    while found := _first_detour(untried, supply, bus_of, parent, couplings):
        point, other = found
        untried.remove(point)
        bus = bus_of[point[0]]
        paths = _upwards(parent, parent[bus]), _upwards(parent, bus_of[other[0]])
        if (fork := next((above for above in paths[0] if above in paths[1]), None)) is None:
            raise InputError(f"the phases of bus {names[bus]!r} come from sources on different buses.")
        for passed in (one for path in paths for one in takewhile(fork.__ne__, path)):
            ways[bus] |= ways[passed]
        element = supply.edges[point, other]["element"]
        ways[bus][element.name] = element
        parent[bus] = fork
        couplings[bus] = couple([_earthed_where_dead(one, supply) for one in ways[bus].values()], bus, fork)
        moved.append(names[bus])
    return list(dict.fromkeys(moved))


def _first_detour(
    points: set[Point], supply: nx.Graph, bus_of: dict[str, int], parent: list[int], couplings: list[Coupling]
) -> tuple[Point, Point] | None:
    """One of these points to which the tree gives no voltage, and a neighbour to which it does."""
    present = (no_load_voltages(parent, couplings) != 0).tolist()

    def is_present(point: Point) -> bool:
        return point[0] in bus_of and present[bus_of[point[0]]][point[1] - 1]

    missing = sorted((one for one in points if not is_present(one)), key=lambda one: (bus_of[one[0]], one))
    pairs = ((point, other) for point in missing for other in supply[point])
    return next(
        ((point, other) for point, other in pairs if other[0] != point[0] and is_present(other)), None
    )


def _upwards(parent: Sequence[int], bus: int) -> list[int]:
    path = []
    while bus >= 0:
        path.append(bus)
        bus = parent[bus]
    return path


def _earthed_where_dead(element: Element, supply: nx.Graph) -> Element:
    """A conductor that nothing feeds would pass for a phase without a neutral."""
    points = [
        (bus, EARTH if node in PHASE_NODES and (bus, node) not in supply else node)
        for bus, node in element.points
    ]
    return element._replace(points=points)
