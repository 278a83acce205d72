"""Balanced AC power flow, with power-grid-model."""

import numpy as np
from power_grid_model import ComponentType

from voltfed.arrays import Floats
from voltfed.grid.flows import Gauges
from voltfed.grid.model import Grid
from voltfed.grid.plants.interface import Demand, OwnPlant, Solution, divergence
from voltfed.grid.plants.solver import NO_SOLUTION, W_PER_KW, Solver
from voltfed.grid.state import NOTHING, Output


class BalancedPlant(OwnPlant):
    def __init__(self, grid: Grid, step_us: int, fixed: Floats | float = 0.0) -> None:
        """`fixed`, a row of kW and one of kvar, is what generators inject as a part of the demand's loads."""
        self._step_us, self._fixed = step_us, fixed
        self._dependence, self._shunt_kw, self._ends = grid.dependence, grid.shunt_kw, grid.ends
        self._gauges = grid.ends and Gauges(grid.ends.node, grid.ends.weight, grid.flow_nodes)
        self._by_power = np.flatnonzero(grid.ends.by_power if grid.ends else [])
        self._solver = Solver(grid, {ComponentType.node: ["u_pu", "u_angle", "p"]}, symmetric=True)
        self._last: tuple[bytes, Solution] | None = None
        self._added: Floats | float = 0.0

    def note_added(self, added: Floats | None) -> None:
        self._added = 0.0 if added is None else added

    def solve(self, step: int, demand: Demand, output: Output) -> Solution:
        p_kw, q_kvar = output.p_kw - demand.load_kw, output.q_kvar - demand.load_kvar
        if self._dependence:
            total, generated = np.array([p_kw, q_kvar]), self._fixed + np.array([output.p_kw, output.q_kvar])
            loaded = total - generated + self._added
            dependent = self._dependence.loads * loaded + self._dependence.generators * generated
            p_kw, q_kvar = np.hstack([total - dependent.sum(axis=0), *dependent])
        # Profiles are often held for several steps, and the solver always starts afresh.
        injections = p_kw.tobytes() + q_kvar.tobytes()
        if self._last and self._last[0] == injections:
            return self._last[1]
        try:
            nodes = self._solver.solve(p_kw, q_kvar)[ComponentType.node]
        except NO_SOLUTION as error:
            raise divergence(step * self._step_us, demand, output, str(error)) from None
        voltage_pu = nodes["u_pu"].copy()
        consumed_kw = 0.0 if self._shunt_kw is None else float(self._shunt_kw @ voltage_pu**2)
        losses_kw = float(nodes["p"].sum()) / W_PER_KW - consumed_kw
        self._last = injections, Solution(voltage_pu, losses_kw, self._flow(voltage_pu, nodes["u_angle"]))
        return self._last[1]

    def _flow(self, size_pu: Floats, angle: Floats) -> Floats:
        """From the voltages, which is quicker than asking the solver for the branches' results."""
        if not (self._ends and self._gauges):
            return NOTHING
        ends, voltages = self._ends, size_pu * np.exp(1j * angle)
        currents = ends.own * voltages[ends.bus] + ends.mutual * voltages[ends.other_bus]
        if self._by_power.size:
            currents[self._by_power] *= size_pu[ends.bus[self._by_power]]
        return self._gauges.flow(currents, voltages)
