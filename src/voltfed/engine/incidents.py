"""What a scenario makes happen to the grid, links and agents, and when."""

from collections.abc import Iterator
from typing import Any

from voltfed.engine.case import Case
from voltfed.errors import listing
from voltfed.network.events import NEVER_US
from voltfed.network.spells import Entry
from voltfed.scenario.events import GridEvent
from voltfed.scenario.fields import US_PER_S
from voltfed.scenario.network import LinkSettings

Incident = dict[str, Any]


def incidents(case: Case) -> list[Incident]:
    """The events, faults, outages, failures and spells within the run, by their start, as JSON data.

    Each has `kind` (one of those words), `start_s`, `end_s` (at most the run's end), `buses` (the agent
    that fails, or where an event acts), `links` (pairs of names) and `all_links`, with which `links` is
    empty. A spell also has `figures`: the keys that it sets, as a scenario writes them. A fault and an event
    have a `label`. An event has `branches`, and the buses of each that it has `opened` or `closed`; its
    times are those of the first steps with and without it.
    """
    found = [*_events(case), *_faults(case), *_failures(case), *_outages_and_spells(case)]
    return sorted(found, key=lambda one: (one["start_s"], one["end_s"]))


def _incident(case: Case, kind: str, start_us: int, end_us: int) -> Incident:
    times = {"start_s": start_us / US_PER_S, "end_s": min(end_us, case.end_us) / US_PER_S}
    return {"kind": kind, **times, "buses": [], "links": [], "all_links": False}


def _events(case: Case) -> Iterator[Incident]:
    grid = case.grid
    for key, event, steps in (entry for entry in case.timeline.entries if entry.steps):
        if event.bus:
            buses = [grid.place(event.bus, key)[0]]
        else:
            ends = [bus for name, _ in event.switching for bus in grid.switches[name].buses]
            buses = list(dict.fromkeys(ends or grid.tree.roots.tolist()))
        yield _incident(case, "event", steps.start * case.step_us, steps.stop * case.step_us) | {
            "label": _label(event),
            "buses": [grid.bus_names[bus] for bus in buses],
            "branches": [name for name, _ in event.switching],
            "opened": [[grid.bus_names[bus] for bus in grid.switches[name].buses] for name in event.open],
            "closed": [[grid.bus_names[bus] for bus in grid.switches[name].buses] for name in event.close],
        }


def _label(event: GridEvent) -> str:
    if event.slack_pu:
        return f"source at {event.slack_pu:g} pu"
    if event.der:
        return f"DERs off at {event.bus}"
    if event.adds_load:
        powers = {"kW": event.load_kw, "kvar": event.load_kvar}
        size = " and ".join(f"{power:g} {unit}" for unit, power in powers.items() if power is not None)
        return f"load of {size} at {event.bus}"
    operated = {"open": event.open, "close": event.close}
    return "; ".join(f"{verb} {listing(names)}" for verb, names in operated.items() if names)


def _faults(case: Case) -> Iterator[Incident]:
    for node, faults in sorted(case.faults.items()):
        for fault in (one for one in faults if one.settings.start_us < case.end_us):
            place = {"buses": [case.topology.names[node]], "label": fault.settings.label}
            yield _incident(case, "fault", fault.settings.start_us, fault.end_us) | place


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
