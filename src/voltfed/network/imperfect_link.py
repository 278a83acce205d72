"""Links that queue, lose and repeat messages, and routes over several of them."""

from collections.abc import Callable

from voltfed.network.csma import Station
from voltfed.network.draws import Draws, Losses
from voltfed.network.link import LOST, Link
from voltfed.network.medium import Medium, count_below


class Conditions:
    """How a link treats the messages that reach it at some times."""

    def __init__(self, delay_us: int) -> None:
        self.delay_us = delay_us
        self.jitter_us: Draws | None = None
        self.losses: Losses | None = None
        self.ordered = True
        self.retries = 0
        self.retry_after_us = 0
        self.us_per_byte = 0.0
        self.overhead_us = 0
        self.queue_length = 0
        self.medium: Medium | None = None
        self.stations: tuple[Station, Station] | None = None
        """The sender's and the receiver's, if the medium is a radio that they contend for."""

    def airtime_us(self, size_bytes: int) -> int:
        return max(int(size_bytes * self.us_per_byte), 1) + self.overhead_us if self.us_per_byte else 0

    def draw_delay_us(self) -> int:
        jitter_us = self.jitter_us
        return self.delay_us + (0 if jitter_us is None else int(jitter_us.take()))


class ImperfectLink(Link):
    """A link with any of: a bit rate, outages, loss, retransmission and jitter, applied in that order."""

    def __init__(
        self, sender: int, receiver: int, sender_slot: int, starts_us: list[int], spells: list[Conditions]
    ) -> None:
        """Each of `spells` holds from its start, the first of which is 0, to the next."""
        super().__init__(sender, receiver, sender_slot, min(spell.delay_us for spell in spells))
        self.starts_us = starts_us
        self.spells = spells
        self.conditions = spells[0]
        """Those that the latest message met."""
        self.outages: list[tuple[int, int]] = []
        self.busy_until_us = 0
        self.last_arrival_us = 0
        self.held_us: list[tuple[int, int]] = []
        """From when to when it holds each of its latest messages for a medium."""
        self.queued = 0
        """How many of its messages a radio's station holds."""

    def conditions_at(self, time_us: int) -> Conditions:
        if len(self.spells) > 1:
            self.conditions = self.spells[count_below(self.starts_us, time_us + 1) - 1]
        return self.conditions

    def arrival_us(self, now_us: int, size_bytes: int) -> int:
        arrival_us = self.cross(now_us, now_us, size_bytes)
        if arrival_us != LOST:
            self.last_arrival_us = max(arrival_us, self.last_arrival_us)
            if self.conditions.ordered:
                return self.last_arrival_us
        return arrival_us

    def cross(self, now_us: int, ready_us: int, size_bytes: int) -> int:
        """When a message that is sent now, and is here at `ready_us`, is at the other end. Or `LOST`."""
        conditions = self.conditions_at(ready_us)
        medium, airtime_us = conditions.medium, conditions.airtime_us(size_bytes)
        if medium is None:
            done_us = self._send_alone(ready_us, airtime_us)
        else:
            done_us = self._send_on(medium, now_us, ready_us, airtime_us)
        return LOST if done_us == LOST else done_us + conditions.draw_delay_us()

    def _send_alone(self, leaves_us: int, airtime_us: int) -> int:
        conditions = self.conditions
        if airtime_us:
            if self.busy_until_us - leaves_us > conditions.queue_length * airtime_us:
                self.more_transmissions -= 1
                return LOST
            leaves_us = max(leaves_us, self.busy_until_us)
            self.busy_until_us = leaves_us + airtime_us
        retries = conditions.retries
        while self.fails(conditions, leaves_us):
            if not retries:
                return LOST
            retries -= 1
            self.more_transmissions += 1
            leaves_us += airtime_us + conditions.retry_after_us
            self.busy_until_us += airtime_us
        return leaves_us + airtime_us

    def _send_on(self, medium: Medium, now_us: int, ready_us: int, airtime_us: int) -> int:
        conditions = self.conditions
        if len(self.held_us) > conditions.queue_length and self._is_full(now_us, ready_us):
            self.more_transmissions -= 1
            return LOST
        done_us, retries = medium.book(now_us, ready_us, airtime_us), conditions.retries
        failed = self.fails(conditions, done_us - airtime_us)
        while failed and retries:
            retries -= 1
            self.more_transmissions += 1
            done_us = medium.book(now_us, done_us + conditions.retry_after_us, airtime_us)
            failed = self.fails(conditions, done_us - airtime_us)
        self.held_us.append((ready_us, done_us))
        return LOST if failed else done_us

    def _is_full(self, now_us: int, ready_us: int) -> bool:
        self.held_us = [held for held in self.held_us if held[1] > now_us]
        count = 0
        for from_us, until_us in self.held_us:
            if from_us <= ready_us < until_us:
                count += 1
        return count > self.conditions.queue_length

    def fails(self, conditions: Conditions, time_us: int) -> bool:
        for start_us, end_us in self.outages:
            if start_us <= time_us < end_us:
                return True
        losses = conditions.losses
        return losses is not None and losses.strikes()


Way = tuple[list[ImperfectLink] | None, int]
"""The hops that lead to a receiver, if any do, and until when."""


class RoutedLink(Link):
    """Two agents' way to each other over the links of a graph, which other routes use too."""

    def __init__(
        self, sender: int, receiver: int, sender_slot: int, delay_us: int, find_way: Callable[[int], Way]
    ) -> None:
        super().__init__(sender, receiver, sender_slot, delay_us)
        self.find_way = find_way
        self.hops: list[ImperfectLink] | None = None
        self.hops_until_us = 0
        self.last_arrival_us = 0

    def arrival_us(self, now_us: int, size_bytes: int) -> int:
        self.more_transmissions -= 1
        hops = self.hops_at(now_us)
        if hops is None:
            return LOST
        time_us, ordered = now_us, True
        for hop in hops:
            time_us = self.cross(hop, now_us, time_us, size_bytes)
            if time_us == LOST:
                return LOST
            ordered = ordered and hop.conditions.ordered
        time_us = max(time_us, now_us + 1)  # A coordinator has no hop to the agent at its own bus.
        self.last_arrival_us = max(time_us, self.last_arrival_us)
        return self.last_arrival_us if ordered else time_us

    def cross(self, hop: ImperfectLink, now_us: int, ready_us: int, size_bytes: int) -> int:
        before = hop.more_transmissions
        time_us = hop.cross(now_us, ready_us, size_bytes)
        self.more_transmissions += 1 + hop.more_transmissions - before
        return time_us

    def hops_at(self, now_us: int) -> list[ImperfectLink] | None:
        if now_us >= self.hops_until_us:
            self.hops, self.hops_until_us = self.find_way(now_us)
            for hop in self.hops or []:
                self.media += [medium for medium in hop.media if medium not in self.media]
        return self.hops
