"""Events, and the queue that orders them the same way however agents are shared among hosts."""

from typing import Final

from voltfed.control.agent import Message

NEVER_US: Final = 2**61

# What an event is. The first three travel over links.
MESSAGE: Final = 0
HEARTBEAT: Final = 1
TAKEOVER: Final = 2
TIMER: Final = 3
TICK: Final = 4
SETPOINT: Final = 5
WATCH: Final = 6
FAILURE: Final = 7
RECOVERY: Final = 8

# At one node and time, a fault comes first, then the clock's tick, then all else by its source and count.
FAULT_RANK: Final = -2
TICK_RANK: Final = -1
RANKS_PER_SOURCE: Final = 2**40


class Event(Message):
    """Something that happens at a node. A message is its own event, which saves an object per hop."""

    def __init__(
        self,
        category: int,
        node: int,
        time_us: int,
        rank: int,
        sent_us: int = 0,
        sender: int = 0,
        kind: str = "",
        value: float = 0.0,
        iteration: int = 0,
        sweep: int = 0,
        extra: tuple[float, ...] = (),
    ) -> None:
        self.sender = sender
        self.kind = kind
        self.value = value
        self.iteration = iteration
        self.sweep = sweep
        self.extra = extra
        self.category = category
        self.node = node
        self.time_us = time_us
        self.rank = rank
        self.sent_us = sent_us

    def precedes(self, other: "Event") -> bool:
        return self.time_us < other.time_us or (self.time_us == other.time_us and self.rank < other.rank)


class EventHeap:
    """A binary heap. `heapq` would compare through Python objects, which takes several times as long."""

    def __init__(self) -> None:
        self.events: list[Event] = []

    def push(self, event: Event) -> None:
        events = self.events
        place = len(events)
        events.append(event)
        while place:
            above = (place - 1) >> 1
            parent = events[above]
            if not event.precedes(parent):
                break
            events[place] = parent
            events[above] = event
            place = above

    def pop(self) -> Event:
        events = self.events
        last = events.pop()
        size = len(events)
        if not size:
            return last
        first = events[0]
        place, below = 0, 1
        while below < size:
            child = events[below]
            if below + 1 < size and events[below + 1].precedes(child):
                below += 1
                child = events[below]
            if not child.precedes(last):
                break
            events[place] = child
            place, below = below, 2 * below + 1
        events[place] = last
        return first


class Timeline:
    """One host's clock and pending events, and the messages that it has for other hosts."""

    def __init__(self) -> None:
        self.now_us = 0
        self.horizon_us = 0
        """Events from this time on must wait: something earlier may yet arrive."""
        self.outbox: list[Event] = []
        self.heap = EventHeap()

    def schedule(self, event: Event) -> None:
        self.heap.push(event)

    def export(self, event: Event, echo_us: int) -> None:
        """Hand a message to another host, which may answer `echo_us` after it arrives."""
        self.outbox.append(event)
        self.horizon_us = min(self.horizon_us, event.time_us + echo_us)

    def next_event(self) -> Event | None:
        events = self.heap.events
        if not events or events[0].time_us >= self.horizon_us:
            return None
        event = self.heap.pop()
        self.now_us = event.time_us
        return event

    def pending(self) -> list[Event]:
        return self.heap.events
