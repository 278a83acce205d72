"""Hosts whose messages travel on true HELICS time, as external agents and networks need.

A host runs a stretch of time once HELICS has reached its end, so it has every message due within it. The
stretch is short enough that what it sends is due later, and so is still ahead of HELICS time.
"""

import helics

from voltfed.federation.contract import AFTER_STEP_NS
from voltfed.network.host import Host
from voltfed.network.traffic import Traffic

from .gateway import Gateway
from .session import Session
from .stepping import TalkingStepping


class WindowStepping(TalkingStepping):
    """Every stretch is as long as the shortest hop between federates."""

    def __init__(self, session: Session, host: Host) -> None:
        super().__init__(session, host)
        self.gateway = Gateway(session, host, self.federate)

    def echo_us(self, receiver: int) -> int:
        return self.plan.lookahead_us

    def begin(self, start_us: int) -> None:
        with self.session.advancing(start_us + self.plan.lookahead_us - 1, AFTER_STEP_NS, self.federate):
            super().begin(start_us)

    def run(self, start_us: int, end_us: int) -> None:
        until_us = start_us + self.plan.lookahead_us
        self.run_stretch(until_us)
        while until_us < end_us:
            until_us = min(until_us + self.plan.lookahead_us, end_us)
            self.session.advance(until_us - 1, AFTER_STEP_NS, self.federate)
            self.run_stretch(until_us)

    def run_stretch(self, until_us: int) -> None:
        self.receive_batches()
        self.gateway.receive()
        self.host.run(until_us)
        for owner, events in self.outbox_by_owner().items():
            if owner in self.peers:
                self.send_batch(owner, until_us, events)
            else:
                self.gateway.send(events)

    def add_traffic(self, traffic: Traffic) -> None:
        self.gateway.add_traffic(traffic)
        self.gateway.warn_of_silence()


class WakingStepping(WindowStepping):
    """A stretch ends when a message could next be due from this host, or when one comes in and wakes it.

    So grants go to messages that cross. An external agent may write at any time and gives no bound, which
    is why these requests, alone of ours, are interruptible. It is for a host that talks to no other.
    """

    def __init__(self, session: Session, host: Host) -> None:
        super().__init__(session, host)
        helics.helicsFederateSetFlagOption(self.federate, helics.HELICS_FLAG_UNINTERRUPTIBLE, False)

    def begin(self, start_us: int) -> None:
        with self.session.advancing(start_us, AFTER_STEP_NS, self.session.federate):
            while self.session.sleep(start_us + 1, self.federate) <= start_us:
                pass

    def run(self, start_us: int, end_us: int) -> None:
        until_us = start_us + 1
        self.run_stretch(until_us)
        while until_us < end_us:
            due_us = self.host.earliest_export_us(self.plan.escape_us)
            until_us = self.session.sleep(min(due_us, end_us), self.federate)
            self.run_stretch(until_us)

    def close(self) -> None:
        helics.helicsFederateSetFlagOption(self.federate, helics.HELICS_FLAG_UNINTERRUPTIBLE, True)
        super().close()
