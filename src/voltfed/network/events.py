"""Events, and the queue that orders them the same way however agents are shared among hosts."""

from collections.abc import Callable
from heapq import heappop, heappush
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
CALL: Final = 9

# At one node and time, a fault comes first, then the clock's tick, then all else by its source and count.
FAULT_RANK: Final = -2
TICK_RANK: Final = -1
RANKS_PER_SOURCE: Final = 2**40
# What happens on a radio comes last, in the order in which it was scheduled.
_FIRST_CALL_RANK: Final = 2**61

_SHORT_LIST: Final = 24
# Else each spare would in time hold the ticks of a whole grid, and keep the room for them.
_LONGEST_SPARE: Final = 256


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


class Reminder(Event):
    """What a node schedules for itself. It lapses if the node has another agent by then."""

    def __init__(self, category: int, node: int, time_us: int, rank: int, life: int, tag: int) -> None:
        super().__init__(category, node, time_us, rank)
        self.life = life
        self.tag = tag


def _rank(event: Event) -> int:
    return event.rank


_VACANT: Final = Event(MESSAGE, 0, 0, 0)


class Instant:
    """The events of one microsecond. They mostly come in order of rank, or nearly so.

    It is used again and again, so its list only grows: the first `count` places are filled.
    """

    def __init__(self) -> None:
        self.time_us = -1
        self.places: list[Event] = []
        self.count = 0
        self.highest_rank = FAULT_RANK
        self.in_order = True

    def add(self, event: Event) -> None:
        places, place, rank = self.places, self.count, event.rank
        self.count = place + 1
        if place == len(places):
            places.append(_VACANT)
        if rank >= self.highest_rank:
            self.highest_rank = rank
        elif place > _SHORT_LIST:
            self.in_order = False
        else:
            # For a few events, this is several times quicker than `sort` with a key.
            while place and (before := places[place - 1]).rank > rank:
                places[place] = before
                place -= 1
        places[place] = event

    def take(self, place: int) -> Event:
        event = self.places[place]
        self.places[place] = _VACANT
        return event

    def events(self) -> list[Event]:
        return self.places[: self.count]

    def sort(self) -> None:
        if not self.in_order:
            self.places = sorted(self.events(), key=_rank)

    def reopen(self, time_us: int) -> None:
        self.time_us = time_us
        self.count = 0
        self.highest_rank = FAULT_RANK
        self.in_order = True


class Timeline:
    """One host's clock and pending events, and the messages that it has for other hosts.

    Events are kept by instant rather than in one heap: with equal delays, many share an instant, and then
    an event costs the same on any size of grid. The earliest instant stands outside the heap, which a sweep,
    whose next hop is always the earliest, then never touches. Nothing may be scheduled for the running one.
    """

    def __init__(self) -> None:
        self.now_us = 0
        self.horizon_us = 0
        """Events from this time on must wait: something earlier may yet arrive."""
        self.outbox: list[Event] = []
        self.size = 0
        """How many events are pending."""
        self.front = Instant()
        """Earlier than all in the heap, unless it is empty."""
        self.running = Instant()
        self.later: dict[int, Instant] = {}
        self.later_times_us: list[int] = []
        self.first_later_us = NEVER_US
        self.last_used = Instant()
        self.spares: list[Instant] = []
        self.calls: dict[int, Callable[[], None]] = {}
        """What the pending events of the category `CALL` do, by their rank."""
        self.call_rank = _FIRST_CALL_RANK

    def schedule(self, event: Event) -> None:
        time_us, front = event.time_us, self.front
        self.size += 1
        if time_us == front.time_us:
            front.add(event)
        elif time_us < self.first_later_us and not front.count:
            front.time_us = time_us
            front.add(event)
        else:
            self._instant_at(time_us).add(event)

    def call_at(self, time_us: int, node: int, action: Callable[[], None]) -> None:
        """Schedule a step of the network's own, on behalf of one of this host's nodes."""
        self.call_rank += 1
        self.calls[self.call_rank] = action
        self.schedule(Event(CALL, node, time_us, self.call_rank))

    def export(self, event: Event, echo_us: int) -> None:
        """Hand a message to another host, which may answer `echo_us` after it arrives."""
        self.outbox.append(event)
        self.horizon_us = min(self.horizon_us, event.time_us + echo_us)

    def next_us(self) -> int:
        return self.front.time_us if self.front.count else self.first_later_us

    def advance(self) -> Instant:
        """Move on to the next instant, whose events are then in order. It is valid until the next call."""
        done = self.running
        done.reopen(-1)
        if self.front.count:
            instant, self.front = self.front, done
        else:
            if len(done.places) <= _LONGEST_SPARE:
                self.spares.append(done)
            instant = self._pop_later()
        self.running = instant
        self.now_us = instant.time_us
        self.size -= instant.count
        instant.sort()
        return instant

    def pending(self) -> list[Event]:
        return [event for instant in (self.front, *self.later.values()) for event in instant.events()]

    def _instant_at(self, time_us: int) -> Instant:
        if time_us == self.last_used.time_us:
            return self.last_used
        found = self.later.get(time_us)
        if found is not None:
            self.last_used = found
            return found
        instant = self.spares.pop() if self.spares else Instant()
        instant.reopen(time_us)
        if time_us < self.front.time_us:
            self._push_later(self.front)
            self.front = instant
        else:
            self._push_later(instant)
        return instant

    def _push_later(self, instant: Instant) -> None:
        self.later[instant.time_us] = instant
        self.last_used = instant
        heappush(self.later_times_us, instant.time_us)
        self.first_later_us = self.later_times_us[0]

    def _pop_later(self) -> Instant:
        times_us = self.later_times_us
        time_us = heappop(times_us)
        self.first_later_us = times_us[0] if times_us else NEVER_US
        instant = self.later[time_us]
        del self.later[time_us]
        return instant
