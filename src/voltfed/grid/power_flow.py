"""Balanced AC power flow, with power-grid-model."""

from typing import Any

import numpy as np
from power_grid_model import (
    CalculationMethod,
    ComponentType,
    DatasetType,
    LoadGenType,
    PowerGridModel,
    initialize_array,
)
from power_grid_model.errors import IterationDiverge, SparseMatrixError

from voltfed.arrays import Floats
from voltfed.grid.flows import Gauges
from voltfed.grid.inverters import Output
from voltfed.grid.model import Grid
from voltfed.grid.plant import Demand, OwnPlant, Solution, divergence
from voltfed.grid.state import NOTHING

W_PER_KW = 1000.0
_TOLERANCE_PU = 1e-9
NO_SOLUTION = (IterationDiverge, SparseMatrixError)
_LOAD_TYPES = (LoadGenType.const_power, LoadGenType.const_current, LoadGenType.const_impedance)


class BalancedPlant(OwnPlant):
    def __init__(self, grid: Grid, step_us: int, fixed: Floats | float = 0.0) -> None:
        """`fixed`, a row of kW and one of kvar, is what generators inject as a part of the demand's loads."""
        self._step_us, self._fixed = step_us, fixed
        self._dependence, self._shunt_kw, self._ends = grid.dependence, grid.shunt_kw, grid.ends
        self._gauges = grid.ends and Gauges(grid.ends.node, grid.ends.weight, len(grid.tree))
        self._by_power = np.flatnonzero(grid.ends.by_power if grid.ends else [])
        self._model = model_with_injections(grid, ComponentType.sym_gen)
        self._last: tuple[bytes, Solution] | None = None

    def solve(self, step: int, demand: Demand, output: Output) -> Solution:
        p_kw, q_kvar = output.p_kw - demand.load_kw, output.q_kvar - demand.load_kvar
        if self._dependence:
            total, generated = np.array([p_kw, q_kvar]), self._fixed + np.array([output.p_kw, output.q_kvar])
            dependent = self._dependence.loads * (total - generated) + self._dependence.generators * generated
            p_kw, q_kvar = np.hstack([total - dependent.sum(axis=0), *dependent])
        # Profiles are often held for several steps, and the solver always starts afresh.
        injections = p_kw.tobytes() + q_kvar.tobytes()
        if self._last and self._last[0] == injections:
            return self._last[1]
        update = {"p_specified": p_kw * W_PER_KW, "q_specified": q_kvar * W_PER_KW}
        self._model.update(update_data={ComponentType.sym_gen: update})
        try:
            nodes = calculate(self._model, {ComponentType.node: ["u_pu", "u_angle", "p"]})[ComponentType.node]
        except NO_SOLUTION as error:
            raise divergence(step * self._step_us, demand, output, str(error)) from None
        consumed_kw = 0.0 if self._shunt_kw is None else float(self._shunt_kw @ nodes["u_pu"] ** 2)
        losses_kw = float(nodes["p"].sum()) / W_PER_KW - consumed_kw
        self._last = (
            injections,
            Solution(nodes["u_pu"], losses_kw, self._flow(nodes["u_pu"], nodes["u_angle"])),
        )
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


def model_with_injections(grid: Grid, kind: ComponentType) -> PowerGridModel:
    """A generator on each bus, or one for each way in which power may depend on the voltage."""
    bus_count, types = len(grid.bus_names), _LOAD_TYPES if grid.dependence else _LOAD_TYPES[:1]
    injections = initialize_array(DatasetType.input, kind, len(types) * bus_count)
    first_free_id = 1 + max(int(rows["id"].max(initial=0)) for rows in grid.components.values())
    injections["id"] = first_free_id + np.arange(len(injections))
    injections["node"] = np.tile(np.arange(bus_count), len(types))
    injections["status"] = 1
    injections["type"] = np.repeat(types, bus_count)
    injections["p_specified"] = injections["q_specified"] = 0.0
    components = {ComponentType(name): rows for name, rows in grid.components.items()}
    return PowerGridModel(components | {kind: injections})


def calculate(model: PowerGridModel, wanted: dict[Any, Any], symmetric: bool = True) -> dict[Any, Any]:
    """The fixed-point method is the faster one, but gives up sooner near voltage collapse."""

    def by(method: CalculationMethod) -> dict[Any, Any]:
        return model.calculate_power_flow(
            symmetric=symmetric,
            calculation_method=method,
            error_tolerance=_TOLERANCE_PU,
            max_iterations=30,
            output_component_types=wanted,
        )

    try:
        return by(CalculationMethod.iterative_current)
    except NO_SOLUTION:
        return by(CalculationMethod.newton_raphson)
