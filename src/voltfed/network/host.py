"""A host runs the nodes of some buses: all of them in the local engine, a share in a federate."""

import math
from typing import Any

from voltfed.errors import VoltfedError, describe
from voltfed.network.adapter import unadapted
from voltfed.network.events import CALL, NEVER_US, TAKEOVER, Event, Timeline
from voltfed.network.node import Node


class Host:
    def __init__(self, timeline: Timeline, nodes: list[Node], node_count: int) -> None:
        self.timeline = timeline
        self.nodes = nodes
        self.bus_nodes = [node for node in nodes if node.sensor is not None]
        self.inverters = [inverter for node in nodes for inverter in node.inverters]
        self.by_index: list[Node | None] = [None] * node_count
        for node in nodes:
            self.by_index[node.index] = node
        self.done_until_us = 0

    def run(self, until_us: int) -> None:
        """Handle the events before `until_us`, but stop short of any answer to a message for another host."""
        timeline, by_index = self.timeline, self.by_index
        timeline.horizon_us = until_us
        while timeline.next_us() < timeline.horizon_us:
            instant = timeline.advance()
            for place in range(instant.count):
                event = instant.take(place)
                node = by_index[event.node]
                assert node is not None
                try:
                    node.handle(event)
                except (Exception, SystemExit) as error:
                    raise self._blame(node, error) from error
        self.done_until_us = max(self.done_until_us, timeline.horizon_us)

    def stop(self) -> None:
        """End all agents. Their messages that are under way are lost."""
        for event in self.timeline.pending():
            if event.category <= TAKEOVER and (receiver := self.by_index[event.node]):
                receiver.contacts[event.sender].missed += 1
        self.timeline = Timeline()
        for node in self.nodes:
            node.stop(self.timeline)

    def add(self, node: Node) -> None:
        """One that joins during the run. It has no DER, and no column among the signals."""
        self.nodes.append(node)
        self.by_index[node.index] = node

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
        earliest_us = nearest_us = NEVER_US
        if self.timeline.calls:  # What happens on a radio may bring a message to any node.
            nearest_us = min([escape_us[node.index] for node in self.nodes])
        for event in self.timeline.pending():
            way_us = nearest_us if event.category == CALL else escape_us[event.node]
            earliest_us = min(earliest_us, event.time_us + way_us)
        return earliest_us

    def setpoints(self) -> list[float]:
        """The reactive power of each inverter, and then its curtailment."""
        return [one.q_kvar for one in self.inverters] + [one.curtail_kw for one in self.inverters]

    def data_ages_us(self) -> list[float]:
        """How many nodes hold a setpoint, and the total and the largest age of the data behind those."""
        count, total_us, longest_us = 0, 0, 0
        for node in self.bus_nodes:
            if node.setpoints.basis_us >= 0:
                age_us = self.done_until_us - node.setpoints.basis_us
                count, total_us, longest_us = count + 1, total_us + age_us, max(longest_us, age_us)
        return [float(count), float(total_us), float(longest_us)]

    def signal(self, name: str) -> list[float]:
        """An attribute of the agents, for each phase of their buses. A node that is down has none."""
        values: list[float] = []
        for node in self.bus_nodes:
            try:
                is_down = node.failed or node.agent is None
                value = math.nan if is_down else getattr(unadapted(node.agent), name)
                values += _per_phase(value, len(node.site.phases))
            except Exception as error:
                raise self._blame(node, error, f"could not give the signal {name!r}") from error
        return values

    def _blame(self, node: Node, error: BaseException, what: str = "failed") -> VoltfedError:
        where = f"The agent at {node.site.name!r} {what} at {self.timeline.now_us / 1e6} s"
        return VoltfedError(f"{where}: {describe(error)}")


def _per_phase(value: Any, phases: int) -> list[float]:
    values = [float(one) for one in value] if hasattr(value, "__len__") else [float(value)] * phases
    if len(values) != phases:
        raise ValueError(f"expected a number, or one for each of {phases} phase(s), not {len(values)}")
    return values
