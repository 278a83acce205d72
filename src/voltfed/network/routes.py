"""The quickest way between two stations, over the links and relays that are up."""

from bisect import bisect_right
from collections.abc import Mapping
from itertools import pairwise

from voltfed.network.events import NEVER_US
from voltfed.network.topology import Pair

Route = tuple[Pair, ...]


class Router:
    """Routes depend on the scenario and the time alone, so every host finds the same."""

    def __init__(
        self,
        costs: Mapping[Pair, float],
        hub: int,
        outages: Mapping[Pair, list[Pair]],
        failures: Mapping[int, list[Pair]],
    ) -> None:
        """A link costs the same both ways. `hub` is where many routes end, and is searched from only once."""
        import networkx

        self._graph: networkx.Graph[int] = networkx.Graph()
        self._graph.add_node(hub)
        self._graph.add_weighted_edges_from((*link, cost) for link, cost in costs.items())
        self._hub = hub
        self._outages, self._failures = outages, failures
        spells = [spell for each in (*outages.values(), *failures.values()) for spell in each]
        self.changes_us = sorted({NEVER_US, *(time_us for spell in spells for time_us in spell)})
        self._from_hub: dict[int, list[int]] = dict(networkx.single_source_dijkstra_path(self._graph, hub))
        self._usual: dict[Pair, Route | None] = {}

    @property
    def has_detours(self) -> bool:
        return len(self.changes_us) > 1 and self._graph.number_of_edges() >= len(self._from_hub)

    def usual(self, ends: Pair) -> Route | None:
        """While all is up."""
        if ends not in self._usual:
            if self._hub in ends:
                stations = self._from_hub.get(sum(ends) - self._hub)
                self._usual[ends] = _route(stations, ends) if stations else None
            else:
                self._usual[ends] = self._search(ends, -1)
        return self._usual[ends]

    def at(self, ends: Pair, time_us: int) -> Route | None:
        route = self.usual(ends)
        if route is None or all(self._is_up(link, ends, time_us) for link in route):
            return route
        return self._search(ends, time_us)

    def next_change_us(self, time_us: int) -> int:
        return self.changes_us[bisect_right(self.changes_us, time_us)]

    def _is_up(self, link: Pair, ends: Pair, time_us: int) -> bool:
        """A failed node relays nothing. What is meant for it still gets there, for its stand-in."""
        relays_down = (self._failures.get(station, ()) for station in link if station not in ends)
        spells = (spell for each in (self._outages.get(link, ()), *relays_down) for spell in each)
        return not any(start_us <= time_us < end_us for start_us, end_us in spells)

    def _search(self, ends: Pair, time_us: int) -> Route | None:
        import networkx

        def cost(first: int, second: int, link: Mapping[str, float]) -> float | None:
            return link["weight"] if time_us < 0 or self._is_up((first, second), ends, time_us) else None

        try:
            return _route(networkx.bidirectional_dijkstra(self._graph, min(ends), max(ends), cost)[1], ends)
        except (networkx.NetworkXNoPath, networkx.NodeNotFound):
            return None


def _route(stations: list[int], ends: Pair) -> Route:
    return tuple(pairwise(stations if stations[0] == ends[0] else reversed(stations)))
