"""How hosts get through the time between two power flows together, without a message ever being late."""

from abc import ABC, abstractmethod

import helics

from voltfed.errors import VoltfedError
from voltfed.federation.contract import AFTER_STEP_NS
from voltfed.network.events import NEVER_US, Event
from voltfed.network.host import Host
from voltfed.network.traffic import Traffic

from . import wire
from .session import Session, receive_all

# A round gains at least a microsecond, so rounds this far apart stay within their step.
_ROUND_NS = 100


class Stepping:
    """For a host that talks to nobody, the whole step is one go."""

    def __init__(self, session: Session, host: Host) -> None:
        self.session = session
        self.plan = session.plan
        self.host = host

    def begin(self, start_us: int) -> None:
        """Advance to a step, at which the grid's state is there to read."""
        self.session.advance(start_us, AFTER_STEP_NS)

    def run(self, start_us: int, end_us: int) -> None:
        self.host.run(end_us)

    def add_traffic(self, traffic: Traffic) -> None:
        """Count what the host's nodes could not."""

    def close(self) -> None:
        self.session.advance(self.session.closing_us, AFTER_STEP_NS)


class TalkingStepping(Stepping, ABC):
    """Messages go through a second federate, which the grid does not depend on.

    On the first, HELICS would pass every grant of every host on to the grid, and from there to all hosts.
    """

    def __init__(self, session: Session, host: Host) -> None:
        super().__init__(session, host)
        self.federate = session.add_federate(f"{session.name}.messages")
        self.peers = {peer: wire.batches_endpoint(peer) for peer in self.plan.peers_of(session.name)}
        name = wire.batches_endpoint(session.name)
        self.endpoint = helics.helicsFederateRegisterGlobalTargetedEndpoint(self.federate, name, "")
        for address in self.peers.values():
            helics.helicsEndpointAddDestinationTarget(self.endpoint, address)
        for node in host.nodes:
            for contact in node.contacts:
                if self.plan.relay or self.plan.owner[contact.link.receiver] != session.name:
                    contact.link.echo_us = self.echo_us(contact.link.receiver)

    @abstractmethod
    def echo_us(self, receiver: int) -> int:
        """How soon after a message reaches another host's node this host must listen again."""

    def close(self) -> None:
        with self.session.advancing(self.session.closing_us, AFTER_STEP_NS, self.federate):
            super().close()

    def receive_batches(self) -> int:
        """Take in the peers' messages, and return the least of their bounds."""
        least_us = NEVER_US
        for source, data, _ in receive_all(self.endpoint):
            if source not in self.peers.values():
                raise VoltfedError(f"Refused a message from {source!r} to an endpoint that is voltfed's own.")
            bound_us, events = wire.unpack_batch(data)
            least_us = min(least_us, bound_us)
            for event in events:
                self.host.accept(event)
        return least_us

    def send_batch(self, peer: str, bound_us: int, events: list[Event]) -> None:
        data = wire.pack_batch(bound_us, events)
        if len(data) > self.plan.largest_bytes:
            raise VoltfedError(f"The agents sent {len(data):,} bytes to {peer} at once, which is too much.")
        helics.helicsEndpointSendBytesTo(self.endpoint, data, self.peers[peer])

    def outbox_by_owner(self) -> dict[str, list[Event]]:
        by_owner: dict[str, list[Event]] = {}
        for event in self.host.take_outbox():
            by_owner.setdefault(self.plan.owner[event.node], []).append(event)
        return by_owner


class BoundStepping(TalkingStepping):
    """Rounds in which each host tells the others how soon it could next reach them, and runs that far.

    HELICS time only counts the rounds. A message leaves at once, with its arrival time in its payload.
    A host with no message and no bound within the step is silent.
    """

    def echo_us(self, receiver: int) -> int:
        return self.plan.escape_us[receiver]

    def begin(self, start_us: int) -> None:
        self.session.advance(start_us, AFTER_STEP_NS, self.federate)
        super().begin(start_us)

    def run(self, start_us: int, end_us: int) -> None:
        host, escape_us = self.host, self.plan.escape_us
        self.receive_batches()
        safe_us, offset_ns = start_us + self.plan.lookahead_us, AFTER_STEP_NS
        while True:
            host.run(min(safe_us, end_us))
            outbox = self.outbox_by_owner()
            # What was just sent is in no host's queue yet, so its sender answers for what it may cause.
            echoes_us = {
                peer: min(event.time_us + escape_us[event.node] for event in events)
                for peer, events in outbox.items()
            }
            pending_us = host.earliest_export_us(escape_us)
            for peer in self.peers:
                others_us = (echo_us for other, echo_us in echoes_us.items() if other != peer)
                bound_us = min([pending_us, *others_us])
                if bound_us < end_us or peer in outbox:
                    self.send_batch(peer, bound_us, outbox.get(peer, []))
            if host.done_until_us >= end_us:
                return
            offset_ns += _ROUND_NS
            self.session.advance(start_us, offset_ns, self.federate)
            safe_us = min([self.receive_batches(), *echoes_us.values()])
