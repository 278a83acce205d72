"""Find the tree in a grid, or say why there is none."""

from collections.abc import Sequence
from dataclasses import dataclass

import networkx as nx

from voltfed.errors import InputError, listing
from voltfed.grid.importers.branches import Branch
from voltfed.grid.importers.raw import RawGrid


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
    notes: list[str]


def find_topology(raw: RawGrid, branches: Sequence[Branch], slack: str) -> Topology:
    """Merge the nodes that are joined without impedance, and walk outwards from the slack."""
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

    root = _source_bus(raw, joined)
    notes = _keep_reachable(
        raw, graph, root, members, "Left out, because nothing connects them to the source"
    )
    if slack == "lv_busbar":
        above, root = _feeding_transformer(raw, graph, root)
        graph.remove_edge(above, root)
        notes += _keep_reachable(raw, graph, root, members, "Left out with the transformer above the slack")
    if len(graph) == 1:
        raise InputError(f"no line or transformer connects the slack, {raw.label('bus', root)}, to anything.")
    _refuse_loops(raw, graph, root)

    edges = list(nx.dfs_edges(graph, root))
    order = [root, *(child for _, child in edges)]
    bus_of = {node: bus for bus, head in enumerate(order) for node in members[head]}
    return Topology(
        nodes=[members[head] for head in order],
        parent=[-1, *(bus_of[above] for above, _ in edges)],
        feeding=[[], *(graph[above][child]["branches"] for above, child in edges)],
        bus_of=bus_of,
        notes=notes,
    )


def _source_bus(raw: RawGrid, joined: nx.utils.UnionFind) -> int:
    sources = raw.components["source"]
    sources = sources[sources["status"] != 0]
    if len(sources) == 0:
        raise InputError("the grid has no source (external grid) in service.")
    buses: set[int] = {joined[node] for node in sources["node"].tolist()}
    if len(buses) > 1 or len(set(sources["u_ref"])) > 1:
        labels = [raw.label("source", source) for source in sources["id"].tolist()]
        raise InputError(f"a radial grid has one source, but these are in service: {listing(labels)}.")
    return buses.pop()


def _keep_reachable(
    raw: RawGrid, graph: nx.Graph, root: int, members: dict[int, list[int]], reason: str
) -> list[str]:
    """Remove the buses that the root does not reach, and return a note if there were any."""
    reached = nx.node_connected_component(graph, root)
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
        found = f"they feed separate busbars: {listing(labels)}" if labels else "there is none"
        raise InputError(
            f'grid.slack = "lv_busbar" needs one busbar fed by transformers from the source, but {found}. '
            'Use grid.slack = "source".'
        )
    return leaving[0]


def _refuse_loops(raw: RawGrid, graph: nx.Graph, root: int) -> None:
    if graph.number_of_edges() >= len(graph):
        loop = [graph[first][second]["branches"][0] for first, second in nx.find_cycle(graph, root)]
        labels = [raw.label(branch.kind, branch.id) for branch in loop]
        raise InputError(
            f"the grid is not radial. There is a loop through {listing(labels, most=12)}. "
            "Open a switch in it, or take one of these out of service."
        )
