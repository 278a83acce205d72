"""The device at a bus: it runs an agent, and it can fail.

A neighbour that stands in for a failed node runs a new agent for it, with no inverter and no measurement.
The stand-in is simulated in the failed node's place, so a bypass is as slow and as lossy as the two hops
that it replaces.
"""

from collections.abc import Callable
from typing import Final

from voltfed.control.agent import Agent
from voltfed.control.agent import Port as Port
from voltfed.control.checks import check_setpoint
from voltfed.control.measurement import Measurement, blank_measurement
from voltfed.control.site import Site
from voltfed.devices.interface import DISCONNECT
from voltfed.network import events
from voltfed.network.adapter import adapted
from voltfed.network.events import Event, Reminder, Timeline
from voltfed.network.link import LOST, UNDECIDED, Link
from voltfed.network.sensing import Clock, Distortion, Sensor, distorted
from voltfed.network.setpoints import Inverter, SetpointLog

_HEARTBEATS_PER_TIMEOUT: Final = 4


class FailurePolicy:
    """`inverter` and `bypass` are those of the scenario's `[failures]`."""

    def __init__(self, inverter: str, bypass: str, timeout_us: int, notes_stalls: bool) -> None:
        self.notes_stalls = notes_stalls
        """Whether any node or link ever goes down."""
        self.inverter = inverter
        self.bypass = bypass
        self.timeout_us = timeout_us


class Contact:
    """A node's link to one neighbour, and what it last had from there."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self.watched = True
        self.heard_us = 0
        self.data_sent_us = -1
        self.missed = 0
        """Messages from this neighbour that found the node down."""


class Node(Port):
    def __init__(
        self,
        index: int,
        site: Site,
        make_agent: Callable[[Site], object],
        timeline: Timeline,
        links: list[Link],
        clock: Clock,
        sensor: Sensor | None,
        actuation_delay_us: int,
        policy: FailurePolicy,
    ) -> None:
        self.index = index
        self.site = site
        self.make_agent = make_agent
        self.timeline = timeline
        self.contacts = [Contact(link) for link in links]
        self.former_contacts: list[Contact] = []
        self.clock = clock
        self.sensor = sensor
        """None for a coordinator, which measures nothing and has no stand-in."""
        self.actuation_delay_us = actuation_delay_us
        self.policy = policy
        self.agent: Agent | None = None
        self.failed = False
        self.life = 0
        """Counts the node's agents, so that one never gets the timers of another."""
        self.rank = index * events.RANKS_PER_SOURCE
        self.inverters = [Inverter() for _ in site.ders] if sensor is not None else []
        self.setpoints = SetpointLog()
        self.message_faults: list[Distortion] = []

    def start(self, failures: list[tuple[int, int]], from_us: int = 0) -> None:
        """Schedule the node's first events, and its failures as (start, end) in order and apart."""
        schedule = self.timeline.schedule
        failures = [(max(start_us, from_us), end_us) for start_us, end_us in failures if end_us > from_us]
        if not failures or failures[0][0] > from_us:
            schedule(Event(events.RECOVERY, self.index, from_us, events.FAULT_RANK))
        for start_us, end_us in failures:
            schedule(Event(events.FAILURE, self.index, start_us, events.FAULT_RANK))
            schedule(Event(events.RECOVERY, self.index, end_us, events.FAULT_RANK))
        if self.sensor is not None:
            schedule(Event(events.TICK, self.index, self.clock.first_tick_us(from_us), events.TICK_RANK))

    def stop(self, timeline: Timeline) -> None:
        """End the agent and its links, and move to another timeline. The inverters hold their setpoints."""
        for contact in self.contacts:
            contact.link.lost += len(contact.link.undecided)
            contact.link.undecided.clear()
        self.former_contacts += self.contacts
        self.agent, self.contacts, self.timeline = None, [], timeline
        self.setpoints.ordered_us = self.setpoints.basis_us = -1

    def connect(self, site: Site, make_agent: Callable[[Site], object], links: list[Link]) -> None:
        self.site = site
        self.make_agent = make_agent
        self.contacts = [Contact(link) for link in links]

    def now_us(self) -> int:
        return self.timeline.now_us

    def send(
        self, slot: int, kind: str, value: float, iteration: int, sweep: int, extra: tuple[float, ...]
    ) -> None:
        if self.message_faults and not self.failed:  # A stand-in runs on a healthy neighbour.
            scale = distorted(1.0, self.message_faults, self.timeline.now_us)
            value, extra = scale * value, tuple([scale * number for number in extra])
        self._transmit(events.MESSAGE, self.contacts[slot].link, kind, value, iteration, sweep, extra)

    def set_timer(self, delay_us: int, tag: int) -> None:
        self._remind(events.TIMER, self.clock.true_us(delay_us), tag)

    def set_setpoint(self, measurement: Measurement, q_kvar: float, curtail_kw: float) -> None:
        if self.failed:
            return
        check_setpoint(q_kvar, curtail_kw)
        if self.sensor is None:
            raise ValueError("a coordinator has no inverter: send the setpoint to the bus's agent")
        self.setpoints.add(
            self.timeline.now_us, measurement.received_us, self._oldest_data_us(measurement), curtail_kw
        )
        if measurement.der >= 0:
            self._order(measurement.der, q_kvar, curtail_kw)
            return
        upward = curtail_kw < 0 and measurement.room_kw(True) > 0
        for own in measurement.ders:
            reactive_share = _share(own.q_limit_kvar, measurement.q_limit_kvar, len(self.inverters))
            active_share = _share(own.room_kw(upward), measurement.room_kw(upward), len(self.inverters))
            self._order(own.der, reactive_share * q_kvar, active_share * curtail_kw)

    def handle(self, event: Event) -> None:
        category, agent = event.category, self.agent
        if category <= events.TAKEOVER:
            contact = self.contacts[event.sender]
            contact.heard_us = event.time_us
            if agent is None:
                self._receive_while_down(contact, category)
            elif category == events.MESSAGE:
                contact.data_sent_us = event.sent_us
                agent.on_message(event)
        elif category == events.TICK:
            self._tick(event)
        elif category == events.CALL:
            self.timeline.calls.pop(event.rank)()
        elif category == events.FAILURE:
            self._fail()
        elif category == events.RECOVERY:
            self.failed = False
            self._boot()
        elif agent is not None and isinstance(event, Reminder) and event.life == self.life:
            if category == events.TIMER:
                agent.on_timer(event.tag)
            elif category == events.SETPOINT:
                self.inverters[event.tag].set(event.extra[0], event.extra[1])
            else:
                self._watch()

    def _order(self, der: int, q_kvar: float, curtail_kw: float) -> None:
        if self.actuation_delay_us:
            self._remind(events.SETPOINT, self.actuation_delay_us, der).extra = (q_kvar, curtail_kw)
        else:
            self.inverters[der].set(q_kvar, curtail_kw)

    def _transmit(
        self,
        category: int,
        link: Link,
        kind: str,
        value: float,
        iteration: int,
        sweep: int,
        extra: tuple[float, ...],
    ) -> None:
        timeline = self.timeline
        now_us = timeline.now_us
        arrival_us = link.carry(now_us, 1 + len(extra))
        if arrival_us == LOST:
            return
        self.rank += 1
        event = Event(
            category, link.receiver, arrival_us, self.rank, now_us, link.sender_slot,
            kind, value, iteration, sweep, extra,
        )  # fmt: skip
        if arrival_us == UNDECIDED:
            link.follow(event, timeline)
        elif link.echo_us:
            timeline.export(event, link.echo_us)
        else:
            timeline.schedule(event)

    def _remind(self, category: int, delay_us: int, tag: int = 0) -> Reminder:
        self.rank += 1
        time_us = self.timeline.now_us + max(delay_us, 1)
        reminder = Reminder(category, self.index, time_us, self.rank, self.life, tag)
        self.timeline.schedule(reminder)
        return reminder

    def _tick(self, event: Event) -> None:
        now_us, agent, sensor = event.time_us, self.agent, self.sensor
        event.time_us = max(self.clock.next_tick_us(), now_us + 1)
        self.timeline.schedule(event)
        if agent is not None and sensor is not None:
            if self.policy.notes_stalls and self.contacts:
                self.setpoints.note_stall(now_us, self.clock.true_us(self.clock.period_us))
            site = self.site
            agent.on_measurement(
                blank_measurement(site, now_us) if self.failed else sensor.read(site, now_us)
            )

    def _oldest_data_us(self, measurement: Measurement) -> int:
        oldest_us = measurement.time_us
        for contact in self.contacts:
            if 0 <= contact.data_sent_us < oldest_us:
                oldest_us = contact.data_sent_us
        return oldest_us

    def _boot(self) -> None:
        self.life += 1
        for contact in self.contacts:
            contact.heard_us = self.timeline.now_us
            contact.data_sent_us = -1
        if not self.failed and self.policy.inverter == "trip":
            for inverter in self.inverters:
                if inverter.curtail_kw == DISCONNECT:
                    inverter.curtail_kw = 0.0
        agent = self.agent = adapted(self.make_agent(self.site), self.site, self.timeline)
        agent.port = self
        agent.on_start()
        if self.policy.bypass == "timeout":
            self._watch()

    def _fail(self) -> None:
        self.failed = True
        self.agent = None
        self.setpoints.ordered_us = self.setpoints.basis_us = -1
        if self.policy.inverter != "hold":
            for inverter in self.inverters:
                inverter.set(0.0, DISCONNECT if self.policy.inverter == "trip" else 0.0)
        if self.policy.bypass == "instant" and self.sensor is not None:
            self._boot()

    def _receive_while_down(self, contact: Contact, category: int) -> None:
        if category == events.TAKEOVER and self.sensor is not None:
            self._boot()
        else:
            contact.missed += 1

    def _watch(self) -> None:
        """Show signs of life, and take over from silent neighbours. One that is alive ignores that."""
        for contact in self.contacts:
            if contact.watched:
                silent = self.timeline.now_us - contact.heard_us >= self.policy.timeout_us
                category, kind = (events.TAKEOVER, "takeover") if silent else (events.HEARTBEAT, "heartbeat")
                self._transmit(category, contact.link, kind, 0.0, 0, 0, ())
        self._remind(events.WATCH, self.clock.true_us(self.policy.timeout_us // _HEARTBEATS_PER_TIMEOUT))


def _share(own: float, total: float, count: int) -> float:
    return own / total if total > 0 else 1 / count
