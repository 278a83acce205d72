"""How hosts get through the time between two power flows together, without a message ever being late."""

from abc import ABC, abstractmethod
from itertools import count

import helics

from voltfed.errors import VoltfedError
from voltfed.federation.contract import AFTER_STEP_NS
from voltfed.federation.rounds import Batch, Rounds
from voltfed.network.events import Event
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
        if self.plan.broker_keeps_time:
            self.endpoint = helics.helicsFederateRegisterGlobalEndpoint(self.federate, name, "")
        else:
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

    def receive_batches(self) -> None:
        for source, data, _ in receive_all(self.endpoint):
            if source not in self.peers.values():
                raise VoltfedError(f"Refused a message from {source!r} to an endpoint that is voltfed's own.")
            self.hear(Batch(*wire.unpack_batch(data)))

    def hear(self, batch: Batch) -> None:
        for event in batch.events:
            self.host.accept(event)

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
    """Rounds in which each host tells each other how soon it could next reach it, and runs that far.

    HELICS time only counts the rounds. A message leaves at once, with its arrival time in its payload.
    """

    def __init__(self, session: Session, host: Host) -> None:
        self.rounds = Rounds(session.plan, session.name, host)
        super().__init__(session, host)

    def echo_us(self, receiver: int) -> int:
        return self.rounds.echo_us(receiver)

    def hear(self, batch: Batch) -> None:
        self.rounds.hear(batch)

    def begin(self, start_us: int) -> None:
        self.session.advance(start_us, AFTER_STEP_NS, self.federate)
        super().begin(start_us)

    def run(self, start_us: int, end_us: int) -> None:
        self.receive_batches()
        self.rounds.begin(start_us, end_us)
        for offset_ns in count(AFTER_STEP_NS + _ROUND_NS, _ROUND_NS):
            for peer, batch in self.rounds.play().items():
                self.send_batch(peer, *batch)
            if self.rounds.step_is_over:
                return
            self.session.advance(start_us, offset_ns, self.federate)
            self.receive_batches()
