"""Find the tree below each source of a grid, or say why there is none."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import networkx as nx

from voltfed.errors import InputError, listing
from voltfed.grid.assembly.branches import Branch
from voltfed.grid.formats.raw import RawGrid

Roots = dict[int, list[int]]
"""The rows of the sources at each node that has any."""


@dataclass(frozen=True)
class Topology:
    """Lists have an entry per bus of the tree, in depth-first order."""

    nodes: list[list[int]]
    """The nodes that make up each bus."""
    parent: list[int]
    feeding: list[list[Branch]]
    """The parallel branches between each bus and its parent."""
    bus_of: dict[int, int]
    """The bus of each node that is part of the tree."""
    sources: dict[int, list[int]]
    """For the bus at each root, the rows of the sources that feed it."""
    notes: list[str]


def find_topology(raw: RawGrid, branches: Sequence[Branch], slack: str) -> Topology:
    """Merge the nodes that are joined without impedance, and walk outwards from each slack."""
    nodes = raw.components["node"]["id"].tolist()
    joined = nx.utils.UnionFind(nodes)
    for branch in branches:
        if branch.is_joint:
            joined.union(*branch.ends)
    members: dict[int, list[int]] = {}
    for node in nodes:
        members.setdefault(joined[node], []).append(node)

    graph = nx.Graph()
    graph.add_nodes_from(members)
    for branch in branches:
        first, second = (joined[end] for end in branch.ends)
        if branch.conducts and first != second:
            graph.add_edge(first, second)
            graph[first][second].setdefault("branches", []).append(branch)

    roots = _source_buses(raw, joined)
    _refuse_joined_sources(raw, graph, roots)
    notes = _keep_reachable(
        raw, graph, roots, members, "Left out, because nothing connects them to the source"
    )
    if slack == "lv_busbar":
        feeds = {root: _feeding_transformer(raw, graph, root) for root in roots}
        graph.remove_edges_from(feeds.values())
        roots = {feeds[root][1]: rows for root, rows in roots.items()}
        notes += _keep_reachable(raw, graph, roots, members, "Left out with the transformer above the slack")
    if len(graph) == len(roots):
        slacks = listing([raw.label("bus", root) for root in roots])
        raise InputError(f"no line or transformer connects the slack, {slacks}, to anything.")
    _refuse_loops(raw, graph, roots)

    above: dict[int, int | None] = {}
    for root in roots:
        above |= {root: None} | {child: parent for parent, child in nx.dfs_edges(graph, root)}
    bus_of = {node: bus for bus, head in enumerate(above) for node in members[head]}
    return Topology(
        nodes=[members[head] for head in above],
        parent=[-1 if parent is None else bus_of[parent] for parent in above.values()],
        feeding=[[] if parent is None else graph[parent][head]["branches"] for head, parent in above.items()],
        bus_of=bus_of,
        sources={bus_of[root]: rows for root, rows in roots.items()},
        notes=notes,
    )


def _source_buses(raw: RawGrid, joined: nx.utils.UnionFind) -> Roots:
    roots: Roots = {}
    for row, (node, status) in enumerate(raw.components["source"][["node", "status"]].tolist()):
        if status:
            roots.setdefault(joined[node], []).append(row)
    if not roots:
        raise InputError("the grid has no source (external grid) in service.")
    return roots


def _refuse_joined_sources(raw: RawGrid, graph: nx.Graph, roots: Roots) -> None:
    for part in nx.connected_components(graph):
        if len(fed := sorted(part.intersection(roots), key=roots.__getitem__)) > 1:
            ids = raw.components["source"]["id"]
            sources = [raw.label("source", int(ids[roots[root][0]])) for root in fed[:2]]
            path = pairwise(nx.shortest_path(graph, fed[0], fed[1]))
            raise InputError(
                f"the grid is not radial. {listing(sources)} are joined through {_along(raw, graph, path)}. "
                "Open a switch between them, or take one of these out of service."
            )


def _keep_reachable(
    raw: RawGrid, graph: nx.Graph, roots: Roots, members: dict[int, list[int]], reason: str
) -> list[str]:
    """Remove the buses that no root reaches, and return a note if there were any."""
    reached = set().union(*(nx.node_connected_component(graph, root) for root in roots))
    lost = [head for head in graph if head not in reached]
    graph.remove_nodes_from(lost)
    nodes = [node for head in lost for node in members[head]]
    if not nodes:
        return []
    gone = set(nodes)
    units = sum(node in gone for node in [*raw.loads.bus.tolist(), *raw.generators.bus.tolist()])
    with_units = f", with {units} of the grid's loads and generators" if units else ""
    return [f"{reason}: {listing([raw.label('bus', node) for node in nodes])}{with_units}."]


def _feeding_transformer(raw: RawGrid, graph: nx.Graph, root: int) -> tuple[int, int]:
    """Return the two sides of the only transformer that leaves the source's voltage level."""
    crossings = [
        (first, second)
        for first, second, parallel in graph.edges(data="branches")
        if parallel[0].kind == "transformer"
    ]
    top = nx.node_connected_component(nx.restricted_view(graph, [], crossings), root)
    leaving = [(a, b) if a in top else (b, a) for a, b in crossings if (a in top) != (b in top)]
    if len(leaving) != 1:
        labels = [raw.label("transformer", graph[a][b]["branches"][0].id) for a, b in leaving]
        source = raw.label("bus", root)
        found = f"they feed separate busbars: {listing(labels)}" if labels else "there is none"
        raise InputError(
            f'grid.slack = "lv_busbar" needs one busbar fed by transformers from {source}, '
            f"but {found}. "
            'Use grid.slack = "source".'
        )
    return leaving[0]


def _refuse_loops(raw: RawGrid, graph: nx.Graph, roots: Roots) -> None:
    if graph.number_of_edges() > len(graph) - len(roots):
        loop = _along(raw, graph, nx.find_cycle(graph, list(roots)))
        raise InputError(
            f"the grid is not radial. There is a loop through {loop}. "
            "Open a switch in it, or take one of these out of service."
        )


def _along(raw: RawGrid, graph: nx.Graph, edges: Iterable[tuple[int, int]]) -> str:
    branches = [graph[first][second]["branches"][0] for first, second in edges]
    return listing([raw.label(branch.kind, branch.id) for branch in branches], most=12)
