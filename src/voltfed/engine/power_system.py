"""One step of the physical system: profiles, inverters and power flow."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from voltfed.arrays import Floats
from voltfed.engine.case import Case
from voltfed.grid.inverters import Output, dispatch
from voltfed.grid.plant import PowerFlow
from voltfed.grid.state import State
from voltfed.profiles import Demand
from voltfed.profiles.ders import is_der
from voltfed.scenario.fields import US_PER_S

Solve = Callable[[int, Demand, Output], tuple[Floats, float]]
"""From a step's loads and inverter output to voltages in pu and losses in kW."""


class PowerSystem:
    def __init__(self, case: Case) -> None:
        self.case = case
        self.profiles = case.load_profiles()
        grid, own = case.grid, case.grid.generators
        if grid.dependence and not case.ders.from_grid:  # The scenario's own DERs have constant power.
            constant = np.zeros_like(grid.dependence.generators)
            grid = replace(grid, dependence=replace(grid.dependence, generators=constant))
        self.power_flow = PowerFlow(grid)
        # The demand counts what generators inject beyond the reach of control as a negative load.
        fixed = (own.p_kw * ~is_der(own), own.q_kvar)
        self._fixed = np.array(
            [np.bincount(own.bus, part * case.ders.from_grid, len(grid.tree)) for part in fixed]
        )

    def solve(self, step: int, demand: Demand, output: Output) -> tuple[Floats, float]:
        time_s = step * self.case.step_us / US_PER_S
        generated = self._fixed + np.array([output.p_kw, output.q_kvar]) if self.case.grid.dependence else 0.0
        p_kw, q_kvar = output.p_kw - demand.load_kw, output.q_kvar - demand.load_kvar
        return self.power_flow.solve(p_kw, q_kvar, time_s, generated)

    def step(
        self, step: int, demand: Demand, q_kvar: Floats, curtail_kw: Floats, solve: Solve | None = None
    ) -> State:
        """Apply the setpoints within this step's limits, and solve, by default with our own power flow."""
        ders, power_factor = self.case.ders, self.case.scenario.ders.min_power_factor
        output = dispatch(
            ders.rating_kva,
            power_factor,
            demand.pv_kw,
            q_kvar,
            curtail_kw,
            ders.reserved_kvar,
            self.case.reactive_first,
        )
        voltage_pu, losses_kw = (solve or self.solve)(step, demand, output)
        return State(voltage_pu, *output, losses_kw)
