"""One direction of a link: when a message arrives, if it does."""

from collections.abc import Callable
from typing import Final, final

LOST: Final = -1
HEADER_BYTES: Final = 24
VALUE_BYTES: Final = 8
_LARGEST_BLOCK: Final = 256

# The states of a link's losses.
AT_FIRST: Final = 1
AFTER_SUCCESS: Final = 2
AFTER_LOSS: Final = 4


@final
class Draws:
    """Random numbers one at a time, fetched in blocks that grow with use."""

    def __init__(self, fetch: Callable[[int], list[float]]) -> None:
        self.fetch = fetch
        self.block: list[float] = []
        self.used = 0

    def take(self) -> float:
        if self.used == len(self.block):
            self.block = self.fetch(min(2 * self.used + 8, _LARGEST_BLOCK))
            self.used = 0
        self.used += 1
        return self.block[self.used - 1]


@final
class Losses:
    """A two-state Markov chain over transmissions (Gilbert 1960). Equal chances make losses independent.

    `fetch` gives a byte per transmission, with a bit for each state in which that one would be lost.
    """

    def __init__(self, fetch: Callable[[int], bytes]) -> None:
        self.fetch = fetch
        self.block = b""
        self.used = 0
        self.state = AT_FIRST

    def strikes(self) -> bool:
        if self.used == len(self.block):
            self.block = self.fetch(min(4 * self.used + 8, 8 * _LARGEST_BLOCK))
            self.used = 0
        lost = self.block[self.used] & self.state != 0
        self.used += 1
        self.state = AFTER_LOSS if lost else AFTER_SUCCESS
        return lost


@final
class Medium:
    """Air time, which goes to the oldest message that is ready for it.

    So no message depends on a later one, and all of its hops and repeats can be booked when it is sent.
    The medium is never idle while a message waits: one may fill several gaps between earlier bookings.
    """

    def __init__(self, end_us: int) -> None:
        self.end_us = end_us
        """Of the run."""
        self.starts_us: list[int] = []
        self.ends_us: list[int] = []
        self.booked_us = 0

    def book(self, now_us: int, ready_us: int, airtime_us: int) -> int:
        """Take the first free air time from `ready_us` on, and return when it ends."""
        starts_us, ends_us = self.starts_us, self.ends_us
        while ends_us and ends_us[0] < now_us:
            starts_us.pop(0)
            ends_us.pop(0)
        place = _count_below(ends_us, ready_us)
        start_us, free_us, left_us = ready_us, ready_us, airtime_us
        while place < len(starts_us) and starts_us[place] < free_us + left_us:
            busy_us = starts_us.pop(place)
            left_us -= max(busy_us - free_us, 0)
            start_us, free_us = min(start_us, busy_us), ends_us.pop(place)
        starts_us.insert(place, start_us)
        ends_us.insert(place, free_us + left_us)
        self.booked_us += airtime_us
        return free_us + left_us

    def busy_share(self) -> float:
        busy_us = self.booked_us
        for start_us, end_us in zip(self.starts_us, self.ends_us, strict=True):
            busy_us -= max(end_us - max(start_us, self.end_us), 0)
        return busy_us / self.end_us


def _count_below(rising: list[int], limit: int) -> int:
    """`bisect_left`, which is several times quicker when it is compiled with its caller."""
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) // 2
        if rising[middle] < limit:
            low = middle + 1
        else:
            high = middle
    return low


class Link:
    """A link that only delays, and its traffic counters."""

    def __init__(self, sender: int, receiver: int, sender_slot: int, delay_us: int) -> None:
        self.sender = sender
        self.receiver = receiver
        self.sender_slot = sender_slot
        """The sender's slot among the receiver's neighbours."""
        self.delay_us = delay_us
        """The least that any message takes."""
        self.echo_us = 0
        """If positive, the receiver is on another host, and nothing it does comes back sooner than this."""
        self.sent = 0
        self.lost = 0
        self.sent_bytes = 0
        self.total_latency_us = 0
        self.longest_latency_us = 0
        self.more_transmissions = 0
        """Transmissions less messages: further hops and repeats add to it, and a full queue takes away."""
        self.media: list[Medium] = []

    def carry(self, now_us: int, values: int) -> int:
        """Return the time at which a message of so many values arrives, or `LOST`."""
        arrival_us = self.arrival_us(now_us, HEADER_BYTES + VALUE_BYTES * values)
        self.count(LOST if arrival_us == LOST else arrival_us - now_us, values)
        return arrival_us

    def count(self, latency_us: int, values: int) -> None:
        self.sent += 1
        self.sent_bytes += HEADER_BYTES + VALUE_BYTES * values
        if latency_us == LOST:
            self.lost += 1
            return
        self.total_latency_us += latency_us
        if latency_us > self.longest_latency_us:
            self.longest_latency_us = latency_us

    def arrival_us(self, now_us: int, size_bytes: int) -> int:
        return now_us + self.delay_us


@final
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

    def arrival_us(self, now_us: int, size_bytes: int) -> int:
        arrival_us = self.cross(now_us, now_us, size_bytes)
        if arrival_us != LOST:
            self.last_arrival_us = max(arrival_us, self.last_arrival_us)
            if self.conditions.ordered:
                return self.last_arrival_us
        return arrival_us

    def cross(self, now_us: int, ready_us: int, size_bytes: int) -> int:
        """When a message that is sent now, and is here at `ready_us`, is at the other end. Or `LOST`."""
        if len(self.spells) > 1:
            self.conditions = self.spells[_count_below(self.starts_us, ready_us + 1) - 1]
        conditions, airtime_us = self.conditions, 0
        if conditions.us_per_byte:
            airtime_us = max(int(size_bytes * conditions.us_per_byte), 1) + conditions.overhead_us
        medium = conditions.medium
        if medium is None:
            done_us = self._send_alone(ready_us, airtime_us)
        else:
            done_us = self._send_on(medium, now_us, ready_us, airtime_us)
        if done_us == LOST:
            return LOST
        jitter_us = conditions.jitter_us
        return done_us + conditions.delay_us + (0 if jitter_us is None else int(jitter_us.take()))

    def _send_alone(self, leaves_us: int, airtime_us: int) -> int:
        conditions = self.conditions
        if airtime_us:
            if self.busy_until_us - leaves_us > conditions.queue_length * airtime_us:
                self.more_transmissions -= 1
                return LOST
            leaves_us = max(leaves_us, self.busy_until_us)
            self.busy_until_us = leaves_us + airtime_us
        retries = conditions.retries
        while self._fails(leaves_us):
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
        failed = self._fails(done_us - airtime_us)
        while failed and retries:
            retries -= 1
            self.more_transmissions += 1
            done_us = medium.book(now_us, done_us + conditions.retry_after_us, airtime_us)
            failed = self._fails(done_us - airtime_us)
        self.held_us.append((ready_us, done_us))
        return LOST if failed else done_us

    def _is_full(self, now_us: int, ready_us: int) -> bool:
        self.held_us = [held for held in self.held_us if held[1] > now_us]
        count = 0
        for from_us, until_us in self.held_us:
            if from_us <= ready_us < until_us:
                count += 1
        return count > self.conditions.queue_length

    def _fails(self, time_us: int) -> bool:
        for start_us, end_us in self.outages:
            if start_us <= time_us < end_us:
                return True
        losses = self.conditions.losses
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
        if now_us >= self.hops_until_us:
            self._reroute(now_us)
        self.more_transmissions -= 1
        hops = self.hops
        if hops is None:
            return LOST
        time_us, ordered = now_us, True
        for hop in hops:
            before = hop.more_transmissions
            time_us = hop.cross(now_us, time_us, size_bytes)
            self.more_transmissions += 1 + hop.more_transmissions - before
            if time_us == LOST:
                return LOST
            ordered = ordered and hop.conditions.ordered
        time_us = max(time_us, now_us + 1)  # A coordinator has no hop to the agent at its own bus.
        self.last_arrival_us = max(time_us, self.last_arrival_us)
        return self.last_arrival_us if ordered else time_us

    def _reroute(self, now_us: int) -> None:
        self.hops, self.hops_until_us = self.find_way(now_us)
        for hop in self.hops or []:
            self.media += [medium for medium in hop.media if medium not in self.media]
