"""Which phases of an OpenDSS circuit a source reaches, conductor by conductor."""

from collections.abc import Iterable, Iterator

import networkx as nx
import numpy as np

from voltfed.grid.formats.opendss.elements import OPEN_SIEMENS, PHASE_NODES, Element, Point


def supply_graph(
    elements: Iterable[Element], sources: Iterable[Element], bridges: Iterable[tuple[Point, Point]] = ()
) -> nx.Graph:
    """The points that are supplied. Each edge but the bridges has the `element` that joins its points."""
    graph = nx.Graph(list(bridges))
    for element in elements:
        graph.add_edges_from(_joined_points(element), element=element)
    fed = [point for source in sources for point in source.points[: source.phases]]
    graph.add_nodes_from(fed)
    graph.remove_nodes_from(set(graph).difference(*(nx.node_connected_component(graph, one) for one in fed)))
    return graph


def _joined_points(element: Element) -> Iterator[tuple[Point, Point]]:
    if not element.is_series:
        return
    conducts = np.abs(element.siemens) > OPEN_SIEMENS
    if not element.windings:  # What one conductor of a line induces in another is no supply.
        conducts &= np.eye(len(conducts), k=element.conductors, dtype=np.bool_)
    for row, column in np.argwhere(conducts).tolist():
        first, second = element.points[row], element.points[column]
        if first[1] in PHASE_NODES and second[1] in PHASE_NODES:
            yield first, second
