"""Between the plant and a host: a state goes in, and orders come out, in one way on both engines."""

from collections.abc import Iterable

import numpy as np

from voltfed.arrays import Floats
from voltfed.devices.interface import Command
from voltfed.engine.case import Case
from voltfed.engine.placement import require_whole_groups
from voltfed.grid.phases import PHASES
from voltfed.grid.state import State
from voltfed.network.events import Timeline
from voltfed.network.host import Host
from voltfed.network.node import FailurePolicy, Node
from voltfed.network.schedules import make_clock, make_noise_pu
from voltfed.network.sensing import Frame, History, PhaseSensor, Sensor, StepFlows
from voltfed.network.wiring import Links
from voltfed.scenario.fields import US_PER_S


class Share:
    """Where the buses of one host stand in the arrays of a state."""

    def __init__(self, case: Case, nodes: Iterable[int]) -> None:
        self.nodes = sorted(nodes)
        self.measured = np.flatnonzero(np.isin(case.grid.nodes.bus, self.nodes))
        self.ders = np.flatnonzero(np.isin(case.ders.bus, self.nodes))


class Agents:
    """Some of a case's agents, on a host of their own, with their first events scheduled."""

    def __init__(self, case: Case, nodes: Iterable[int]) -> None:
        self.case = case
        self.share = Share(case, nodes)
        require_whole_groups(case, self.share.nodes)
        nodes_of_grid, model = case.grid.nodes, case.problem.model
        entries = 1 + np.searchsorted(model.bus[1:], nodes_of_grid.bus[self.share.measured])
        self._branch_nodes = model.branch_node[entries, nodes_of_grid.phase[self.share.measured]]
        self._timeline = Timeline()
        self._links = Links(case.wiring)
        self._history = History(case.step_us, max(clock.measurement_delay_us for clock in case.clocks))
        failures, ever_down = case.scenario.failures, bool(case.failures or case.wiring.outages)
        self._policy = FailurePolicy(failures.inverter, failures.bypass, failures.timeout_us, ever_down)
        firsts = (
            np.searchsorted(buses, self.share.nodes).tolist()
            for buses in (case.grid.nodes.bus[self.share.measured], case.ders.bus[self.share.ders])
        )
        built = list(map(self._node, self.share.nodes, *firsts))
        for node in built:
            node.start(case.failures.get(node.index, []))
        self.host = Host(self._timeline, built, len(case.topology.names))

    def observe(self, step: int, state: State) -> None:
        ders = self.share.ders
        powers = (state.q_kvar, state.p_kw, state.p_available_kw, state.q_limit_kvar)
        measured_pu = state.voltage_pu[self.share.measured]
        # An agent that is cut off has a voltage that asks for nothing, like the stand-in of a failed one.
        measured_pu[np.isnan(measured_pu)] = (self.case.problem.v_min_pu + self.case.problem.v_max_pu) / 2
        voltage_pu = measured_pu.tolist()
        flows = StepFlows(state.flow, self._branch_nodes)
        lists = (each[ders].tolist() for each in powers)
        self._history.add(Frame(step * self.case.step_us, flows, voltage_pu, *lists))

    def report(self) -> Floats:
        """All that the plant and the recorder need of these agents at the end of a step, for `Orders`."""
        numbers = self.host.setpoints() + self.host.data_ages_us()
        for name in self.case.scenario.controller.record:
            numbers += self.host.signal(name)
        return np.array(numbers)

    def _node(self, index: int, first_measured: int, first_der: int) -> Node:
        case, topology = self.case, self.case.topology
        timing, seed = case.clocks[index], case.scenario.network_seed
        clock = make_clock(timing, case.step_us, seed, index)
        sensor = (PhaseSensor if case.problem.by_phase else Sensor)(
            first_measured,
            first_der,
            self._history,
            timing.measurement_delay_us,
            make_noise_pu(timing, seed, index),
        )
        sensor.quantum_pu = timing.quantum_pu
        node = Node(
            index,
            topology.sites.own_site(topology.site_index[index], clock.period_us, timing.actuation_delay_us),
            topology.sites.make_agent,
            self._timeline,
            [self._links.between((index, other)) for other in topology.neighbours[index]],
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
