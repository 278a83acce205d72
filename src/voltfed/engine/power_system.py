"""One step of the physical system: profiles, inverters and power flow."""

from collections.abc import Callable

from voltfed.arrays import Floats
from voltfed.engine.case import Case
from voltfed.grid.inverters import Output, dispatch
from voltfed.grid.plant import PowerFlow
from voltfed.grid.state import State
from voltfed.profiles import Demand, load_profiles
from voltfed.scenario.fields import US_PER_S

Solve = Callable[[int, Demand, Output], tuple[Floats, float]]
"""From a step's loads and inverter output to voltages in pu and losses in kW."""


class PowerSystem:
    def __init__(self, case: Case) -> None:
        scenario = case.scenario
        self.case = case
        self.profiles = load_profiles(scenario.profiles, scenario.time, case.grid, case.ders, scenario.seed)
        self.power_flow = PowerFlow(case.grid)

    def solve(self, step: int, demand: Demand, output: Output) -> tuple[Floats, float]:
        time_s = step * self.case.step_us / US_PER_S
        return self.power_flow.solve(output.p_kw - demand.load_kw, output.q_kvar - demand.load_kvar, time_s)

    def step(
        self, step: int, demand: Demand, q_kvar: Floats, curtail_kw: Floats, solve: Solve | None = None
    ) -> State:
        """Apply the setpoints within this step's limits, and solve, by default with our own power flow."""
        power_factor = self.case.scenario.ders.min_power_factor
        output = dispatch(self.case.ders.rating_kva, power_factor, demand.pv_kw, q_kvar, curtail_kw)
        voltage_pu, losses_kw = (solve or self.solve)(step, demand, output)
        return State(voltage_pu, *output, losses_kw)
