"""A host's side of the contract: neighbour messages to and from external agents and networks."""

import json
from typing import Annotated, Literal

import helics
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from voltfed.errors import VoltfedError
from voltfed.federation import contract
from voltfed.network import events
from voltfed.network.events import Event
from voltfed.network.host import Host
from voltfed.network.link import HEADER_BYTES, LOST, VALUE_BYTES, Link
from voltfed.network.traffic import Traffic, count_link

from .session import Handle, Session, receive_all, seconds

LARGEST_MESSAGE_BYTES = 4096
_WATCH_CATEGORIES = {"heartbeat": events.HEARTBEAT, "takeover": events.TAKEOVER}

# Whole numbers that a JSON reader in any language keeps exactly.
Count = Annotated[int, Field(ge=0, lt=2**53)]


class NeighbourMessage(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, extra="forbid")

    version: Literal[1]
    sender: str
    receiver: str
    sent_us: Count
    arrival_us: Count
    kind: str
    iteration: Count = 0
    sweep: Count = 0
    values: Annotated[list[float], Field(min_length=1)]


class Gateway:
    def __init__(self, session: Session, host: Host, federate: Handle) -> None:
        self.session = session
        self.plan = session.plan
        self.host = host
        self.topology = session.case.topology
        self.keys = session.contract.endpoints
        self.node_named = {name: node for node, name in enumerate(self.topology.names)}
        self.endpoints = {
            node.index: helics.helicsFederateRegisterGlobalEndpoint(federate, self.keys[node.index], "")
            for node in host.nodes
            if node.index in self.keys
        }
        self.inbound: dict[tuple[int, int], Link] = {}
        self.received = 0
        for node in host.nodes:
            for contact in node.contacts:
                other = contact.link.receiver
                contact.watched = self.plan.owner[other] in self.plan.hosts
                if self.plan.relay or not contact.watched:
                    link = self.inbound[other, node.index] = session.case.wiring.link((other, node.index))
                    link.echo_us = contact.link.echo_us

    def send(self, outgoing: list[Event]) -> None:
        names, relay = self.topology.names, self.session.contract.relay_endpoint
        for event in outgoing:
            sender = self.topology.neighbours[event.node][event.sender]
            message = {
                "version": contract.VERSION,
                "sender": names[sender],
                "receiver": names[event.node],
                "sent_us": event.sent_us,
                "arrival_us": event.time_us,
                "kind": event.kind,
                "iteration": event.iteration,
                "sweep": event.sweep,
                "values": [event.value, *event.extra],
            }
            endpoint, data = self.endpoints[sender], json.dumps(message, allow_nan=False).encode()
            if relay:
                helics.helicsEndpointSendBytesTo(endpoint, data, relay)
            else:
                stamp_s = seconds(event.time_us, contract.DELIVER_NS)
                helics.helicsEndpointSendBytesToAt(endpoint, data, self.keys[event.node], stamp_s)

    def receive(self) -> None:
        for node, endpoint in self.endpoints.items():
            for source, data, time_us in receive_all(endpoint):
                try:
                    self._deliver(self._parse(data), source, node, time_us)
                except VoltfedError as problem:
                    raise VoltfedError(
                        f"Refused a message from {self._sender_of(source)} to {self.topology.names[node]!r} "
                        f"at {seconds(self.host.done_until_us):g} s: {problem}"
                    ) from None

    def warn_of_silence(self) -> None:
        """At the end. Our agents may have waited all along for a neighbour that does not speak."""
        spoke = {self.plan.owner[sender] for (sender, _), link in self.inbound.items() if link.sent}
        addressed = {
            self.plan.owner[contact.link.receiver]
            for node in self.host.nodes
            for contact in node.contacts
            if contact.link.sent
        }
        for name in sorted(addressed.intersection(self.plan.buses) - spoke):
            self.session.lifeline.warn(
                f"No message came from {name!r}, though its neighbours wrote to it and may have waited for "
                "answers. For agents that only publish setpoints, set controller.kind to droop or none."
            )

    def add_traffic(self, traffic: Traffic) -> None:
        if not self.plan.relay:
            traffic.links += map(count_link, self.inbound.values())
            return
        # Only the relay knows what it dropped: a message counts as lost until it has come back.
        traffic.links = [
            count._replace(lost=count.lost + count.timed, timed=0, total_latency_us=0, longest_latency_us=0)
            for count in traffic.links
        ]
        for link in self.inbound.values():
            back = count_link(link)
            if self.plan.owner[link.sender] in self.plan.hosts:
                back = back._replace(sent=0, lost=-link.sent, sent_bytes=0, over_helics=0)
            traffic.links.append(back)

    def _parse(self, data: bytes) -> NeighbourMessage:
        if len(data) > LARGEST_MESSAGE_BYTES:
            raise VoltfedError(f"it has {len(data):,} bytes, and the limit is {LARGEST_MESSAGE_BYTES:,}.")
        try:
            return NeighbourMessage.model_validate_json(data)
        except ValidationError as error:
            first = error.errors()[0]
            raise VoltfedError(
                f"{'.'.join(map(str, first['loc']))[:80] or 'payload'}: {first['msg']}."
            ) from None

    def _deliver(self, message: NeighbourMessage, source: str, node: int, delivered_us: int) -> None:
        sender = self.node_named.get(message.sender, -1)
        link = self.inbound.get((sender, node))
        if link is None or message.receiver != self.topology.names[node]:
            raise VoltfedError(
                f"{message.sender!r} to {message.receiver!r} is not a link from its neighbour."
            )
        if source != (self.session.contract.relay_endpoint or self.keys[sender]):
            raise VoltfedError(f"that endpoint does not speak for {message.sender!r}.")
        if message.arrival_us < message.sent_us + link.delay_us:
            raise VoltfedError(f"arrival_us is less than the link's {link.delay_us} µs after sent_us.")
        category = _WATCH_CATEGORIES.get(message.kind, events.MESSAGE)
        kinds = self.session.case.design.message_kinds
        if category == events.MESSAGE and kinds and message.kind not in kinds:
            raise VoltfedError(f"kind {message.kind[:80]!r} is not one of {', '.join(kinds)}.")

        # The sender stamps the least delay, and a HELICS filter may have added to it.
        arrival_us = max(message.arrival_us, delivered_us)
        if not self.plan.relay:
            # Loss and jitter are ours to draw, as for one of our own agents.
            drawn_us = link.arrival_us(message.sent_us, HEADER_BYTES + VALUE_BYTES * len(message.values))
            filtered_us = arrival_us - message.arrival_us
            arrival_us = LOST if drawn_us == LOST else max(drawn_us, message.arrival_us) + filtered_us
        link.count(LOST if arrival_us == LOST else arrival_us - message.sent_us, len(message.values))
        if arrival_us == LOST:
            return
        self.received += 1
        rank = sender * events.RANKS_PER_SOURCE + self.received
        event = Event(category, node, arrival_us, rank, message.sent_us, link.sender_slot)
        event.kind, event.iteration, event.sweep = message.kind, message.iteration, message.sweep
        event.value, event.extra = message.values[0], tuple(message.values[1:])
        self.host.accept(event)

    def _sender_of(self, source: str) -> str:
        owners = {key: self.plan.owner[node] for node, key in self.keys.items()}
        if self.plan.relay and source == self.session.contract.relay_endpoint:
            return repr(self.plan.relay.name)
        return f"{owners[source]!r} (endpoint {source})" if source in owners else f"endpoint {source!r}"
