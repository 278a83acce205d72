"""One direction of a link: when a message arrives, if it does."""

from collections.abc import Callable
from typing import Final

LOST: Final = -1
HEADER_BYTES: Final = 24
VALUE_BYTES: Final = 8
_LARGEST_BLOCK: Final = 256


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


class Losses:
    """A two-state Markov chain over transmissions (Gilbert 1960). Equal chances make losses independent."""

    def __init__(self, share: float, after_success: float, after_loss: float, uniform: Draws) -> None:
        self.after_success = after_success
        self.after_loss = after_loss
        self.uniform = uniform
        self.chance = share

    def strikes(self) -> bool:
        lost = self.uniform.take() < self.chance
        self.chance = self.after_loss if lost else self.after_success
        return lost


class Link:
    """A link that only delays, and its traffic counters."""

    def __init__(self, sender: int, receiver: int, sender_slot: int, delay_us: int) -> None:
        self.sender = sender
        self.receiver = receiver
        self.sender_slot = sender_slot
        """The sender's slot among the receiver's neighbours."""
        self.delay_us = delay_us
        self.echo_us = 0
        """If positive, the receiver is on another host, and nothing it does comes back sooner than this."""
        self.sent = 0
        self.lost = 0
        self.sent_bytes = 0
        self.total_latency_us = 0
        self.longest_latency_us = 0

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


class ImperfectLink(Link):
    """A link with any of: a bit rate, outages, loss, retransmission and jitter, applied in that order."""

    def __init__(self, sender: int, receiver: int, sender_slot: int, delay_us: int) -> None:
        super().__init__(sender, receiver, sender_slot, delay_us)
        self.jitter_us: Draws | None = None
        self.losses: Losses | None = None
        self.outages: list[tuple[int, int]] = []
        self.ordered = True
        self.retries = 0
        self.retry_after_us = 0
        self.us_per_byte = 0.0
        self.queue_length = 0
        self.busy_until_us = 0
        self.last_arrival_us = 0

    def arrival_us(self, now_us: int, size_bytes: int) -> int:
        airtime_us = 0
        leaves_us = now_us
        if self.us_per_byte:
            airtime_us = max(int(size_bytes * self.us_per_byte), 1)
            leaves_us = max(now_us, self.busy_until_us)
            if leaves_us - now_us > self.queue_length * airtime_us:
                return LOST
            self.busy_until_us = leaves_us + airtime_us
        retries = self.retries
        while self._fails(leaves_us):
            if not retries:
                return LOST
            retries -= 1
            leaves_us += airtime_us + self.retry_after_us
            self.busy_until_us += airtime_us
        arrival_us = leaves_us + airtime_us + self.delay_us
        jitter_us = self.jitter_us
        if jitter_us is not None:
            arrival_us += int(jitter_us.take())
        if self.ordered:
            arrival_us = self.last_arrival_us = max(arrival_us, self.last_arrival_us)
        return arrival_us

    def _fails(self, time_us: int) -> bool:
        for start_us, end_us in self.outages:
            if start_us <= time_us < end_us:
                return True
        losses = self.losses
        return losses is not None and losses.strikes()
