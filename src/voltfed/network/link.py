"""One direction of a link: when a message arrives, if it does."""

from typing import Final

from voltfed.network.events import Event, Timeline
from voltfed.network.medium import Medium

LOST: Final = -1
UNDECIDED: Final = -2
HEADER_BYTES: Final = 24
VALUE_BYTES: Final = 8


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
        self.undecided: dict[int, Event] = {}
        """By rank, the messages of which it is not yet known when they arrive, or whether."""

    def carry(self, now_us: int, values: int) -> int:
        """Return the time at which a message of so many values arrives, or `LOST`, or `UNDECIDED`."""
        arrival_us = self.arrival_us(now_us, HEADER_BYTES + VALUE_BYTES * values)
        self.count(LOST if arrival_us == LOST else arrival_us - now_us, values)
        return arrival_us

    def follow(self, message: Event, timeline: Timeline) -> None:
        """Take over a message that `carry` left undecided, and schedule it if it gets through."""
        raise NotImplementedError

    def count(self, latency_us: int, values: int) -> None:
        self.sent += 1
        self.sent_bytes += HEADER_BYTES + VALUE_BYTES * values
        if latency_us == LOST:
            self.lost += 1
        else:
            self.count_latency(latency_us)

    def count_latency(self, latency_us: int) -> None:
        self.total_latency_us += latency_us
        if latency_us > self.longest_latency_us:
            self.longest_latency_us = latency_us

    def arrival_us(self, now_us: int, size_bytes: int) -> int:
        return now_us + self.delay_us
