"""Links over a radio, where a message's fate depends on later ones and so is settled as time passes."""

from collections.abc import Callable

from voltfed.network.csma import Payload, Station
from voltfed.network.events import Event, Timeline
from voltfed.network.imperfect_link import ImperfectLink, RoutedLink, Way
from voltfed.network.link import HEADER_BYTES, LOST, UNDECIDED, VALUE_BYTES


class ContendedLink(RoutedLink):
    """Both of its ends are on one host, with all others who use the radio."""

    def __init__(
        self, sender: int, receiver: int, sender_slot: int, delay_us: int, find_way: Callable[[int], Way]
    ) -> None:
        super().__init__(sender, receiver, sender_slot, delay_us, find_way)
        self.held: set[int] = set()
        """The ranks of the messages that are across, but wait for an earlier one."""

    def carry(self, now_us: int, values: int) -> int:
        self.sent += 1
        self.sent_bytes += HEADER_BYTES + VALUE_BYTES * values
        self.more_transmissions -= 1
        return UNDECIDED

    def follow(self, message: Event, timeline: Timeline) -> None:
        self.undecided[message.rank] = message
        hops = self.hops_at(message.sent_us)
        Packet(self, message, hops or [], timeline).forward(LOST if hops is None else message.sent_us)

    def settle(self, message: Event, ordered: bool, timeline: Timeline) -> None:
        """The message's time is now that of its arrival, or `LOST`."""
        if message.time_us == LOST:
            self.lost += 1
            del self.undecided[message.rank]
        elif ordered:
            self.held.add(message.rank)
        else:
            self._deliver(message, 0, timeline)
        while self.held and (first := next(iter(self.undecided))) in self.held:
            self.held.remove(first)
            self._deliver(self.undecided[first], self.last_arrival_us, timeline)

    def _deliver(self, message: Event, earliest_us: int, timeline: Timeline) -> None:
        del self.undecided[message.rank]
        message.time_us = max(message.time_us, earliest_us, timeline.now_us + 1)
        self.last_arrival_us = max(message.time_us, self.last_arrival_us)
        self.count_latency(message.time_us - message.sent_us)
        timeline.schedule(message)


class Packet:
    """A message on its way from hop to hop."""

    def __init__(
        self, link: ContendedLink, message: Event, hops: list[ImperfectLink], timeline: Timeline
    ) -> None:
        self.timeline = timeline
        self.link = link
        self.message = message
        self.size_bytes = HEADER_BYTES + VALUE_BYTES * (1 + len(message.extra))
        self.hops = hops
        self.hops_begun = 0
        self.ordered = True

    def forward(self, ready_us: int) -> None:
        """Cross the hops up to the next that is on a radio, and queue there."""
        link, now_us = self.link, self.timeline.now_us
        while ready_us != LOST and self.hops_begun < len(self.hops):
            hop = self.hops[self.hops_begun]
            conditions = hop.conditions_at(ready_us)
            stations = conditions.stations
            if stations is not None and ready_us > now_us:
                self.timeline.call_at(ready_us, link.sender, self._resume)
                return
            self.hops_begun += 1
            self.ordered = self.ordered and conditions.ordered
            if stations is None:
                ready_us = link.cross(hop, now_us, ready_us, self.size_bytes)
            elif hop.queued > conditions.queue_length:
                ready_us = LOST
            else:
                stations[0].offer(RadioHop(self, hop, stations[1]))
                return
        self.message.time_us = ready_us
        link.settle(self.message, self.ordered, self.timeline)

    def _resume(self) -> None:
        self.forward(self.timeline.now_us)


class RadioHop(Payload):
    """A packet in a station's queue. It keeps the conditions that held when it got there."""

    def __init__(self, packet: Packet, hop: ImperfectLink, receiver: Station) -> None:
        airtime_us = hop.conditions.airtime_us(packet.size_bytes)
        super().__init__(packet.timeline, packet.link.sender, receiver.antenna, airtime_us)
        self.packet = packet
        self.hop = hop
        self.conditions = hop.conditions
        self.is_across = False
        hop.queued += 1

    def on_air(self) -> bool:
        self.packet.link.more_transmissions += 1
        return not self.hop.fails(self.conditions, self.timeline.now_us)

    def on_received(self) -> None:
        if not self.is_across:
            self.is_across = True
            self.packet.forward(self.timeline.now_us + self.conditions.draw_delay_us())

    def on_done(self) -> None:
        self.hop.queued -= 1
        if not self.is_across:
            self.packet.forward(LOST)
