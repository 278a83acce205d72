"""power-grid-model, set up to solve one grid again and again for other injections."""

import warnings
from collections.abc import Callable
from importlib.metadata import version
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
from voltfed.grid.model import Grid
from voltfed.grid.plants.in_place import OTHER_INTERNALS, solver_in_place

W_PER_KW = 1000.0
NO_SOLUTION = (IterationDiverge, SparseMatrixError)
OPTIONS: dict[str, Any] = {"error_tolerance": 1e-9, "max_iterations": 30}
_LOAD_TYPES = (LoadGenType.const_power, LoadGenType.const_current, LoadGenType.const_impedance)

Dataset = dict[Any, Any]


class Solver:
    def __init__(self, grid: Grid, wanted: Dataset, symmetric: bool) -> None:
        """`wanted` lists the attributes to give for each kind of component."""
        kind = ComponentType.sym_gen if symmetric else ComponentType.asym_gen
        self._model, self._wanted = model_with_injections(grid, kind), wanted
        self._options: dict[str, Any] = OPTIONS | {"symmetric": symmetric}
        count = self._model.all_component_count[kind]
        self._p_w, self._q_var = np.zeros((2, count) if symmetric else (2, count, 3))
        self._update: Dataset = {kind: {"p_specified": self._p_w, "q_specified": self._q_var}}
        self._results: Dataset = {}
        self._solve_in_place: Callable[[], bool] | None = None

    def solve(self, p_kw: Floats, q_kvar: Floats) -> Dataset:
        """Return the results, which the next call overwrites, or raise one of `NO_SOLUTION`."""
        np.multiply(p_kw, W_PER_KW, out=self._p_w)
        np.multiply(q_kvar, W_PER_KW, out=self._q_var)
        try:
            if self._solve_in_place and self._solve_in_place():
                return self._results
        except OTHER_INTERNALS as error:
            self._fall_back(error)
        self._model.update(update_data=self._update)
        # The fixed-point method is the faster one, but gives up sooner near voltage collapse.
        try:
            results = self._calculate(CalculationMethod.iterative_current)
        except NO_SOLUTION:
            results = self._calculate(CalculationMethod.newton_raphson)
        if not self._results:
            self._results = results
            try:
                self._solve_in_place = solver_in_place(self._model, self._update, results, self._options)
            except OTHER_INTERNALS as error:
                self._fall_back(error)
        return results

    def _fall_back(self, error: Exception) -> None:
        self._solve_in_place = None
        warnings.warn(
            f"power-grid-model {version('power-grid-model')} has other internals than voltfed knows "
            f"({error!r}). Results are the same, but a small grid's power flow takes ten times as long.",
            stacklevel=2,
        )

    def _calculate(self, method: CalculationMethod) -> Dataset:
        results: Dataset = self._model.calculate_power_flow(
            calculation_method=method, output_component_types=self._wanted, **self._options
        )
        return results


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
