"""Find the tree below each source of a grid, and the branches that close loops."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import networkx as nx

from voltfed.errors import InputError, listing
from voltfed.grid.assembly.branches import RawBranch
from voltfed.grid.formats.raw import RawGrid

Roots = dict[int, list[int]]
"""The rows of the sources at each node that has any."""
Members = dict[int, list[int]]
"""The nodes that are joined without impedance, by the one that stands for them."""

_MOST_TIES_NAMED = 50


@dataclass(frozen=True)
class Topology:
    """Lists have an entry per bus of the tree, in depth-first order."""

    nodes: list[list[int]]
    """The nodes that make up each bus."""
    parent: list[int]
    feeding: list[list[RawBranch]]
    """The parallel branches between each bus and its parent."""
    bus_of: dict[int, int]
    """The bus of each node that is part of the tree."""
    sources: dict[int, list[int]]
    """For the bus at each root, the rows of the sources that feed it."""
    notes: list[str]
    ties: list[list[RawBranch]]
    """The parallel branches between two buses of which neither feeds the other."""

    @property
    def spans(self) -> list[tuple[int, list[RawBranch]]]:
        """Each bus with the branches that feed it, and then each tie with the bus at its first end."""
        return [*enumerate(self.feeding), *((self.bus_of[tie[0].ends[0]], tie) for tie in self.ties)]

    @property
    def branches(self) -> list[RawBranch]:
        return [branch for parallel in (*self.feeding, *self.ties) for branch in parallel]


def in_service(parallel: list[RawBranch]) -> list[RawBranch]:
    """Those that conduct, or all if they wait for an event to close them."""
    return [branch for branch in parallel if branch.conducts] or parallel


def find_topology(
    raw: RawGrid, branches: Sequence[RawBranch], slack: str, closable: Collection[int] = ()
) -> Topology:
    """Merge the nodes that are joined without impedance, and walk outwards from each slack.

    `closable` has the ids of branches that an event closes. They feed only buses that nothing else does.
    """
    nodes = raw.components["node"]["id"].tolist()
    joined = nx.utils.UnionFind(nodes)
    for branch in branches:
        if branch.conducts and branch.is_ideal:
            joined.union(*branch.ends)
    members: Members = {}
    for node in nodes:
        members.setdefault(joined[node], []).append(node)

    graph = _graph(members, branches, closable)
    roots = _source_buses(raw, joined)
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
    return _walk(raw, graph, roots, members, notes)


def switched_topology(raw: RawGrid, branches: Sequence[RawBranch], whole: Topology) -> Topology:
    """Of the buses of `whole` that are supplied when its branches are as given."""
    members = {nodes[0]: nodes for nodes in whole.nodes}
    roots = {whole.nodes[bus][0]: rows for bus, rows in whole.sources.items()}
    graph = _graph(members, branches, ())
    return _walk(raw, graph, roots, members, _keep_reachable(raw, graph, roots, members, "Without supply"))


def _graph(members: Members, branches: Sequence[RawBranch], closable: Collection[int]) -> nx.Graph:
    head_of = {node: head for head, nodes in members.items() for node in nodes}
    graph = nx.Graph()
    graph.add_nodes_from(members)
    for branch in sorted(branches, key=lambda branch: not branch.conducts):
        first, second = map(head_of.get, branch.ends)
        if (branch.conducts or branch.id in closable) and first != second and None not in (first, second):
            graph.add_edge(first, second)
            graph[first][second].setdefault("branches", []).append(branch)
    return graph


def _walk(raw: RawGrid, graph: nx.Graph, roots: Roots, members: Members, notes: list[str]) -> Topology:
    ties = _remove_ties(raw, graph, roots) if graph.number_of_edges() > len(graph) - len(roots) else []
    if labels := [raw.label(branch.kind, branch.id) for tie in ties for branch in tie if branch.conducts]:
        notes.append(
            "The grid has loops or joined sources. The power flow has every branch, but the controllers' "
            f"tree leaves out {listing(labels, _MOST_TIES_NAMED)}."
        )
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
        ties=ties,
    )


def _remove_ties(raw: RawGrid, graph: nx.Graph, roots: Roots) -> list[list[RawBranch]]:
    """Leave the forest of least impedance that has a root in each tree (Kruskal), and return the rest."""
    rated_v: dict[int, float] = dict(raw.components["node"][["id", "u_rated"]].tolist())

    def siemens_pu(branch: RawBranch) -> complex:
        base_v = rated_v[branch.ends[1]]
        return (1.0 if math.isnan(base_v) else base_v**2) / branch.circuit.z_ohm

    def preference(edge: tuple[int, int, list[RawBranch]]) -> tuple[bool, float]:
        parallel = in_service(edge[2])
        return not parallel[0].conducts, -abs(sum(map(siemens_pu, parallel)))

    reached, ties = nx.utils.UnionFind(), []
    reached.union(*roots)
    for first, second, parallel in sorted(graph.edges(data="branches"), key=preference):
        if reached[first] == reached[second]:
            graph.remove_edge(first, second)
            ties.append(parallel)
        reached.union(first, second)
    return ties


def _source_buses(raw: RawGrid, joined: nx.utils.UnionFind) -> Roots:
    roots: Roots = {}
    for row, (node, status) in enumerate(raw.components["source"][["node", "status"]].tolist()):
        if status:
            roots.setdefault(joined[node], []).append(row)
    if not roots:
        raise InputError("the grid has no source (external grid) in service.")
    return roots


def _keep_reachable(raw: RawGrid, graph: nx.Graph, roots: Roots, members: Members, reason: str) -> list[str]:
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
