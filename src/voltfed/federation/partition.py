"""Which host runs which agents, and how soon an agent can be heard on another host."""

import heapq
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import TypeVar

import numpy as np

from voltfed.arrays import Floats, Indices, Mask
from voltfed.grid.tree import SLACK, Tree
from voltfed.network.events import NEVER_US
from voltfed.network.topology import Pair

_SIZE_TOLERANCE = 0.5
_Node = TypeVar("_Node", int, str)


def share_out(tree: Tree, shared: Mask, hosts: int) -> Indices:
    """Give each bus a host, in parts of about equal size. Only the buses in `shared` count.

    Time grants go to messages that cross cuts one after another. So parts are whole subtrees, cut as near
    the slack as their size allows, and one lies above another only if nothing else fits. The first cut is
    inside a feeder even so: a federation whose controllers never talk would test nothing.
    """
    host_of = np.zeros(len(tree), dtype=np.intp)
    left = shared.copy()
    for host in range(1, hosts):
        sizes = tree.subtree_sums(left.astype(float))
        hosts_left = hosts - host + 1
        wanted = left.sum() / hosts_left
        candidates = np.flatnonzero(left & (sizes <= left.sum() - (hosts_left - 1)))
        miss = np.abs(sizes - wanted) / wanted
        whole_feeder = (tree.parent == SLACK) & (host == 1)
        above_a_cut = tree.subtree_sums((host_of > 0).astype(float)) > 0
        by_priority = (whole_feeder, np.maximum(miss, _SIZE_TOLERANCE), above_a_cut, tree.depth, miss)
        root = candidates[np.lexsort([key[candidates] for key in reversed(by_priority)])[0]]
        for top in [root, *_fillers(tree, sizes, root, wanted)]:
            part = top + np.flatnonzero(left[top : tree.subtree_end[top]])
            host_of[part], left[part] = host, False
    return host_of


def _fillers(tree: Tree, sizes: Floats, root: int, wanted: float) -> Iterator[int]:
    """Subtrees that bring too small a part up to size: those beside it, and then other feeders."""
    room = wanted - sizes[root]
    if room <= _SIZE_TOLERANCE * wanted:
        return
    for parent in dict.fromkeys([tree.parent[root], SLACK]):
        for top in np.flatnonzero(tree.parent == parent).tolist():
            if 0 < sizes[top] <= room and not top <= root < tree.subtree_end[top]:
                room -= sizes[top]
                yield top


def connected_components(
    nodes: Iterable[_Node], neighbours_of: Callable[[_Node], Collection[_Node]]
) -> list[set[_Node]]:
    """The sets of nodes between which no message passes, largest first."""
    groups: list[set[_Node]] = []
    left = set(nodes)
    for first in sorted(left):
        if first not in left:
            continue
        reached = [first]
        left.remove(first)
        for node in reached:
            reached += left.intersection(neighbours_of(node))
            left.difference_update(neighbours_of(node))
        groups.append(set(reached))
    return sorted(groups, key=len, reverse=True)


def escape_times_us(least_delay_us: Mapping[Pair, int], owner: list[str]) -> list[int]:
    """For each node, the least time from an event there to a message's arrival at another federate."""
    cuts = [pair for pair in least_delay_us if owner[pair[0]] != owner[pair[1]]]
    return _times_across_us(cuts, least_delay_us, len(owner))


def entry_times_us(
    least_delay_us: Mapping[Pair, int], owner: list[str], hosts: Iterable[str]
) -> dict[str, list[int]]:
    """For each host and node, the least time from an event at the node to a message's entry into the host."""
    cuts = [pair for pair in least_delay_us if owner[pair[0]] != owner[pair[1]]]
    return {
        host: _times_across_us([cut for cut in cuts if owner[cut[1]] == host], least_delay_us, len(owner))
        for host in hosts
    }


def _times_across_us(cuts: list[Pair], least_delay_us: Mapping[Pair, int], nodes: int) -> list[int]:
    """Shortest paths from each node to the far end of any of these links."""
    times_us = [NEVER_US] * nodes
    senders_to: list[list[Pair]] = [[] for _ in range(nodes)]
    for (sender, receiver), delay_us in least_delay_us.items():
        senders_to[receiver].append((sender, delay_us))
    frontier = sorted((least_delay_us[cut], cut[0]) for cut in cuts)
    while frontier:
        time_us, node = heapq.heappop(frontier)
        if time_us < times_us[node]:
            times_us[node] = time_us
            for sender, delay_us in senders_to[node]:
                heapq.heappush(frontier, (time_us + delay_us, sender))
    return times_us
