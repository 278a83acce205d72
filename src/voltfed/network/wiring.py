"""From the scenario's `[network]` to links."""

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

from voltfed.errors import InputError, listing
from voltfed.network.contended_link import ContendedLink
from voltfed.network.csma import Station
from voltfed.network.draws import Draws
from voltfed.network.events import NEVER_US
from voltfed.network.graph import Graph
from voltfed.network.imperfect_link import Conditions, ImperfectLink, RoutedLink, Way
from voltfed.network.link import Link
from voltfed.network.link_model import LinkModel
from voltfed.network.medium import Medium
from voltfed.network.radio import Radio
from voltfed.network.routes import Route, Router
from voltfed.network.spells import histories, link_entries, outage_entries
from voltfed.network.topology import AgentTopology, Pair
from voltfed.randomness import stream
from voltfed.scenario.network import CsmaSettings
from voltfed.scenario.schema import Scenario

# Routes round faults are looked at beforehand for so many times at which a fault begins or ends.
_MOST_CHANGES_FORESEEN = 64
_LEAST_DELIVERY = 1e-6


class Connection(NamedTuple):
    """One direction between two agents that talk."""

    least_us: int
    """No message is quicker, on any route at any time. A federation's lookahead rests on this."""
    routes: tuple[Route, ...]
    """The usual one, and then the detours that are foreseen."""


class Wiring:
    """The figures and the outages of every link, and the links that each pair of agents uses."""

    def __init__(
        self,
        scenario: Scenario,
        topology: AgentTopology,
        failures: Mapping[int, list[Pair]],
        first_step: int = 0,
    ) -> None:
        settings = scenario.network
        self.topology = topology
        self.seed = scenario.network_seed
        if first_step:  # Else links that are built anew would repeat their draws.
            self.seed = int(stream(self.seed, "new links", first_step).integers(2**63))
        self.end_us = scenario.time.steps * scenario.time.step_us
        self.graph = graph = Graph(scenario, topology)
        self.general = LinkModel(settings, settings.medium_named(settings.medium), {})
        self.link_entries = link_entries(settings, graph)
        self.histories = histories(settings, self.general, self.link_entries, graph, self.end_us)
        self.outage_entries = outage_entries(settings, graph)
        self.outages: dict[Pair, list[Pair]] = defaultdict(list)
        for outage in self.outage_entries:
            for link in outage.links:
                self.outages[link].append((outage.start_us, outage.end_us))
        self.router: Router | None = None
        self.foresees_all_routes = True
        if graph.is_routed:
            costs = {link: _cost_us(history.usual) for link, history in self.histories.items()}
            self.router = Router(costs, graph.gateway, self.outages, failures)
            self.models = self._routed(self.router)
        else:
            self.models = {
                pair: Connection(history.least_us, ((pair,),)) for pair, history in self.histories.items()
            }

    @cached_property
    def used_links(self) -> set[Pair]:
        """Those that may carry a message."""
        if not self.foresees_all_routes:
            return set(self.histories)
        return {link for one in self.models.values() for route in one.routes for link in route}

    @cached_property
    def distinct_models(self) -> set[LinkModel]:
        return {model for link in self.used_links for model in self.histories[link].models} or {self.general}

    @cached_property
    def radio_links(self) -> dict[str, set[Pair]]:
        """For each medium with CSMA, the links that may use it."""
        found: dict[str, set[Pair]] = {}
        for link in self.used_links if any(model.csma for model in self.distinct_models) else ():
            for model in self.histories[link].models:
                if model.csma:
                    found.setdefault(model.settings.medium, set()).add(link)
        return found

    @cached_property
    def radio_positions_m(self) -> dict[int, list[float]]:
        stations = {end for links in self.radio_links.values() for link in links for end in link}
        return self.graph.positions_m(sorted(stations))

    def beyond_radio_range(self) -> list[Pair]:
        """The links that no frame gets across, even on a silent channel. Each is given one way."""
        return sorted(
            link
            for link in set().union(*self.radio_links.values())
            for csma in {model.csma for model in self.histories[link].models}
            if csma and link[0] < link[1]
            if csma.snr_db(math.dist(*(self.radio_positions_m[end] for end in link))) < csma.least_sinr_db
        )

    def may_contend(self, pair: Pair) -> bool:
        """Whether the messages of two agents may meet a medium with CSMA."""
        if not (self.radio_links and self.foresees_all_routes):
            return bool(self.radio_links)
        hops = {link for route in self.models[pair].routes for link in route}
        return not all(hops.isdisjoint(links) for links in self.radio_links.values())

    @property
    def reliable(self) -> bool:
        lossy = any(model.settings.loss or model.us_per_byte for model in self.distinct_models)
        return not (lossy or self.outages)

    def ends(self, pair: Pair) -> Pair:
        return self.graph.station_of(pair[0]), self.graph.station_of(pair[1])

    def link(self, pair: Pair) -> Link:
        """One that shares nothing with any other."""
        return Links(self).between(pair)

    def _routed(self, router: Router) -> dict[Pair, Connection]:
        least_us = {link: history.least_us for link, history in self.histories.items()}
        quickest = Router(least_us, self.graph.gateway, {}, {})
        changes_us = [
            time_us for time_us in router.changes_us if time_us < self.end_us and router.has_detours
        ]
        self.foresees_all_routes = len(changes_us) <= _MOST_CHANGES_FORESEEN
        names, connections = self.topology.names, {}
        if apart := [pair for pair in self.topology.slots if router.usual(self.ends(pair)) is None]:
            pairs = [f"{names[first]!r} to {names[second]!r}" for first, second in apart if first < second]
            remedy = "Raise range_m or add relays" if self.graph.settings.kind == "mesh" else "Add links"
            raise InputError(f"network.graph: no route leads from {listing(pairs, 3)}. {remedy}.")
        found = {pair: {router.usual(self.ends(pair)): None} for pair in self.topology.slots}
        for time_us in changes_us[:_MOST_CHANGES_FORESEEN]:
            for pair, routes in found.items():
                routes.setdefault(router.at(self.ends(pair), time_us))
        for pair, routes in found.items():
            bound_us = sum(least_us[link] for link in quickest.usual(self.ends(pair)) or ())
            connections[pair] = Connection(max(bound_us, 1), tuple(one for one in routes if one is not None))
        return connections


def _cost_us(model: LinkModel) -> float:
    """The expected time to get a message across, if it were repeated until it arrives."""
    return model.mean_us / max(1 - model.settings.loss, _LEAST_DELIVERY)


class Links:
    """The links of one host in one run, with the media and hops that they share."""

    def __init__(self, wiring: Wiring, earlier: "Links | None" = None) -> None:
        """The media of the `earlier` links, which these replace, go on counting air time."""
        self.wiring = wiring
        self.media: dict[str | Pair, Medium] = defaultdict(lambda: Medium(wiring.end_us))
        self.media.update(earlier.media if earlier else {})
        self.hops: dict[Pair, ImperfectLink] = {}
        self.stations: dict[str, dict[int, Station]] = {}

    def between(self, pair: Pair) -> Link:
        wiring, router = self.wiring, self.wiring.router
        slot, least_us = wiring.topology.slots[pair], wiring.models[pair].least_us
        may_contend = wiring.may_contend(pair)
        if router is None and not may_contend:
            model, *later = wiring.histories[pair].models
            is_plain = model.only_delays and not later and pair not in wiring.outages
            return Link(*pair, slot, least_us) if is_plain else self._imperfect(pair, slot)

        def find_way(now_us: int) -> Way:
            if router is None:
                return [self._hop(pair)], NEVER_US
            route = router.at(wiring.ends(pair), now_us)
            return None if route is None else list(map(self._hop, route)), router.next_change_us(now_us)

        return (ContendedLink if may_contend else RoutedLink)(*pair, slot, least_us, find_way)

    def _hop(self, link: Pair) -> ImperfectLink:
        if link not in self.hops:
            self.hops[link] = self._imperfect(link, 0)
        return self.hops[link]

    def _imperfect(self, link: Pair, slot: int) -> ImperfectLink:
        history = self.wiring.histories[link]
        conditions = {model: self._conditions(link, model) for model in dict.fromkeys(history.models)}
        built = ImperfectLink(*link, slot, list(history.starts_us), [conditions[m] for m in history.models])
        built.outages = self.wiring.outages.get(link, [])
        built.media = [self.media[model.settings.medium] for model in conditions if model.medium]
        return built

    def _conditions(self, link: Pair, model: LinkModel) -> Conditions:
        history = self.wiring.histories[link]
        # A spell has streams of its own, so the run up to it is the same as without it.
        spell = () if model is history.usual else (history.models.index(model) + 1,)
        conditions = model.conditions(self.wiring.seed, *link, *spell)
        if model.csma:
            stations = self._stations(model.settings.medium, model.csma)
            conditions.stations = stations[link[0]], stations[link[1]]
        elif (channel := channel_of(self.wiring, link, model)) is not None:
            conditions.medium = self.media[channel]
        return conditions

    def _stations(self, medium: str, settings: CsmaSettings) -> dict[int, Station]:
        wiring = self.wiring

        def station(index: int) -> Station:
            rng = stream(wiring.seed, f"back-off on {medium}", index)
            draws = Draws(lambda count: rng.random(count).tolist())
            return Station(radio, wiring.radio_positions_m[index], draws)

        if medium not in self.stations:
            radio = Radio(wiring.end_us, settings)
            radio.booked_us, self.media[medium] = self.media[medium].booked_us, radio
            ends = sorted({end for link in wiring.radio_links[medium] for end in link})
            self.stations[medium] = {end: station(end) for end in ends}
        return self.stations[medium]


def channel_of(wiring: Wiring, link: Pair, model: LinkModel) -> str | Pair | None:
    """Where a link's messages compete with others: on its medium, or on itself if routes meet there."""
    if model.medium:
        return model.settings.medium
    return link if wiring.router and model.us_per_byte else None
