"""Between the plant and a host: a state goes in, and orders come out, in one way on both engines."""

from collections.abc import Callable, Iterable

import numpy as np

from voltfed.arrays import Floats, Indices
from voltfed.control.site import Site
from voltfed.devices.interface import Command
from voltfed.engine.briefings import Briefing
from voltfed.engine.case import Case
from voltfed.engine.placement import require_whole_groups
from voltfed.grid.phases import PHASES
from voltfed.grid.state import State
from voltfed.network.events import Timeline
from voltfed.network.host import Host
from voltfed.network.link import Link
from voltfed.network.node import FailurePolicy, Node
from voltfed.network.schedules import make_clock, make_noise_pu
from voltfed.network.sensing import Clock, Frame, History, PhaseSensor, Sensor, StepFlows
from voltfed.network.wiring import Links
from voltfed.scenario.fields import US_PER_S


class Share:
    """Where the buses of one host stand in the arrays of a state."""

    def __init__(self, case: Case, nodes: Iterable[int]) -> None:
        self.nodes = sorted(nodes)
        self.measured = np.flatnonzero(np.isin(case.grid.nodes.bus, self.nodes))
        by_bus = np.argsort(case.ders.bus, kind="stable")
        self.ders = by_bus[np.isin(case.ders.bus[by_bus], self.nodes)]


class Agents:
    """Some of a case's agents, on a host of their own, with their first events scheduled."""

    def __init__(self, case: Case, nodes: Iterable[int]) -> None:
        self.case = case
        self.share = Share(case, nodes)
        require_whole_groups(case, self.share.nodes)
        later = (node for one in case.briefings.values() for node in one.wiring.topology.nodes)
        self._seen = Share(case, {*self.share.nodes, *later})
        """A new tree may have junctions, and so agents, where the first has none."""
        self._measured_buses = case.grid.nodes.bus[self._seen.measured]
        self._der_buses = case.ders.bus[self._seen.ders]
        self._links = Links(case.wiring)
        self._branch_nodes = self._branches_above()
        self._flow_signs: Floats | None = None
        self._history = History(case.step_us, max(clock.measurement_delay_us for clock in case.clocks))
        failures, ever_down = case.scenario.failures, bool(case.failures or case.wiring.outages)
        self._policy = FailurePolicy(failures.inverter, failures.bypass, failures.timeout_us, ever_down)
        timeline = Timeline()
        built = [self._node(index, timeline) for index in self.share.nodes]
        for node in built:
            node.start(case.failures.get(node.index, []))
        self.host = Host(timeline, built, len(case.topology.names))

    def observe(self, step: int, state: State) -> None:
        if step in self.case.briefings:
            self._start_anew(self.case.briefings[step], step * self.case.step_us)
        ders = self._seen.ders
        powers = (state.q_kvar, state.p_kw, state.p_available_kw, state.q_limit_kvar)
        measured_pu = state.voltage_pu[self._seen.measured]
        # An agent that is cut off has a voltage that asks for nothing, like the stand-in of a failed one.
        measured_pu[np.isnan(measured_pu)] = (self.case.problem.v_min_pu + self.case.problem.v_max_pu) / 2
        voltage_pu = measured_pu.tolist()
        flow = (
            state.flow if self._flow_signs is None or not state.flow.size else state.flow * self._flow_signs
        )
        flows = StepFlows(flow, self._branch_nodes)
        lists = (each[ders].tolist() for each in powers)
        frame = Frame(step * self.case.step_us, flows, voltage_pu, *lists)
        if state.p_lowest_kw.size:
            frame.p_lowest_kw = state.p_lowest_kw[ders].tolist()
            frame.p_highest_kw = state.p_highest_kw[ders].tolist()
        self._history.add(frame)

    def report(self) -> Floats:
        """All that the plant and the recorder need of these agents at the end of a step, for `Orders`."""
        numbers = self.host.setpoints() + self.host.data_ages_us()
        for name in self.case.scenario.controller.record:
            numbers += self.host.signal(name)
        return np.array(numbers)

    def _start_anew(self, briefing: Briefing, now_us: int) -> None:
        """A bus that is cut off from the new tree is left without an agent."""
        host, topology = self.host, briefing.wiring.topology
        host.stop()
        self._links = Links(briefing.wiring, self._links)
        self._branch_nodes, self._flow_signs = self._branches_above(), briefing.flow_signs
        for index in sorted(topology.nodes):
            if node := host.by_index[index]:
                node.connect(*self._place(index, node.clock))
            else:
                host.add(node := self._node(index, host.timeline))
            node.start(self.case.failures.get(index, []), now_us)

    def _branches_above(self) -> Indices:
        """For each measured node, its entry of `State.flow`."""
        model = self._links.wiring.topology.sites.controller.problem.model
        entry_of = np.zeros(len(self.case.grid.tree), np.intp)
        entry_of[model.bus[1:]] = np.arange(1, len(model.bus))
        return model.branch_node[
            entry_of[self._measured_buses], self.case.grid.nodes.phase[self._seen.measured]
        ]

    def _place(self, index: int, clock: Clock) -> tuple[Site, Callable[[Site], object], list[Link]]:
        """What a node has from the controllers' tree: its site, the maker of its agents, and its links."""
        topology, delay_us = self._links.wiring.topology, self.case.clocks[index].actuation_delay_us
        site = topology.sites.own_site(topology.site_index[index], clock.period_us, delay_us)
        links = [self._links.between((index, other)) for other in topology.neighbours[index]]
        return site, topology.sites.make_agent, links

    def _node(self, index: int, timeline: Timeline) -> Node:
        case = self.case
        timing, seed = case.clocks[index], case.scenario.network_seed
        clock = make_clock(timing, case.step_us, seed, index)
        sensor = (PhaseSensor if case.problem.by_phase or index in case.ders.devices.places.bus else Sensor)(
            int(self._measured_buses.searchsorted(index)),
            int(self._der_buses.searchsorted(index)),
            self._history,
            timing.measurement_delay_us,
            make_noise_pu(timing, seed, index),
        )
        sensor.quantum_pu = timing.quantum_pu
        site, make_agent, links = self._place(index, clock)
        node = Node(
            index,
            site,
            make_agent,
            timeline,
            links,
            clock,
            sensor if index < len(case.grid.tree) else None,
            timing.actuation_delay_us,
            self._policy,
        )
        if faults := case.faults.get(index):
            node.message_faults = [one.distortion for one in faults if not one.phases]
            sensor.faults = [
                [one.distortion for one in faults if PHASES[phase] in one.phases]
                for phase in node.site.phases
            ]
        return node


class Orders:
    """The latest reports of all hosts, in the grid's order."""

    def __init__(self, case: Case, shares: list[Share]) -> None:
        self.command = Command.idle(len(case.ders.bus))
        self._shares = shares
        with_agents = Share(case, case.topology.buses).measured
        self._columns = [np.searchsorted(with_agents, share.measured) for share in shares]
        self._signals = np.full((len(case.scenario.controller.record), len(with_agents)), np.nan)
        self._data_age_s = np.full(2, np.nan)

    def take(self, reports: Iterable[Floats]) -> None:
        """One from each host, in the order of their shares."""
        count = total_us = longest_us = 0.0
        for share, columns, report in zip(self._shares, self._columns, reports, strict=True):
            first = 0
            for values in self.command:
                values[share.ders] = report[first : first + len(share.ders)]
                first += len(share.ders)
            own_count, own_total_us, own_longest_us = report[first : first + 3].tolist()
            count, total_us = count + own_count, total_us + own_total_us
            longest_us = max(longest_us, own_longest_us)
            if len(self._signals):
                self._signals[:, columns] = report[first + 3 :].reshape(len(self._signals), -1)
        ages_s = (total_us / count / US_PER_S, longest_us / US_PER_S) if count else (np.nan, np.nan)
        self._data_age_s = np.array(ages_s)

    def added_to(self, state: State) -> State:
        """The state, with what the agents reported along with its setpoints."""
        return state._replace(data_age_s=self._data_age_s, signals=self._signals.flatten())
