"""Events, and the queue that orders them the same way however agents are shared among hosts."""

from heapq import heappop, heappush
from typing import Final

from mypy_extensions import mypyc_attr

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

_SHORT_LIST: Final = 24


@mypyc_attr(acyclic=True)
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


@mypyc_attr(acyclic=True)
class Reminder(Event):
    """What a node schedules for itself. It lapses if the node has another agent by then."""

    def __init__(self, category: int, node: int, time_us: int, rank: int, life: int, tag: int) -> None:
        super().__init__(category, node, time_us, rank)
        self.life = life
        self.tag = tag


def _rank(event: Event) -> int:
    return event.rank


@mypyc_attr(acyclic=True)
class Instant:
    """The events of one microsecond. They mostly come in order of rank, or nearly so."""

    def __init__(self, time_us: int) -> None:
        self.time_us = time_us
        self.events: list[Event] = []
        self.highest_rank = FAULT_RANK
        self.in_order = True

    def add(self, event: Event) -> None:
        events = self.events
        place = len(events)
        events.append(event)
        if event.rank >= self.highest_rank:
            self.highest_rank = event.rank
        elif place > _SHORT_LIST:
            self.in_order = False
        else:
            # For a few events, this is several times quicker than `sort` with a key.
            while place and events[place - 1].rank > event.rank:
                events[place] = events[place - 1]
                place -= 1
            events[place] = event


class Timeline:
    """One host's clock and pending events, and the messages that it has for other hosts.

    Events are kept by instant rather than in one heap: with equal delays, many share an instant, and then
    an event costs the same on any size of grid. Nothing may be scheduled for the instant that is running.
    """

    def __init__(self) -> None:
        self.now_us = 0
        self.horizon_us = 0
        """Events from this time on must wait: something earlier may yet arrive."""
        self.outbox: list[Event] = []
        self.instants: dict[int, Instant] = {}
        self.times_us: list[int] = []
        self.last_used = Instant(-1)

    def schedule(self, event: Event) -> None:
        time_us = event.time_us
        if time_us != self.last_used.time_us:
            instant = self.instants.get(time_us)
            if instant is None:
                instant = self.instants[time_us] = Instant(time_us)
                heappush(self.times_us, time_us)
            self.last_used = instant
        self.last_used.add(event)

    def export(self, event: Event, echo_us: int) -> None:
        """Hand a message to another host, which may answer `echo_us` after it arrives."""
        self.outbox.append(event)
        self.horizon_us = min(self.horizon_us, event.time_us + echo_us)

    def has_due_events(self) -> bool:
        return len(self.times_us) > 0 and self.times_us[0] < self.horizon_us

    def advance(self) -> list[Event]:
        """Move on to the next instant, and return its events in order."""
        self.now_us = heappop(self.times_us)
        instant = self.instants[self.now_us]
        del self.instants[self.now_us]
        if not instant.in_order:
            instant.events.sort(key=_rank)
        return instant.events

    def pending(self) -> list[Event]:
        return [event for instant in self.instants.values() for event in instant.events]
