"""One step of the physical system: profiles, inverters and power flow."""

from dataclasses import replace

import numpy as np

from voltfed.arrays import Floats
from voltfed.engine.case import Case
from voltfed.engine.foresight import Foresight
from voltfed.grid.formats.opendss.script import read_script
from voltfed.grid.inverters import Output, dispatch
from voltfed.grid.plants.interface import Demand, OwnPlant, Plant, Terminals
from voltfed.grid.state import State
from voltfed.profiles import Profiles
from voltfed.profiles.ders import is_der


class PowerSystem:
    def __init__(self, case: Case) -> None:
        self.case = case
        self.profiles = case.load_profiles()
        self.plant = _plant_of(case, self.profiles)
        self._foresight = Foresight(case, self.plant) if case.design.foresees else None

    def output(self, demand: Demand, q_kvar: Floats, curtail_kw: Floats) -> Output:
        """What the inverters make of their setpoints, within this step's limits."""
        ders, power_factor = self.case.ders, self.case.scenario.ders.min_power_factor
        return dispatch(
            ders.rating_kva,
            power_factor,
            demand.pv_kw,
            q_kvar,
            curtail_kw,
            ders.reserved_kvar,
            self.case.reactive_first,
        )

    def step(
        self, step: int, demand: Demand, q_kvar: Floats, curtail_kw: Floats, plant: Plant | None = None
    ) -> State:
        """Apply the setpoints and solve, by default with the grid's own plant."""
        output = self.output(demand, q_kvar, curtail_kw)
        if self._foresight:
            output = self.output(demand, *self._foresight.setpoints(step, demand, output))
        return (plant or self.plant).solve(step, demand, output).with_output(output)


def _plant_of(case: Case, profiles: Profiles) -> OwnPlant:
    """Each solver takes long to import, and a run needs only one."""
    grid, settings, own = case.grid, case.scenario.grid, case.grid.generators
    if grid.dependence and not case.ders.from_grid:  # The scenario's own DERs have constant power.
        constant = np.zeros_like(grid.dependence.generators)
        grid = replace(grid, dependence=replace(grid.dependence, generators=constant))
    # The demand counts what generators inject beyond the reach of control as a negative load.
    if grid.phasing is None:
        from voltfed.grid.plants.balanced import BalancedPlant

        parts = (own.p_kw * ~is_der(own), own.q_kvar)
        fixed = [np.bincount(own.bus, part * case.ders.from_grid, len(grid.tree)) for part in parts]
        return BalancedPlant(grid, case.step_us, np.array(fixed, np.float64))

    own_loads = 0 if case.scenario.profiles.load else len(grid.loads.bus)
    terminals = Terminals(profiles.loads, case.ders.places, own_loads, len(own.bus) * case.ders.from_grid)
    if grid.feeder and settings.file:
        from voltfed.grid.plants.opendss.plant import OpenDssPlant

        return OpenDssPlant(grid, read_script(settings.file), terminals, settings.taps, case.step_us)
    from voltfed.grid.plants.by_phase import PhasePlant

    return PhasePlant(grid, terminals, case.step_us)
