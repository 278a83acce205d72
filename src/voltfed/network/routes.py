"""The quickest way between two stations, over the links and relays that are up."""

from bisect import bisect_right
from collections.abc import Mapping
from itertools import pairwise
from typing import TypeVar

from voltfed.network.events import NEVER_US
from voltfed.network.topology import Pair

Route = tuple[Pair, ...]
_Part = TypeVar("_Part")


class _Faults:
    """What is down between two changes, and the routes from the hub round it."""

    def __init__(self, until_us: int, links: set[Pair], stations: set[int]) -> None:
        self.until_us = until_us
        self.links = links
        self.stations = stations
        self.from_hub: dict[int, list[int]] | None = None

    def block(self, route: Route) -> bool:
        """A failed node relays nothing. What is meant for it still gets there, for its stand-in."""
        return not self.links.isdisjoint(route) or any(relay in self.stations for relay, _ in route[1:])


class Router:
    """Routes depend on the scenario and the time alone, so every host finds the same."""

    def __init__(
        self,
        costs: Mapping[Pair, float],
        hub: int,
        outages: Mapping[Pair, list[Pair]],
        failures: Mapping[int, list[Pair]],
    ) -> None:
        """A link is the same both ways. `hub` is where many routes end, so one search serves them all."""
        import networkx

        self._graph: networkx.Graph[int] = networkx.Graph()
        self._graph.add_node(hub)
        self._graph.add_weighted_edges_from((*link, cost) for link, cost in costs.items())
        self._hub = hub
        self._outages, self._failures = outages, failures
        spells = [spell for each in (*outages.values(), *failures.values()) for spell in each]
        self.changes_us = sorted({NEVER_US, *(time_us for spell in spells for time_us in spell)})
        self.has_detours = bool(spells) and not networkx.is_forest(self._graph)
        self._no_faults = _Faults(NEVER_US, set(), set())
        self._latest = _Faults(0, set(), set())
        self._usual: dict[Pair, Route | None] = {}

    def usual(self, ends: Pair) -> Route | None:
        """While all is up."""
        if ends not in self._usual:
            self._usual[ends] = self._search(ends, self._no_faults)
        return self._usual[ends]

    def at(self, ends: Pair, time_us: int) -> Route | None:
        """Quickest when it is asked in order of time."""
        until_us = self.next_change_us(time_us)
        if until_us != self._latest.until_us:
            self._latest = _Faults(until_us, _down(self._outages, time_us), _down(self._failures, time_us))
        route = self.usual(ends)
        if route is None or not self._latest.block(route):
            return route
        return self._search(ends, self._latest) if self.has_detours else None

    def next_change_us(self, time_us: int) -> int:
        return self.changes_us[bisect_right(self.changes_us, time_us)]

    def _search(self, ends: Pair, faults: _Faults) -> Route | None:
        import networkx

        source = self._hub if self._hub in ends else min(ends)
        target = sum(ends) - source

        def cost(first: int, second: int, link: Mapping[str, float]) -> float | None:
            is_down = (first, second) in faults.links or (first in faults.stations and first != source)
            return None if is_down else link["weight"]

        if source == self._hub:
            if faults.from_hub is None:
                faults.from_hub = dict(networkx.single_source_dijkstra_path(self._graph, source, weight=cost))
            stations = faults.from_hub.get(target)
        else:
            try:
                _, stations = networkx.bidirectional_dijkstra(self._graph, source, target, cost)
            except (networkx.NetworkXNoPath, networkx.NodeNotFound):
                stations = None
        return tuple(pairwise(stations if source == ends[0] else stations[::-1])) if stations else None


def _down(spells: Mapping[_Part, list[Pair]], time_us: int) -> set[_Part]:
    return {part for part, each in spells.items() if any(start <= time_us < end for start, end in each)}
