"""The physical system: profiles, devices and the plant."""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from voltfed.arrays import Floats, Mask
from voltfed.devices.fleet import Fleet
from voltfed.devices.interface import Command, Offer
from voltfed.devices.inverters import Inverters
from voltfed.devices.protection import Protection
from voltfed.devices.response import Response
from voltfed.engine.case import Case
from voltfed.engine.stages import Stage
from voltfed.grid.model import Grid
from voltfed.grid.plants.changing import ChangingPlant
from voltfed.grid.plants.interface import Demand, GridConditions, OwnPlant, Plant, Solution, Terminals
from voltfed.grid.state import NOTHING, Output, State
from voltfed.profiles import Profiles


class PowerSystem:
    """A step has two halves: `advance` finds what is on offer, and `apply` solves it under a command."""

    now: int
    demand: Demand
    offer: Offer

    def __init__(self, case: Case) -> None:
        self.case, ders = case, case.ders
        self.profiles = case.load_profiles()
        self.fleet = Fleet(ders, case.scenario.storage, case.step_us)
        self._has_devices = bool(len(ders.devices))
        self.inverters = Inverters(
            ders.rating_kva,
            case.scenario.ders.min_power_factor,
            ders.reserved_kvar,
            case.reactive_first,
            ders.var_limits,
        )
        settings, count = case.scenario.ders, len(ders.bus)
        self._response = Response(settings.response_us, case.step_us, count) if settings.response_us else None
        self._protection = None
        if settings.trip != "never":
            nodes = [case.grid.nodes.fed_by(*der) for der in zip(ders.bus, ders.phases, strict=True)]
            self._protection = Protection(settings.trip, ders.rating_kva, nodes, case.step_us)
        self._tripped_kw = NOTHING
        self.connected: Mask | None = None
        """Which DERs the events leave on the grid. None for all."""
        self.idle = Command.idle(len(ders.bus))
        self.own_plant = _plant_of(case, self.profiles)
        # The grid federate puts external federates in the place of these two.
        self.plant: Plant = self.own_plant
        self.demand_at: Callable[[int], Demand] = self.profiles.at
        self.supplied: Mask = np.ones(len(case.grid.nodes), np.bool_)
        """The nodes that have a voltage."""
        self._has_own_kvar = ders.from_grid and case.grid.generators.q_kvar.any()
        self._first_steps = [stage.first_step for stage in case.stages]
        self.stage: Stage | None = None
        self._conditions = GridConditions()
        self._added: Floats | None = None

    def advance(self, step: int) -> None:
        stage = self.case.stages[bisect_right(self._first_steps, step) - 1]
        if stage is not self.stage:
            self._enter(stage)
        self.now, self.demand = step, self.demand_at(step)
        if self._added is not None:
            load_kw, load_kvar = self._added + self.demand[:2]
            self.demand = Demand(load_kw, load_kvar, self.demand.pv_kw)
        self.offer = self.fleet.offer(step, self.demand)
        if self.connected is not None:
            self.offer = self.offer.within(np.where(self.connected, np.inf, 0.0))
        if self._protection:
            healthy, self.offer = self.offer, self.offer.within(self._protection.allowed_kw())
            lost_kw = healthy.preferred_kw - self.offer.preferred_kw
            self._tripped_kw = lost_kw[self.case.ders.of_pv].sum(keepdims=True)
        if self._has_own_kvar and (self.connected is not None or self._protection):
            self.demand = self._without_own_kvar()

    @property
    def in_service(self) -> Mask:
        """The DERs that neither an event nor their protection has taken off the grid."""
        is_on = np.ones(len(self.case.ders.bus), np.bool_) if self.connected is None else self.connected
        return is_on & (self._protection.allowed_kw() > 0) if self._protection else is_on

    def injections(self, demand: Demand, output: Output) -> tuple[Demand, Output]:
        """For a plant, to which only PV generates. Batteries and chargers are loads of constant power."""
        if not self._has_devices:
            return demand, output
        ders = self.case.ders
        entries = self.profiles.added[-len(ders.devices) :]
        fed = (output.p_kw[ders.of_devices], output.q_kvar[ders.of_devices])
        drawn = -np.array([np.bincount(entries, one, len(self.profiles.loads)) for one in fed], np.float64)
        self.own_plant.note_added(drawn if self._added is None else drawn + self._added)
        load_kw, load_kvar = drawn + demand[:2]
        return Demand(load_kw, load_kvar, demand.pv_kw), Output(*(one[ders.of_pv] for one in output))

    def output(self, command: Command) -> Output:
        return self.inverters.output(self.offer, command)

    def probe(self, output: Output) -> Solution:
        """What would come of this output. No device, regulator or capacitor moves on."""
        return self.own_plant.probe(self.now, *self.injections(self.demand, output))

    def apply(self, command: Command) -> State:
        output = self.output(command)
        if self._response:
            output = self.output(self._response.follow(command, output))
        self.fleet.deliver(self.now, output.p_kw)
        state = self.plant.solve(self.now, *self.injections(self.demand, output)).with_output(output)
        if self._has_devices:
            _, lowest_kw, highest_kw, _ = self.offer
            state = state._replace(
                p_lowest_kw=lowest_kw, p_highest_kw=highest_kw, device_state=self.fleet.state()
            )
        if self._protection:
            self._protection.watch(state.voltage_pu)
            state = state._replace(tripped_kw=self._tripped_kw)
        return state

    def step(self, step: int, command: Command | None = None) -> State:
        """Both halves, by default without control."""
        self.advance(step)
        return self.apply(command or self.idle)

    def _enter(self, stage: Stage) -> None:
        self.stage, self._added, ders = stage, None, self.case.ders
        if stage.conditions != self._conditions or (stage.first_step == 0 and self.case.grid.switches):
            self.supplied, self._conditions = self.own_plant.change(stage.conditions), stage.conditions
        connected = ~stage.ders_off
        if not self.supplied.all():
            fed = (self.case.grid.nodes.fed_by(*der) for der in zip(ders.bus, ders.phases, strict=True))
            connected &= np.array([self.supplied[nodes].all() for nodes in fed], np.bool_)
        self.connected = None if connected.all() else connected
        if stage.added_kw.any() or stage.added_kvar.any():
            entries, count = self.profiles.added[: len(stage.added_kw)], len(self.profiles.loads)
            self._added = np.array(
                [np.bincount(entries, one, count) for one in (stage.added_kw, stage.added_kvar)]
            )
        self.own_plant.note_added(self._added)

    def _without_own_kvar(self) -> Demand:
        """The demand holds the reactive power that the grid's generators give by themselves."""
        grid, load_kvar = self.case.grid, self.demand.load_kvar.copy()
        ders = self.case.ders
        is_off = ~self.in_service & (ders.rating_kva > 0)
        off = ders.pv.places.select(
            (is_off if self.connected is None else is_off | ~self.connected)[ders.of_pv]
        )
        gone = np.flatnonzero(grid.is_der & np.isin(grid.generators.places.keys, off.keys))
        if grid.phasing:
            load_kvar[len(load_kvar) - len(grid.is_der) + gone] = 0.0
        else:
            np.add.at(load_kvar, grid.generators.bus[gone], self.profiles.generated(self.now)[1][gone])
        return self.demand._replace(load_kvar=load_kvar)


def _plant_of(case: Case, profiles: Profiles) -> OwnPlant:
    """Each solver takes long to import, and a run needs only one."""
    grid, scenario = case.grid, case.scenario
    own_loads = 0 if scenario.profiles.load else len(grid.loads.bus)
    own_generators = len(grid.generators.bus) * case.ders.from_grid
    terminals = Terminals(profiles.loads, case.ders.pv.places, own_loads, own_generators)
    if grid.feeder:
        from voltfed.grid.plants.opendss.plant import OpenDssPlant

        return OpenDssPlant(grid, terminals, profiles.generated, scenario.grid.taps, scenario.time)
    if any(stage.conditions != GridConditions() for stage in case.stages) or grid.switches:
        return ChangingPlant(grid, case.switched_grids, terminals, partial(_pgm_plant, case))
    return _pgm_plant(case, grid, terminals)


def _pgm_plant(case: Case, grid: Grid, terminals: Terminals) -> OwnPlant:
    if grid.dependence and not case.ders.from_grid:  # The scenario's own DERs have constant power.
        constant = np.zeros_like(grid.dependence.generators)
        grid = replace(grid, dependence=replace(grid.dependence, generators=constant))
    if grid.phasing:
        from voltfed.grid.plants.by_phase import PhasePlant

        return PhasePlant(grid, terminals, case.step_us)
    from voltfed.grid.plants.balanced import BalancedPlant

    # The demand counts what generators inject beyond the reach of control as a negative load.
    own = grid.generators
    parts = (own.p_kw * ~grid.is_der, own.q_kvar)
    fixed = [np.bincount(own.bus, part * case.ders.from_grid, len(grid.tree)) for part in parts]
    return BalancedPlant(grid, case.step_us, np.array(fixed, np.float64))
