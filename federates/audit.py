"""Holds what was registered against the contract, since HELICS runs on with a key that leads nowhere."""

import re
from collections.abc import Iterable, Iterator
from difflib import get_close_matches

from voltfed.errors import VoltfedError, listing, suggestion
from voltfed.federation import contract
from voltfed.federation.units import AMBIGUOUS

from .registry import Registry
from .session import Session

# In a user's own federation, only a key this close to one of ours is our business.
_MISSPELT = 0.85
_DROPPED = re.compile(r"(.*) is not a known endpoint, message from .* dropped")


class Audit:
    def __init__(self, session: Session, registry: Registry) -> None:
        self.session = session
        self.plan, self.contract, self.registry = session.plan, session.contract, registry
        self.written = {value.key for values in self.contract.writes.values() for value in values}
        self.offered = self.contract.offered.keys()

    def run(self) -> None:
        """Warn of what may be meant, refuse what cannot work, and listen for messages that go astray."""
        checks = (
            self._unpublished,
            self._unread,
            self._endpoints,
            self._late_readers,
            self._units,
            self._filters,
        )
        for check in checks:
            for warning in check():
                self.session.lifeline.warn(warning)
        self._require_publications()
        self.session.follow_logs(filter(self._is_ours_to_check, self.registry.timings), self._note_log)

    def _is_ours_to_check(self, federate: str, key: str = "", right: Iterable[str] = ()) -> bool:
        declared = federate in self.plan.buses or not self.plan.settings.broker
        return declared or bool(get_close_matches(key, list(right), cutoff=_MISSPELT))

    def _require_publications(self) -> None:
        published = self.registry.publications
        for name, values in self.contract.writes.items():
            if missing := [value.key for value in values if value.required and value.key not in published]:
                near = get_close_matches(missing[0], list(published.keys() - self.written), n=1, cutoff=0.3)
                instead = (
                    f" {published[near[0]].federate!r} publishes {near[0]}, which is not it." if near else ""
                )
                raise VoltfedError(
                    f"{name!r} does not publish {listing(missing)}, as its role needs.{instead}"
                )

    def _unpublished(self) -> Iterator[str]:
        """HELICS tells which keys are unknown and who has a loose input, but not which is whose."""
        loose = sorted({entry.federate for entry in self.registry.subscriptions if entry.key is None})
        right = self.offered | self.registry.publications.keys()
        for key in self.registry.unknown_publications:
            nearest = get_close_matches(key, list(right), n=1)
            suspects = [name for name in loose if self._is_ours_to_check(name, key, self.offered)]
            likely = [n for n in suspects if any(v.key in nearest for v in self.contract.reads.get(n, ()))]
            if suspects:
                who = _either(likely or suspects)
                yield f"{who} subscribes to {key}, which nobody publishes.{suggestion(key, right)}"

    def _unread(self) -> Iterator[str]:
        absent = self.written - self.registry.publications.keys()
        for key, publication in self.registry.publications.items():
            unread = not publication.is_read and key not in self.written
            if unread and self._is_ours_to_check(publication.federate, key, absent):
                hint = suggestion(key, absent)
                yield f"{publication.federate!r} publishes {key}, which nobody reads.{hint}"
        if (declared := self._declared()) and not self.plan.settings.broker:
            for key in self.registry.unknown_inputs:
                yield f"{declared} publishes to the input {key}, which nobody has."

    def _endpoints(self) -> Iterator[str]:
        registered, relay = self.registry.endpoints, self.plan.relay
        addressed = {node for pair in self.plan.cuts for node in pair} & self.contract.endpoints.keys()
        expected = {self.contract.endpoints[node]: self.plan.owner[node] for node in sorted(addressed)}
        if relay and self.contract.relay_endpoint:
            expected[self.contract.relay_endpoint] = relay.name
        for key, owner in expected.items():
            if key not in registered:
                others = [k for k, name in registered.items() if name == owner and k not in expected]
                instead = f" It has {listing(others)}." if others else ""
                yield f"{owner!r} has no endpoint {key}, so messages to it are lost.{instead}"
        for key in self.registry.unknown_endpoints:
            if self._is_ours_to_check("", key, expected):
                owners = sorted(self.registry.timings.keys() & registered.values())
                who = _either(owners) or self._declared()
                yield f"{who} targets the endpoint {key}, which nobody has.{suggestion(key, registered)}"

    def _late_readers(self) -> Iterator[str]:
        readers = {entry.federate for entry in self.registry.subscriptions if entry.key in self.offered}
        for external in self.plan.externals:
            timing = self.registry.timings.get(external.name)
            fixed = timing and timing.uninterruptible and timing.period_s and not timing.offset_s
            if fixed and external.role in ("agents", "observer") and external.name in readers:
                yield (
                    f"{external.name!r} has a period and no offset, so at a step's time it reads the step "
                    f"before. Set its offset to {contract.DELIVER_NS / 1e9:g} s."
                )

    def _units(self) -> Iterator[str]:
        stated = {
            (one.federate, one.unit) for key, one in self.registry.publications.items() if key in self.written
        }
        stated |= {(one.federate, one.unit) for one in self.registry.subscriptions if one.key in self.offered}
        for name, unit in sorted(stated):
            if better := AMBIGUOUS.get(unit):
                yield f"{name!r} states the unit {unit!r}, which may be mega or milli. Write {better}."

    def _filters(self) -> Iterator[str]:
        """What reaches us carries its delay. What a filter does on the way out, we never see."""
        for name, endpoint, on_arrival in self.registry.filters:
            owner = self.registry.endpoints[endpoint]
            built_in = self.plan.is_built_in(owner)
            if built_in and endpoint not in self.contract.endpoints.values():
                raise VoltfedError(
                    f"The filter {name!r} is on {endpoint}, an endpoint that is voltfed's own."
                )
            if built_in != on_arrival and (built_in or owner in self.plan.buses) and not self.plan.relay:
                way = f"to {owner!r} at" if on_arrival else "to external federates from"
                yield (
                    f"The filter {name!r} acts on messages {way} {endpoint}. They may be delayed past their "
                    "arrival_us, or dropped, and the figures of latency and loss leave that out."
                )

    def _note_log(self, federate: str, line: str) -> None:
        if dropped := _DROPPED.fullmatch(line):
            key = dropped[1]
            hint = suggestion(key, self.registry.endpoints)
            self.session.lifeline.warn(f"{federate!r} sends messages to {key}, which is no endpoint.{hint}")

    def _declared(self) -> str:
        return _either(list(self.plan.buses))


def _either(names: list[str]) -> str:
    return " or ".join(map(repr, names))
