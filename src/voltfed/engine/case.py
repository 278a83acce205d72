"""A scenario resolved against its grid. Every engine, and every federate, builds the same one."""

from functools import cached_property

import numpy as np

from voltfed.arrays import Mask
from voltfed.control.agent import Site
from voltfed.control.controller import NOBODY, Timing
from voltfed.control.model import model_of
from voltfed.control.problem import Problem
from voltfed.control.sites import Sites
from voltfed.controllers.catalogue import blamed_on, find_controller, make_controller
from voltfed.engine.briefings import briefings
from voltfed.engine.notices import before_run
from voltfed.engine.stages import EventSchedule
from voltfed.errors import InputError
from voltfed.grid.reading import load_grid
from voltfed.grid.tree import Sensitivity
from voltfed.network.faults import faults_by_node
from voltfed.network.pace import Pace, paces
from voltfed.network.schedules import clock_settings, failure_schedule
from voltfed.network.topology import AgentTopology
from voltfed.network.wiring import Wiring
from voltfed.profiles import Profiles, load_profiles
from voltfed.profiles.all_ders import AllDers, Devices, without_taken_units
from voltfed.profiles.ders import load_ders
from voltfed.profiles.loads import watching_loads
from voltfed.scenario.schema import Scenario


class Case:
    """Building one checks all of a scenario but its profiles, which only the power system needs."""

    def __init__(self, scenario: Scenario) -> None:
        kind = find_controller(scenario.controller)
        self.scenario = scenario
        self.step_us = scenario.time.step_us
        self.steps = scenario.time.steps
        self.end_us = self.steps * self.step_us
        self.timeline = EventSchedule(scenario)
        operations = self.timeline.operations
        grid = load_grid(scenario.grid, operations)
        devices = Devices.of(scenario, grid)
        self.added_loads = self.timeline.load_places(grid).joined(devices.places)
        """Where constant powers are added to the demand: by events, and then by batteries and chargers."""
        self.grid = watching_loads(without_taken_units(grid, scenario), scenario.profiles, self.added_loads)
        self.switched_grids = dict(zip(operations.switchings, grid.switched, strict=False))
        pv = load_ders(scenario.ders, self.grid, scenario.seed)
        self.ders = AllDers.of(pv, devices, by_phase=grid.phasing is not None)
        self.stages = self.timeline.stages(self.grid, self.ders)
        event_warnings = self.timeline.check(self.grid, self.ders)
        self.avv_bus = self._choose_avv_bus()
        self.problem = self._pose_problem()
        self.design = make_controller(kind, self.problem)
        self._check_externals()
        self.topology = AgentTopology(self.grid, Sites(self.design))
        with blamed_on(scenario.controller):
            self.topology.neighbours  # noqa: B018 (runs the controller's `pairs`)
        self.clocks = clock_settings(scenario.agents, self.topology)
        self.failures = failure_schedule(scenario.failures, self.topology, self.end_us, scenario.network_seed)
        self.faults = faults_by_node(scenario.faults, self.topology)
        self.wiring = Wiring(scenario, self.topology, self.failures)
        self.timing = self.timing_on(self.wiring)
        with blamed_on(scenario.controller):
            self.design.tune(self.timing)
        self.briefings = briefings(self, kind)
        self.design.warnings += [*event_warnings, *before_run(self)]

    def load_profiles(self) -> Profiles:
        scenario = self.scenario
        return load_profiles(
            scenario.profiles, scenario.time, self.grid, self.ders.pv, scenario.seed, self.added_loads
        )

    @property
    def sends_messages(self) -> bool:
        """Whether the built-in nodes talk at all."""
        return self.design.talks_to != NOBODY or self.scenario.failures.bypass == "timeout"

    @cached_property
    def reactive_first(self) -> Mask | None:
        """The DERs that give up active power for reactive. Those of external agents never do."""
        if not self.design.reactive_priority:
            return None
        externals = self.scenario.federation.with_role("agents")
        if any(external.buses == "all" for external in externals):
            return None
        theirs = [self.grid.index(name, "federation.external") for one in externals for name in one.buses]
        return ~np.isin(self.ders.bus, theirs)

    def site(self, node: int, period_us: int) -> Site:
        """What an external agent is told."""
        return self.topology.sites.site(self.topology.site_index[node], period_us)

    def _check_externals(self) -> None:
        for external in self.scenario.federation.external:
            if self.design.foresees and external.role in ("plant", "agents"):
                raise InputError(
                    f"controller.kind: {self.scenario.controller.kind} needs the plant and every DER to "
                    f"itself, so it cannot run with {external.name!r}."
                )
            if external.flows and len(self.grid.ties):
                raise InputError(
                    f"federation.external: {external.name!r} gives the flow that feeds each bus, which "
                    "leaves out the branches that close this grid's loops. Set flows = false."
                )

    def _choose_avv_bus(self) -> int:
        if self.scenario.grid.avv_bus is not None:
            return self.grid.index(self.scenario.grid.avv_bus, "grid.avv_bus")
        return int(np.argmax(Sensitivity(self.grid.tree, self.grid.tree.x_pu_per_kvar).diagonal))

    def _pose_problem(self) -> Problem:
        scenario, margin_pu = self.scenario, self.scenario.controller.margin_pu
        model = model_of(self.grid, self.ders, scenario.grid.model_error, scenario.seed)
        return Problem(
            scenario.controller,
            model,
            scenario.grid.v_min + margin_pu,
            scenario.grid.v_max - margin_pu,
            scenario.grid.max_loading,
            scenario.ders.min_power_factor,
        )

    def timing_on(self, wiring: Wiring) -> Timing:
        clocks = [self.clocks[node] for node in wiring.topology.nodes]
        values = max(self.problem.dual_channel.width, self.problem.price_channel.width)
        by_pair = paces(wiring, values)
        links, names = by_pair.values() or [Pace.of([wiring.general])], self.topology.names
        by_pace = sorted(by_pair.items(), key=lambda entry: entry[1].slow_us)
        return Timing(
            period_us=max((clock.period_us or self.step_us for clock in clocks), default=self.step_us),
            actuation_delay_us=max(clock.actuation_delay_us for clock in self.clocks),
            measurement_delay_us=max(clock.measurement_delay_us for clock in self.clocks),
            step_us=self.step_us,
            hop_us=max(link.mean_us for link in links),
            slow_hop_us=max(link.slow_us for link in links),
            slow_hops_us={names[node]: pace.slow_us for pair, pace in by_pace for node in pair},
            loss=max(link.loss for link in links),
            reliable=wiring.reliable and not (self.failures or self.scenario.federation.with_role("network")),
        )
