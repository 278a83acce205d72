"""Between a node and a user's agent: plain objects go in, and checked values come out, within limits."""

from operator import index
from typing import Any, Final

# The compiled twin takes only its `from` imports from itself, so these two stay the classes that users see.
import voltfed.control.agent as plain_agent
import voltfed.control.measurement as plain_measurement
from voltfed.control.agent import Agent, Message
from voltfed.control.checks import checked_delay_us, checked_slot, checked_value
from voltfed.control.measurement import Measurement, PhaseMeasurement
from voltfed.control.site import Site
from voltfed.network.events import Timeline

# Above the 20,000 or so that `nested` can reach with the most sweeps that it accepts.
MOST_PER_SPAN: Final = 25_000
MOST_PENDING: Final = 2_000_000
_LONGEST_SPAN_US: Final = 1_000_000


class FloodGuard:
    """Counts events over spans of one period or one second, whichever is shorter."""

    def __init__(self, what: str, timeline: Timeline, period_us: int) -> None:
        self.what = what
        self.timeline = timeline
        self.span_us = min(period_us, _LONGEST_SPAN_US)
        self.until_us = 0
        self.count = 0

    def add(self) -> None:
        if self.timeline.now_us >= self.until_us:
            self.until_us, self.count = self.timeline.now_us + self.span_us, 0
        self.count += 1
        if self.count > MOST_PER_SPAN:
            raise RuntimeError(f"more than {MOST_PER_SPAN:,} {self.what} within {self.span_us / 1e6:g} s")


class Adapter(Agent):
    """The agent that the node runs in the place of the user's."""

    def __init__(self, agent: Any, site: Site, timeline: Timeline) -> None:
        super().__init__(site)
        self.agent = agent
        self.timers = FloodGuard("timers ran out", timeline, site.period_us)
        agent.port = CheckedPort(self, timeline)

    def on_start(self) -> None:
        self.agent.on_start()

    def on_measurement(self, measurement: Measurement) -> None:
        self.agent.on_measurement(_as_plain(measurement, self.site))

    def on_message(self, message: Message) -> None:
        self.agent.on_message(
            plain_agent.Message(
                message.sender, message.kind, message.value, message.iteration, message.sweep, message.extra
            )
        )

    def on_timer(self, tag: int) -> None:
        self.timers.add()
        self.agent.on_timer(tag)


class CheckedPort:
    """The port of a user's agent. A flood would hang the run or use up the memory, so it is an error."""

    def __init__(self, adapter: Adapter, timeline: Timeline) -> None:
        self.adapter = adapter
        self.timeline = timeline
        site = adapter.site
        self.messages = [
            FloodGuard(f"messages were sent to {one.name!r}", timeline, site.period_us)
            for one in site.neighbours
        ]

    def __deepcopy__(self, memo: object) -> "CheckedPort":
        """A copy of an agent does not take a copy of the network along."""
        return self

    def now_us(self) -> int:
        return self.adapter.now_us()

    def send(self, slot: Any, kind: Any, value: Any, iteration: Any, sweep: Any, extra: Any) -> None:
        place = checked_slot(slot, len(self.messages))
        self.messages[place].add()
        self._require_room()
        more = tuple([checked_value(number) for number in extra])
        self.adapter.send(place, str(kind), checked_value(value), index(iteration), index(sweep), more)

    def set_timer(self, delay_us: Any, tag: Any) -> None:
        self._require_room()
        self.adapter.set_timer(checked_delay_us(delay_us), index(tag))

    def set_setpoint(self, measurement: Any, q_kvar: Any, curtail_kw: Any) -> None:
        if not isinstance(measurement, plain_measurement.Measurement):
            raise TypeError(f"set_setpoint: the first argument is the measurement, not {measurement!r}")
        self.adapter.set_setpoint(
            _from_plain(measurement, self.adapter.site), float(q_kvar), float(curtail_kw)
        )

    def _require_room(self) -> None:
        if self.timeline.size > MOST_PENDING:
            raise RuntimeError(f"the agents have more than {MOST_PENDING:,} messages and timers under way")


def adapted(agent: Any, site: Site, timeline: Timeline) -> Agent:
    """A built-in agent needs no adapter, unless it is plain Python and the node is compiled."""
    if isinstance(agent, Agent) and type(agent).__module__.startswith("voltfed."):
        return agent
    return Adapter(agent, site, timeline)


def unadapted(agent: Agent | None) -> object:
    return agent.agent if isinstance(agent, Adapter) else agent


def _as_plain(own: Measurement, site: Site) -> Any:
    if own.der < 0:
        ders = [_as_plain(der, site) for der in own.ders]
        copy: Any = plain_measurement.PhaseMeasurement(
            site, own.time_us, own.received_us, own.voltages_pu, ders
        )
    else:
        copy = plain_measurement.Measurement(
            own.time_us,
            own.received_us,
            own.voltage_pu,
            own.q_kvar,
            own.p_kw,
            own.p_available_kw,
            own.q_limit_kvar,
        )
        copy.p_lowest_kw, copy.p_highest_kw = own.p_lowest_kw, own.p_highest_kw
    copy._flows, copy._first_node = own._flows, own._first_node
    return copy


def _from_plain(theirs: Any, site: Site) -> Measurement:
    """As much of it as decides where a setpoint goes, and how old its data is."""
    if theirs.der < 0:
        ders = [_from_plain(der, site) for der in theirs.ders]
        return PhaseMeasurement(site, theirs.time_us, theirs.received_us, [1.0], ders)
    copy = Measurement(
        theirs.time_us, theirs.received_us, 1.0, 0.0, 0.0, theirs.p_available_kw, theirs.q_limit_kvar
    )
    copy.der, copy.p_lowest_kw, copy.p_highest_kw = theirs.der, theirs.p_lowest_kw, theirs.p_highest_kw
    return copy
