"""The communication graph: which stations have a link, whoever talks to whom."""

from collections.abc import Iterable

from voltfed.control.controller import COORDINATOR
from voltfed.errors import InputError, suggestion
from voltfed.grid.tree import SLACK
from voltfed.network.graph_files import grid_unit, pairs_in_range, read_links, station_positions_m
from voltfed.network.topology import AgentTopology, Pair
from voltfed.scenario.network import GraphSettings, LinkChoice, LinkOverride
from voltfed.scenario.schema import Scenario


class Graph:
    """A station has its bus's index. Relays that are no bus come after the coordinator's index."""

    def __init__(self, scenario: Scenario, topology: AgentTopology) -> None:
        self.scenario, self.topology = scenario, topology
        self.settings = settings = scenario.network.graph or GraphSettings.model_validate({"kind": "direct"})
        self.is_routed = settings.kind != "direct"
        self.names = [*topology.grid.bus_names, COORDINATOR]
        self.entries: dict[str, LinkOverride] = {}
        """The figures that a table gives for its links, by their place in its file."""
        self.links = topology.slots.keys()
        """In both directions."""
        if not self.is_routed:
            return
        self.names += [name for name in dict.fromkeys(settings.relays) if self._find(name) is None]
        self.gateway = SLACK
        if settings.gateway is not None:
            self.gateway = self.station(settings.gateway, "network.graph.gateway")
        pairs = sorted(self._pairs())
        self.links = dict.fromkeys(pairs + [(second, first) for first, second in pairs], 0).keys()

    def station_of(self, node: int) -> int:
        return self.gateway if self.is_routed and node == len(self.topology.grid.bus_names) else node

    def station(self, name: str, where: str) -> int:
        found = self._find(name)
        if found is None:
            hint = suggestion(name, self.names)
            raise InputError(f"{where}: {name!r} is neither a bus nor one of network.graph.relays.{hint}")
        return self.station_of(found)

    def chosen_links(self, choice: LinkChoice, where: str) -> list[Pair]:
        """The links that a scenario's entry means, in both directions. One that names none means all."""
        if not self.is_routed:
            return self.topology.chosen_links(choice, where)
        if choice.between:
            first, second = (self.station(name, where) for name in choice.between)
            return [(first, second), (second, first)] if (first, second) in self.links else []
        names = (choice.bus,) if choice.bus else choice.island
        if names is None:
            return list(self.links)
        inside = {self.station(name, where) for name in names}
        return [pair for pair in self.links if (pair[0] in inside) != (pair[1] in inside)]

    def positions_m(self, stations: Iterable[int]) -> dict[int, list[float]]:
        """For a radio. If nothing says where they are, all stand at one spot."""
        if not (self.settings.positions or grid_unit(self.scenario)):
            return {station: [0.0] for station in stations}
        grid = self.topology.grid
        spots = {station: SLACK if station == len(grid.bus_names) else station for station in stations}
        names = {spot: self.names[spot] for spot in spots.values()}
        found = station_positions_m(self.scenario, grid, names, self.station)
        # To the millimetre, since a study may move to a machine whose sines differ in the last digit.
        return {station: found[spot].round(3).tolist() for station, spot in spots.items()}

    def _find(self, name: str) -> int | None:
        bus, first_other = self.topology.grid.find(name), len(self.topology.grid.bus_names)
        if bus is None and name in self.names[first_other:]:
            return self.names.index(name, first_other)
        return bus

    def _pairs(self) -> Iterable[Pair]:
        settings, buses = self.settings, self.topology.buses
        if settings.kind == "feeder":
            return self._cables()
        if settings.kind == "star":
            return [(bus, self.gateway) for bus in buses if bus != self.gateway]
        if settings.kind == "table":
            return self._listed()
        relays = [self.station(name, "network.graph.relays") for name in settings.relays]
        stations = {station: self.names[station] for station in sorted({*buses, self.gateway, *relays})}
        return pairs_in_range(self.scenario, self.topology.grid, stations, self.station)

    def _cables(self) -> Iterable[Pair]:
        """The controllers' tree. The slack stands for every source. A gateway off the tree is beside it."""
        parents, buses = self.topology.parents, self.topology.buses
        yield from ((bus, parents.get(bus, SLACK)) for bus in buses)
        if self.gateway not in (SLACK, *buses):
            yield self.gateway, SLACK

    def _listed(self) -> Iterable[Pair]:
        listed = {
            f"network.graph.links[{number}]": LinkOverride.model_validate({"between": names})
            for number, names in enumerate(self.settings.links, start=1)
        }
        listed |= read_links(self.settings.file) if self.settings.file else {}
        for where, link in listed.items():
            first, second = (self.station(name, where) for name in link.between or ())
            if first == second:
                raise InputError(f"{where}: both ends are at {self.names[first]!r}.")
            if link.model_fields_set != {"between"}:
                self.entries[where] = link
            yield first, second
