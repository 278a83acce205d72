"""What a scenario makes happen to links and agents, and when."""

from collections.abc import Iterator
from typing import Any

from voltfed.engine.case import Case
from voltfed.network.events import NEVER_US
from voltfed.network.spells import Entry
from voltfed.scenario.fields import US_PER_S
from voltfed.scenario.network import LinkSettings

Incident = dict[str, Any]


def incidents(case: Case) -> list[Incident]:
    """The outages, failures and spells within the run, by their start, as JSON data.

    Each has `kind` ("outage", "failure" or "spell"), `start_s`, `end_s` (at most the run's end), `buses` (the
    agent that fails), `links` (pairs of names) and `all_links`, with which `links` is empty. A spell also has
    `figures`: the keys that it sets, as a scenario writes them.
    """
    found = [*_failures(case), *_outages_and_spells(case)]
    return sorted(found, key=lambda one: (one["start_s"], one["end_s"]))


def _incident(case: Case, kind: str, start_us: int, end_us: int) -> Incident:
    times = {"start_s": start_us / US_PER_S, "end_s": min(end_us, case.end_us) / US_PER_S}
    return {"kind": kind, **times, "buses": [], "links": [], "all_links": False}


def _failures(case: Case) -> Iterator[Incident]:
    for node, spells in sorted(case.failures.items()):
        for start_us, end_us in spells:
            if start_us < case.end_us:
                yield _incident(case, "failure", start_us, end_us) | {"buses": [case.topology.names[node]]}


def _outages_and_spells(case: Case) -> Iterator[Incident]:
    wiring = case.wiring
    for entry in wiring.outage_entries:
        yield from _on_links(case, "outage", entry)
    for entry in wiring.link_entries:
        if entry.changes and (entry.start_us, entry.end_us) != (0, NEVER_US):
            names = set(LinkSettings.model_fields)
            figures = entry.settings.model_dump(mode="json", by_alias=True, include=names, exclude_unset=True)
            yield from (spell | {"figures": figures} for spell in _on_links(case, "spell", entry))


def _on_links(case: Case, kind: str, entry: Entry) -> Iterator[Incident]:
    graph = case.wiring.graph
    if entry.links and entry.start_us < case.end_us:
        pairs = sorted(link for link in entry.links if link[0] < link[1])
        links = [[graph.names[end] for end in pair] for pair in pairs]
        which = {"all_links": True} if len(entry.links) == len(graph.links) else {"links": links}
        yield _incident(case, kind, entry.start_us, entry.end_us) | which
