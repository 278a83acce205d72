"""Which figures hold on each link, and when."""

from collections import defaultdict
from typing import NamedTuple

from voltfed.errors import InputError
from voltfed.network.events import NEVER_US
from voltfed.network.graph import Graph
from voltfed.network.link_model import LinkModel
from voltfed.network.topology import Pair
from voltfed.scenario.network import LinkOverride, LinkSettings, NetworkSettings, Outage


class Entry(NamedTuple):
    """One of a scenario's `[[network.links]]` or `[[network.outages]]`, and the links that it means."""

    where: str
    settings: LinkOverride | Outage
    links: list[Pair]

    @property
    def start_us(self) -> int:
        return self.settings.start_us

    @property
    def end_us(self) -> int:
        return self.start_us + self.settings.duration_us if self.settings.duration_us else NEVER_US

    @property
    def changes(self) -> dict[str, object]:
        names = [name for name in LinkSettings.model_fields if name in self.settings.model_fields_set]
        return {name: getattr(self.settings, name) for name in names}


class LinkHistory(NamedTuple):
    """The figures of one link over a run: each model holds from its start to the next."""

    starts_us: tuple[int, ...]
    models: tuple[LinkModel, ...]
    usual: LinkModel
    """Without the entries that hold for a time only."""

    @property
    def least_us(self) -> int:
        return min(model.least_us for model in self.models)


def link_entries(settings: NetworkSettings, graph: Graph) -> list[Entry]:
    """In the order in which they apply."""
    listed = {f"network.links[{number}]": one for number, one in enumerate(settings.links, start=1)}
    return [
        Entry(where, one, graph.chosen_links(one, where)) for where, one in (graph.entries | listed).items()
    ]


def outage_entries(settings: NetworkSettings, graph: Graph) -> list[Entry]:
    listed = {f"network.outages[{number}]": one for number, one in enumerate(settings.outages, start=1)}
    return [Entry(where, one, graph.chosen_links(one, where)) for where, one in listed.items()]


def histories(
    settings: NetworkSettings, general: LinkModel, entries: list[Entry], graph: Graph, end_us: int
) -> dict[Pair, LinkHistory]:
    """Links with the same entries share their models, so a trace is read once."""
    numbers_of: dict[Pair, list[int]] = defaultdict(list)
    for number, entry in enumerate(entries):
        for link in entry.links:
            numbers_of[link].append(number)
    derived: dict[tuple[LinkModel, int], LinkModel] = {}

    def model_with(numbers: list[int]) -> LinkModel:
        model = general
        for number in numbers:
            if (model, number) not in derived:
                derived[model, number] = _changed(model, entries[number], settings)
            model = derived[model, number]
        return model

    def history(numbers: tuple[int, ...]) -> LinkHistory:
        spans = {number: (entries[number].start_us, entries[number].end_us) for number in numbers}
        starts_us = sorted({0, *(time_us for span in spans.values() for time_us in span if time_us < end_us)})
        in_force = ([n for n, (start, end) in spans.items() if start <= now_us < end] for now_us in starts_us)
        always = [number for number, span in spans.items() if span == (0, NEVER_US)]
        return LinkHistory(tuple(starts_us), tuple(map(model_with, in_force)), model_with(always))

    keys = {link: tuple(numbers_of[link]) for link in graph.links}
    distinct = {key: history(key) for key in dict.fromkeys(keys.values())}
    return {link: distinct[key] for link, key in keys.items()}


def _changed(base: LinkModel, entry: Entry, network: NetworkSettings) -> LinkModel:
    changes = ({"trace": None} if "delay_us" in entry.changes else {}) | entry.changes
    settings = base.settings.model_copy(update=changes)
    try:
        medium = network.medium_named(settings.medium)
    except ValueError as error:
        raise InputError(f"{entry.where}: {error}.") from None
    return LinkModel(settings, medium, {**base.origins, **dict.fromkeys(changes, entry.where)})
