"""A scenario resolved against its grid. Every engine, and every federate, builds the same one."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from voltfed.control.agent import Neighbour, Site
from voltfed.control.catalogue import design_controller
from voltfed.control.problem import Problem
from voltfed.grid.loading import load_grid
from voltfed.grid.tree import SLACK, Sensitivity, Tree
from voltfed.network.events import Timeline
from voltfed.network.host import Host
from voltfed.network.node import FailurePolicy, Node
from voltfed.network.schedules import clock_settings, failure_schedule, make_clock, make_noise_pu
from voltfed.network.sensing import History, Sensor
from voltfed.network.topology import Topology
from voltfed.network.wiring import Wiring
from voltfed.profiles.ders import load_ders
from voltfed.randomness import stream
from voltfed.scenario.schema import Scenario


class Case:
    """Building one checks all of a scenario but its profiles, which only the power system needs."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.step_us = scenario.time.step_us
        self.steps = scenario.time.steps
        self.grid = load_grid(scenario.grid)
        self.ders = load_ders(scenario.ders, self.grid, scenario.seed)
        self.avv_bus = self._choose_avv_bus()
        self.topology = Topology(self.grid, scenario.controller.kind == "centralized")
        self.wiring = Wiring(scenario.network, self.topology, scenario.network_seed)
        self.clocks = clock_settings(scenario.agents, self.topology)
        self.failures = failure_schedule(
            scenario.failures, self.topology, self.steps * self.step_us, scenario.network_seed
        )
        self.problem = self._pose_problem()
        self.design = design_controller(self.problem)

    @property
    def sends_messages(self) -> bool:
        """Whether the built-in nodes talk at all."""
        return (
            self.scenario.controller.kind not in ("none", "droop")
            or self.scenario.failures.bypass == "timeout"
        )

    def _choose_avv_bus(self) -> int:
        if self.scenario.grid.avv_bus is not None:
            return self.grid.index(self.scenario.grid.avv_bus, "grid.avv_bus")
        return int(np.argmax(Sensitivity(self.grid.tree, self.grid.tree.x_pu_per_kvar).diagonal))

    @cached_property
    def model(self) -> Tree:
        """The grid as the controllers believe it to be."""
        tree, error = self.grid.tree, self.scenario.grid.model_error
        r_factor, x_factor = (
            stream(self.scenario.seed, "model error").uniform(-1, 1, (2, len(tree))) * error + 1
        )
        return replace(
            tree, r_pu_per_kw=tree.r_pu_per_kw * r_factor, x_pu_per_kvar=tree.x_pu_per_kvar * x_factor
        )

    def _pose_problem(self) -> Problem:
        links = self.wiring.distinct_models
        return Problem(
            self.scenario.controller,
            self.model,
            self.ders.rating_kva,
            self.ders.cost,
            period_us=max(clock.period_us or self.step_us for clock in self.clocks[SLACK + 1 :]),
            actuation_delay_us=max(clock.actuation_delay_us for clock in self.clocks),
            hop_us=max(link.mean_us for link in links),
            slow_hop_us=max(link.slow_us for link in links),
            loss=max(link.message_loss for link in links),
            reliable=self.wiring.reliable
            and not (self.failures or self.scenario.federation.with_role("network")),
        )

    def site(self, node: int, period_us: int) -> Site:
        """What a node's agent is told. A coordinator stands at the slack, and its links are no cables."""
        topology, model, scenario = self.topology, self.model, self.scenario
        bus = node if node < len(model) else SLACK
        neighbours = []
        for slot, other in enumerate(topology.neighbours[node]):
            cable = SLACK if topology.has_coordinator else max(node, other)
            impedance = float(model.r_pu_per_kw[cable]), float(model.x_pu_per_kvar[cable])
            neighbours.append(Neighbour(slot, topology.names[other], *impedance))
        has_parent = not topology.has_coordinator and model.parent[bus] != SLACK
        return Site(
            name=topology.names[node],
            parent=neighbours[0] if has_parent else None,
            neighbours=neighbours,
            r_pu_per_kw=float(model.r_pu_per_kw[bus]),
            x_pu_per_kvar=float(model.x_pu_per_kvar[bus]),
            rating_kva=float(self.ders.rating_kva[bus]),
            cost=float(self.ders.cost[bus]),
            v_min_pu=scenario.grid.v_min + scenario.controller.margin_pu,
            v_max_pu=scenario.grid.v_max - scenario.controller.margin_pu,
            period_us=period_us,
            options=dict(scenario.controller.options),
        )

    def host(self, indices: Iterable[int]) -> Host:
        """Build these nodes, with their first events scheduled."""
        timeline = Timeline()
        history = History(self.step_us, max(clock.measurement_delay_us for clock in self.clocks))
        nodes = [self._node(index, timeline, history) for index in indices]
        for node in nodes:
            node.start(self.failures.get(node.index, []))
        return Host(timeline, history, nodes, len(self.topology.names))

    def _node(self, index: int, timeline: Timeline, history: History) -> Node:
        timing, seed, failures = self.clocks[index], self.scenario.network_seed, self.scenario.failures
        clock = make_clock(timing, self.step_us, seed, index)
        sensor = Sensor(index, history, timing.measurement_delay_us, make_noise_pu(timing, seed, index))
        return Node(
            index,
            self.site(index, clock.period_us),
            self.design.make_agent,
            timeline,
            [self.wiring.link((index, other)) for other in self.topology.neighbours[index]],
            clock,
            sensor if index < len(self.model) else None,
            timing.actuation_delay_us,
            FailurePolicy(failures.inverter, failures.bypass, failures.timeout_us),
        )
