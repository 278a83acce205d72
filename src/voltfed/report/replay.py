"""The messages of a short window, found by running the scenario again. A run stores only counts."""

from collections import deque
from dataclasses import dataclass, field

from voltfed.control import Measurement
from voltfed.engine.case import Case
from voltfed.engine.closed_loop import ClosedLoop, LocalControl
from voltfed.engine.power_system import PowerSystem
from voltfed.errors import VoltfedError
from voltfed.network import events
from voltfed.network.link import LOST
from voltfed.network.node import Node, Port
from voltfed.report.rerun import externals, require_same, stored_scenario, voltage_rows
from voltfed.results.reader import RunFolder

MOST_AGENTS = 10


@dataclass
class SentMessage:
    sender: str
    receiver: str
    sent_us: int
    kind: str
    value: float | None = None
    arrival_us: int | None = None
    fate: str = "lost on the link"


@dataclass
class Exchange:
    agents: list[str]
    messages: list[SentMessage] = field(default_factory=list)


def replay(run: RunFolder, window_us: tuple[int, int], bus: str) -> Exchange:
    """What the agents nearest to a bus sent each other. A `VoltfedError` has a clause that says why not."""
    if theirs := externals(run, "agents", "network", "plant", "load", "pv"):
        raise VoltfedError(f"{theirs[0]} took part, and a report cannot run it")
    case = Case(stored_scenario(run))
    if not case.sends_messages:
        raise VoltfedError(f"{case.scenario.controller.kind} sends none")
    listener = _Listener(case, _nearest(case, case.grid.index(bus, "--bus")), window_us)
    loop = ClosedLoop(PowerSystem(case), listener.control)
    for stored_pu in voltage_rows(run, case):
        require_same(loop.step().voltage_pu, stored_pu)
        if listener.is_done:
            break
    else:
        loop.answer()
    return listener.exchange


def _nearest(case: Case, bus: int) -> list[int]:
    """By hops from the bus's agent, or from the first one on its way to the slack."""
    topology = case.topology
    while bus >= 0 and bus not in topology.site_index:
        bus = int(case.grid.tree.parent[bus])
    found = [bus if bus >= 0 else topology.nodes[0]]
    queue = deque(found)
    while queue and len(found) < MOST_AGENTS:
        new = [other for other in topology.neighbours[queue.popleft()] if other not in found]
        found += new
        queue += new
    return sorted(found[:MOST_AGENTS])


class _Tap(Port):
    """Stands between an agent and its node, and notes what is in the messages that get lost."""

    def __init__(self, node: Node) -> None:
        self.node = node
        self.lost: list[tuple[int, str, float]] = []

    def now_us(self) -> int:
        return self.node.now_us()

    def send(
        self, slot: int, kind: str, value: float, iteration: int, sweep: int, extra: tuple[float, ...]
    ) -> None:
        link = self.node.contacts[slot].link
        before = link.lost
        self.node.send(slot, kind, value, iteration, sweep, extra)
        if link.lost > before:
            self.lost.append((slot, kind, value))

    def set_timer(self, delay_us: int, tag: int) -> None:
        self.node.set_timer(delay_us, tag)

    def set_setpoint(self, measurement: Measurement, q_kvar: float, curtail_kw: float) -> None:
        self.node.set_setpoint(measurement, q_kvar, curtail_kw)


class _Listener:
    """Runs a host, event by event from the window's start."""

    def __init__(self, case: Case, chosen: list[int], window_us: tuple[int, int]) -> None:
        self.control = LocalControl(case)
        self.control.run = self.run
        self.host, self.names = self.control.agents.host, case.topology.names
        self.chosen, (self.start_us, self.end_us) = chosen, window_us
        self.exchange = Exchange([self.names[node] for node in chosen])
        self.under_way: dict[tuple[int, int], SentMessage] = {}
        self.undecided: list[events.Event] = []
        """Those that are on a radio, which may yet lose them."""

    @property
    def is_done(self) -> bool:
        return self.host.done_until_us >= self.end_us and not self.under_way

    def run(self, until_us: int) -> None:
        timeline = self.host.timeline
        self.host.run(min(until_us, self.start_us))
        while timeline.next_us() < until_us:
            for event in timeline.advance().events():
                node = self.host.by_index[event.node]
                assert node is not None
                message = self.under_way.pop((event.node, event.rank), None)
                listens = event.node in self.chosen and event.time_us < self.end_us
                listens = listens and event.category != events.CALL
                missed = node.contacts[event.sender].missed if message else 0
                if listens:
                    self._overhear(node, event)
                else:
                    node.handle(event)
                if message:
                    is_missed = node.contacts[event.sender].missed > missed
                    message.fate = "lost at a failed agent" if is_missed else "delivered"
                    message.arrival_us = event.time_us
        for lost in (one for one in self.undecided if one.time_us == LOST):
            if message := self.under_way.pop((lost.node, lost.rank), None):
                message.fate = "lost on the link"
        self.host.run(until_us)

    def _overhear(self, node: Node, event: events.Event) -> None:
        """A link with an echo hands what it delivers to the outbox, as if for another host."""
        links = {slot: one.link for slot, one in enumerate(node.contacts) if one.link.receiver in self.chosen}
        lost_before = {slot: link.lost for slot, link in links.items()}
        tap = _Tap(node)
        now_us = event.time_us
        rank_before = node.rank
        for link in links.values():
            link.echo_us = 1
        if node.agent is not None:
            node.agent.port = tap
        node.handle(event)
        if node.agent is not None:
            node.agent.port = node
        sender = self.names[node.index]
        decided = self.host.take_outbox()
        undecided = [
            one for link in links.values() for one in link.undecided.values() if one.rank > rank_before
        ]
        self.undecided += undecided
        for sent in decided:
            self.host.timeline.schedule(sent)
        for sent in decided + undecided:
            message = SentMessage(
                sender,
                self.names[sent.node],
                now_us,
                sent.kind,
                sent.value,
                sent.time_us if sent in decided else None,
                "under way at the end",
            )
            self.under_way[sent.node, sent.rank] = message
            self.exchange.messages.append(message)
        for slot, link in links.items():
            link.echo_us = 0
            known = [(kind, value) for own, kind, value in tap.lost if own == slot]
            # A node's own heartbeats, and what an agent sends as it starts, do not pass the tap.
            others = [("heartbeat" if event.category == events.WATCH else "at start-up", None)]
            for kind, value in [*known, *others * (link.lost - lost_before[slot] - len(known))]:
                self.exchange.messages.append(
                    SentMessage(sender, self.names[link.receiver], now_us, kind, value)
                )
