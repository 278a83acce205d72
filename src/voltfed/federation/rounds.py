"""How far a host may run in each round of a step, so that no message is ever late. It needs no HELICS."""

from typing import NamedTuple

from voltfed.federation.partition import entry_times_us
from voltfed.federation.plan import Plan
from voltfed.network.events import NEVER_US, Event
from voltfed.network.host import Host


class Batch(NamedTuple):
    bound_us: int
    """Nothing else that the sender has pending, or has just sent, can reach the receiver before this."""
    events: list[Event]


class Rounds:
    """One host's part: `begin` a step, then `play` a round and `hear` the peers' batches until it is over."""

    def __init__(self, plan: Plan, name: str, host: Host) -> None:
        self._plan, self._name, self._host = plan, name, host
        self._peers = plan.peers_of(name)
        self._entry_us = entry_times_us(plan.least_delay_us, plan.owner, [name, *self._peers])
        self._safe_us = self._end_us = 0

    def echo_us(self, receiver: int) -> int:
        """How soon after a message reaches another host's node this host must listen again."""
        return self._entry_us[self._name][receiver]

    def begin(self, start_us: int, end_us: int) -> None:
        """Call after hearing what is left of the last step."""
        self._safe_us, self._end_us = start_us + self._plan.lookahead_us, end_us

    @property
    def step_is_over(self) -> bool:
        return self._host.done_until_us >= self._end_us

    def play(self) -> dict[str, Batch]:
        """Run as far as is safe. A peer gets a batch if it has messages, or a bound within the step."""
        host, owner = self._host, self._plan.owner
        host.run(min(self._safe_us, self._end_us))
        sent = host.take_outbox()
        self._safe_us = self._first_entry_us(self._name, sent)
        batches = {}
        for peer in self._peers:
            events = [event for event in sent if owner[event.node] == peer]
            pending_us = host.earliest_export_us(self._entry_us[peer])
            bound_us = min(pending_us, self._first_entry_us(peer, sent))
            if events or bound_us < self._end_us:
                batches[peer] = Batch(bound_us, events)
        return batches

    def hear(self, batch: Batch) -> None:
        self._safe_us = min(self._safe_us, batch.bound_us)
        for event in batch.events:
            self._host.accept(event)

    def _first_entry_us(self, name: str, sent: list[Event]) -> int:
        """What was just sent is in no host's queue yet, so its sender answers for what it may cause."""
        entry_us, owner = self._entry_us[name], self._plan.owner
        times_us = (event.time_us + entry_us[event.node] for event in sent if owner[event.node] != name)
        return min(times_us, default=NEVER_US)
