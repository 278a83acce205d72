"""AC power flow by phase, with OpenDSS."""

import math
from datetime import timedelta
from functools import cached_property

import numpy as np
from opendssdirect import DSSException

from voltfed.arrays import Mask
from voltfed.errors import VoltfedError, listing
from voltfed.grid.formats.opendss.elements import delivery_elements, voltage_sources
from voltfed.grid.formats.opendss.session import adjust, cause_of, compiled, release_with, set_clock
from voltfed.grid.formats.opendss.supply import supply_graph
from voltfed.grid.formats.opendss.switches import operating
from voltfed.grid.model import Grid
from voltfed.grid.plants.interface import Demand, GridConditions, OwnPlant, Solution, Terminals, divergence
from voltfed.grid.plants.opendss.controls import Controls
from voltfed.grid.plants.opendss.injections import Generated, Injections
from voltfed.grid.plants.opendss.outages import Outages
from voltfed.grid.plants.opendss.readout import Readout
from voltfed.grid.plants.opendss.sources import Sources
from voltfed.grid.state import Output
from voltfed.grid.switching import Switching
from voltfed.scenario.fields import US_PER_S
from voltfed.scenario.timing import TimeSettings

_TOO_MANY_CONTROL_ITERATIONS = 485


class OpenDssPlant(OwnPlant):
    """Loads and generators are given their powers. Sources, storage and controls go by OpenDSS's clock."""

    def __init__(
        self, grid: Grid, terminals: Terminals, generated: Generated, taps: str, time: TimeSettings
    ) -> None:
        feeder = grid.feeder
        assert feeder is not None
        assert feeder.script is not None
        schedule, self._step_us = feeder.schedule, time.step_us
        self._start_us = (time.start.replace(tzinfo=None) - schedule.hour_zero(time.start)) // timedelta(
            microseconds=1
        )
        self._is_static = time.static
        self._step: int | None = None
        self._dss = dss = compiled(feeder.script)
        release_with(self, dss)
        adjust(dss, [*feeder.adjustments, *feeder.positions, *schedule.commands])
        self._injections = Injections(dss, grid, feeder, terminals, generated)
        dss.Solution.StepSize(time.step_us / US_PER_S)
        dss.YMatrix.SolutionInitialized(False)
        self._controls = Controls(dss, grid, schedule.control_mode, taps, time.step_us / US_PER_S)
        self._positions = self._controls.positions().tolist()
        self._grid, self._feeder, self._sources = grid, feeder, Sources(dss)
        self._conditions, self._supplied = GridConditions(), np.ones(len(grid.nodes), np.bool_)
        self._readout = Readout(dss, grid, feeder, delivery_elements(dss), self._supplied)

    def solve(self, step: int, demand: Demand, output: Output) -> Solution:
        self._advance(step)
        self._injections.apply(step, demand, output)
        try:
            converged = self._controls.solve()
        except DSSException as error:
            if error.args[0] == _TOO_MANY_CONTROL_ITERATIONS:
                raise VoltfedError(
                    f"At {step * self._step_us / US_PER_S:g} s, the regulators and capacitors do not "
                    f"settle: {listing(self._controls.restless())}. Widen their bands, or set "
                    'grid.taps = "neutral".'
                ) from None
            raise divergence(step * self._step_us, demand, output, cause_of(error)) from None
        if not converged:
            self._dss.YMatrix.SolutionInitialized(False)
            cause = f"OpenDSS did not converge in {self._dss.Solution.MaxIterations()} iterations."
            raise divergence(step * self._step_us, demand, output, cause)
        positions = self._controls.positions()
        if positions.tolist() != self._positions:
            self._positions = positions.tolist()
            self._readout.follow_taps()
        solution = self._readout.solution()
        if not math.isfinite(solution.losses_kw):
            raise divergence(step * self._step_us, demand, output, "OpenDSS's voltages are not numbers.")
        return solution._replace(positions=positions)

    def probe(self, step: int, demand: Demand, output: Output) -> Solution:
        with self._controls.held():
            return self.solve(step, demand, output)

    def change(self, conditions: GridConditions) -> Mask:
        if conditions.slack_pu != self._conditions.slack_pu:
            self._sources.set(conditions.slack_pu)
        if self._grid.switches:
            self._switch(conditions.switching)
        self._conditions = conditions
        return self._supplied

    def _switch(self, switching: Switching) -> None:
        dss, grid, feeder = self._dss, self._grid, self._feeder
        operations = [(grid.switches[name].label, closes) for name, closes in switching]
        adjust(dss, [*feeder.positions, *operating(dss, operations)])
        elements = delivery_elements(dss)
        supply = set(supply_graph(elements, voltage_sources(dss)))
        nodes = zip(grid.nodes.bus.tolist(), grid.nodes.phase.tolist(), strict=True)
        points = [(grid.bus_names[bus], phase + 1) for bus, phase in nodes]
        self._supplied = np.array([point in supply for point in points])
        self._outages.follow(elements, set(points) - supply)
        adjust(dss, ())
        dss.YMatrix.SolutionInitialized(False)  # The nodes may have new numbers.
        self._readout = Readout(dss, grid, feeder, elements, self._supplied)

    @cached_property
    def _outages(self) -> Outages:
        return Outages(self._dss, self._feeder.loads)

    def _advance(self, step: int) -> None:
        """However often a step is solved, its time passes once: when the next one begins."""
        if step == self._step:
            return
        if self._step is not None and not self._is_static:
            self._dss.Solution.Cleanup()  # Storage books the energy of the step that ends.
        self._step = step
        set_clock(self._dss, self._start_us + step * self._step_us)
