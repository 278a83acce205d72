"""A host runs the nodes of some buses: all of them in the local engine, a share in a federate."""

from voltfed.errors import VoltfedError, describe
from voltfed.network.events import NEVER_US, Event, Timeline
from voltfed.network.node import Node
from voltfed.network.sensing import History


class Host:
    def __init__(self, timeline: Timeline, history: History, nodes: list[Node], node_count: int) -> None:
        self.timeline = timeline
        self.history = history
        self.nodes = nodes
        self.inverter_nodes = [node for node in nodes if node.sensor is not None]
        self.by_index: list[Node | None] = [None] * node_count
        for node in nodes:
            self.by_index[node.index] = node
        self.done_until_us = 0

    def run(self, until_us: int) -> None:
        """Handle the events before `until_us`, but stop short of any answer to a message for another host."""
        timeline, by_index = self.timeline, self.by_index
        timeline.horizon_us = until_us
        while timeline.has_due_events():
            for event in timeline.advance():
                node = by_index[event.node]
                assert node is not None
                try:
                    node.handle(event)
                except (Exception, SystemExit) as error:
                    where = f"The agent at {node.site.name!r} failed at {timeline.now_us / 1e6} s"
                    raise VoltfedError(f"{where}: {describe(error)}") from error
        self.done_until_us = max(self.done_until_us, timeline.horizon_us)

    def accept(self, event: Event) -> None:
        """Take a message from another host. Delivering a late one would silently change the result."""
        if event.time_us < self.done_until_us:
            raise VoltfedError(
                f"A message due at {event.time_us / 1e6} s came late, at {self.done_until_us / 1e6} s."
            )
        self.timeline.schedule(event)

    def take_outbox(self) -> list[Event]:
        outbox, self.timeline.outbox = self.timeline.outbox, []
        return outbox

    def earliest_export_us(self, escape_us: list[int]) -> int:
        """The first time at which a pending event could reach another host, given each node's least delay."""
        earliest_us = NEVER_US
        for event in self.timeline.pending():
            earliest_us = min(earliest_us, event.time_us + escape_us[event.node])
        return earliest_us

    def setpoints(self) -> tuple[list[float], list[float]]:
        """The reactive power and the curtailment of each of `inverter_nodes`."""
        nodes = self.inverter_nodes
        return [node.q_kvar for node in nodes], [node.curtail_kw for node in nodes]
