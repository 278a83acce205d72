"""Balanced AC power flow, with power-grid-model."""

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
from voltfed.errors import VoltfedError
from voltfed.grid.model import Grid

_W_PER_KW = 1000.0
_TOLERANCE_PU = 1e-9
_NO_SOLUTION = (IterationDiverge, SparseMatrixError)
_LOAD_TYPES = (LoadGenType.const_power, LoadGenType.const_current, LoadGenType.const_impedance)


class PowerFlow:
    """Solves the grid for an injection at each bus."""

    def __init__(self, grid: Grid) -> None:
        self._dependence, self._shunt_kw = grid.dependence, grid.shunt_kw
        bus_count, types = len(grid.bus_names), _LOAD_TYPES if grid.dependence else _LOAD_TYPES[:1]
        injections = initialize_array(DatasetType.input, ComponentType.sym_gen, len(types) * bus_count)
        first_free_id = 1 + max(int(rows["id"].max(initial=0)) for rows in grid.components.values())
        injections["id"] = first_free_id + np.arange(len(injections))
        injections["node"] = np.tile(np.arange(bus_count), len(types))
        injections["status"] = 1
        injections["type"] = np.repeat(types, bus_count)
        injections["p_specified"] = injections["q_specified"] = 0.0
        components = {ComponentType(name): rows for name, rows in grid.components.items()}
        self._model = PowerGridModel(components | {ComponentType.sym_gen: injections})

    def solve(
        self, p_kw: Floats, q_kvar: Floats, time_s: float, generated: Floats | float = 0.0
    ) -> tuple[Floats, float]:
        """Return each bus's voltage in pu, and the losses of all branches in kW.

        The injections are those at 1 pu. `generated`, a row of kW and one of kvar, is the generators' part of
        them. It matters only where power depends on the voltage.
        """
        p_by_type, q_by_type = p_kw, q_kvar
        if self._dependence:
            total = np.array([p_kw, q_kvar])
            dependent = self._dependence.loads * (total - generated) + self._dependence.generators * generated
            p_by_type, q_by_type = np.hstack([total - dependent.sum(axis=0), *dependent])
        update = {"p_specified": p_by_type * _W_PER_KW, "q_specified": q_by_type * _W_PER_KW}
        self._model.update(update_data={ComponentType.sym_gen: update})
        try:
            return self._calculate(CalculationMethod.iterative_current)
        except _NO_SOLUTION:
            pass  # The fixed-point method is the faster one, but gives up sooner near voltage collapse.
        try:
            return self._calculate(CalculationMethod.newton_raphson)
        except _NO_SOLUTION as error:
            raise VoltfedError(
                f"The power flow diverged at {time_s:g} s, with a net injection of {p_kw.sum():.4g} kW and "
                f"{q_kvar.sum():.4g} kvar: {str(error).splitlines()[0]}"
            ) from None

    def _calculate(self, method: CalculationMethod) -> tuple[Floats, float]:
        nodes = self._model.calculate_power_flow(
            calculation_method=method,
            error_tolerance=_TOLERANCE_PU,
            max_iterations=30,
            output_component_types={ComponentType.node: ["u_pu", "p"]},
        )[ComponentType.node]
        consumed_kw = 0.0 if self._shunt_kw is None else float(self._shunt_kw @ nodes["u_pu"] ** 2)
        return nodes["u_pu"], float(nodes["p"].sum()) / _W_PER_KW - consumed_kw
