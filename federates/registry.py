"""What the federates have really registered, as HELICS tells it."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from .session import Session


class Publication(NamedTuple):
    federate: str
    type: str
    unit: str
    is_read: bool


class Subscription(NamedTuple):
    federate: str
    key: str | None
    """None if nobody publishes what it asked for."""
    unit: str


class Filter(NamedTuple):
    name: str
    endpoint: str
    on_arrival: bool


@dataclass(frozen=True)
class FederateTiming:
    period_s: float
    offset_s: float
    uninterruptible: bool

    @property
    def on_whole_steps(self) -> bool:
        """Whether it is granted a step's own time, before what is published at that time can reach it."""
        return not self.offset_s and (self.uninterruptible or self.period_s > 0)


class Registry:
    """Ask while the others wait to initialize: all have registered then, and none can have left."""

    def __init__(self, session: Session) -> None:
        graph, missing = (
            session.query("root", question) if session.plan.externals else {}
            for question in ("data_flow_graph", "unconnected_interfaces")
        )
        federates = list(_federates(graph))
        keys = {
            f"{entry['federate']}::{entry['handle']}": entry["key"]
            for federate in federates
            for entry in (*federate.get("publications", ()), *federate.get("endpoints", ()))
        }
        self.publications: dict[str, Publication] = {}
        self.subscriptions: list[Subscription] = []
        self.endpoints: dict[str, str] = {}
        """Each endpoint's federate."""
        self.timings: dict[str, FederateTiming] = {}
        """Of the federates that are not voltfed's own."""
        self.filters = [
            Filter(entry["name"], keys[target], on_arrival)
            for federate in federates
            for entry in federate.get("filters", ())
            for side, on_arrival in (("source_targets", False), ("dest_targets", True))
            for target in json.loads(entry[side])
            if target in keys and not entry["cloning"]
        ]
        for federate in federates:
            name = federate["attributes"]["name"]
            self.endpoints |= {entry["key"]: name for entry in federate.get("endpoints", ())}
            if not session.plan.is_built_in(name) and "filters" not in federate:
                self._add(session, name, federate, keys)
        self.unknown_publications: list[str] = missing.get("unknown_publications", [])
        self.unknown_endpoints: list[str] = missing.get("unknown_endpoints", [])
        self.unknown_inputs: list[str] = missing.get("unknown_inputs", [])

    def _add(self, session: Session, name: str, links: dict[str, Any], keys: dict[str, str]) -> None:
        details, config = session.query(name, "interfaces"), session.query(name, "config")
        self.timings[name] = FederateTiming(
            config.get("period", 0), config.get("offset", 0), config.get("uninterruptible", False)
        )
        read = {entry["key"] for entry in links.get("publications", ()) if entry.get("targets")}
        for entry in details.get("publications", ()):
            key = entry["name"]
            self.publications[key] = Publication(name, entry["type"], entry["units"], key in read)
        # Both answers list the inputs in the order of their registration.
        for link, entry in zip(links.get("inputs", ()), details.get("inputs", ()), strict=False):
            sources = [keys.get(f"{s['federate']}::{s['handle']}") for s in link.get("sources", ())]
            self.subscriptions += [Subscription(name, key, entry["units"]) for key in sources or [None]]


def _federates(broker: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for core in broker.get("cores", ()):
        yield from (federate for federate in core.get("federates", ()) if federate)
    for below in broker.get("brokers", ()):
        yield from _federates(below)
