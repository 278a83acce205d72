"""AC power flow by phase, with power-grid-model."""

import numpy as np
from power_grid_model import ComponentType

from voltfed.arrays import Complexes, Floats
from voltfed.grid.flows import Gauges, Unbalance
from voltfed.grid.model import BRANCH_KINDS, Grid
from voltfed.grid.phases import CONNECTIONS, PHASES
from voltfed.grid.plants.interface import Demand, OwnPlant, Solution, Terminals, divergence
from voltfed.grid.plants.solver import NO_SOLUTION, W_PER_KW, Dataset, Solver
from voltfed.grid.state import NOTHING, Output

# A unit between two phases divides its power by their voltages. Each pass gains more than a digit.
_PASSES_FOR_PAIRS = 4


class PhasePlant(OwnPlant):
    """The solver knows only units from a phase to earth, so each unit is split into those."""

    def __init__(self, grid: Grid, terminals: Terminals, step_us: int) -> None:
        assert grid.phasing is not None
        self._grid, self._step_us = grid, step_us
        self._generated_from = len(terminals.loads) - terminals.own_generators
        units = terminals.loads.joined(terminals.ders)
        phases = [[PHASES.index(phase) for phase in CONNECTIONS[one]] for one in units.connection.tolist()]
        counts = np.array([len(own) for own in phases], np.intp)
        self._unit = np.repeat(np.arange(len(units)), counts)
        self._node = 3 * units.bus[self._unit] + np.array([one for own in phases for one in own], np.intp)
        self._even_shares = (1 / counts[self._unit]).astype(np.complex128)
        self._pairs = np.flatnonzero(counts[self._unit] == 2).reshape(-1, 2)
        self._directions = grid.phasing.direction.ravel()
        self._kinds = [ComponentType(kind) for kind in BRANCH_KINDS if kind in grid.components]
        wanted = {ComponentType.node: ["u_pu", "u_angle", "p"]}
        wanted |= {kind: ["p_from", "q_from", "p_to", "q_to"] for kind in self._kinds}
        self._solver = Solver(grid, wanted, symmetric=False)
        self._gauges = grid.phase_ends and Gauges(
            grid.phase_ends.node, grid.phase_ends.weight, grid.flow_nodes
        )
        self._unbalance = Unbalance(grid.nodes)
        self._is_added = np.zeros(len(self._unit), np.bool_)

    def note_added(self, added: Floats | None) -> None:
        self._is_added = np.isin(self._unit, [] if added is None else np.flatnonzero(added.any(axis=0)))

    def solve(self, step: int, demand: Demand, output: Output) -> Solution:
        injected_kva = np.append(-demand.load_kw - 1j * demand.load_kvar, output.p_kw + 1j * output.q_kvar)
        voltages = self._directions
        for _ in range(_PASSES_FOR_PAIRS if len(self._pairs) else 1):
            shares, pairs = self._even_shares.copy(), voltages[self._node[self._pairs]]
            shares[self._pairs] = pairs / (pairs - pairs[:, ::-1])
            try:
                solved = self._solver.solve(*self._injections(injected_kva[self._unit] * shares))
            except NO_SOLUTION as error:
                raise divergence(step * self._step_us, demand, output, str(error)) from None
            nodes = solved[ComponentType.node]
            voltages = (nodes["u_pu"] * np.exp(1j * nodes["u_angle"])).ravel()
        shunt_kw = self._grid.shunt_kw
        consumed_kw = 0.0 if shunt_kw is None else float((shunt_kw * (nodes["u_pu"] ** 2).mean(axis=1)).sum())
        losses_kw = float(nodes["p"].sum()) / W_PER_KW - consumed_kw
        unbalance = self._unbalance.highest_percent(voltages)
        return Solution(nodes["u_pu"].flatten(), losses_kw, self._flow(solved, voltages), unbalance)

    def _injections(self, parts_kva: Complexes) -> Floats:
        """The kW and the kvar of the solver's generators."""

        def at_nodes(parts: Complexes) -> Floats:
            sums = [np.bincount(self._node, one, len(self._directions)) for one in (parts.real, parts.imag)]
            return np.array(sums, np.float64).reshape(2, -1, 3)

        power = at_nodes(parts_kva)
        if dependence := self._grid.dependence:
            generated = at_nodes(parts_kva * (self._unit >= self._generated_from))
            dependent = dependence.loads[..., np.newaxis] * (
                power - generated - at_nodes(parts_kva * self._is_added)
            )
            dependent += dependence.generators[..., np.newaxis] * generated
            power = np.hstack([power - dependent.sum(axis=0), *dependent])
        return power

    def _flow(self, solved: Dataset, voltages: Complexes) -> Floats:
        if not ((ends := self._grid.phase_ends) and self._gauges):
            return NOTHING
        branches = [solved[kind] for kind in self._kinds]
        power_va = np.concatenate(
            [one[f"p_{end}"] + 1j * one[f"q_{end}"] for end in ("from", "to") for one in branches]
        )
        at_ends = voltages[ends.at_node]
        at_ends[ends.by_power] /= np.abs(at_ends[ends.by_power])
        currents = (power_va.ravel()[ends.entry] / at_ends).conj() / (W_PER_KW * ends.rating_kva)
        return self._gauges.flow(currents, voltages)
