"""The one use of power-grid-model's private interface.

Its public methods describe their arrays to its C interface anew in each call, which on a hundred buses takes
ten times as long as the solve. This makes the same two calls, with descriptions that are kept. Run
tests/grid/test_solver.py with a new version of the library before raising its bound in pyproject.toml.
"""

from collections.abc import Callable
from ctypes import ArgumentError
from typing import Any

from power_grid_model import CalculationMethod, DatasetType, PowerGridModel

OTHER_INTERNALS = (ImportError, AttributeError, TypeError, ArgumentError)
"""What either function raises with a version of the library whose private interface differs."""


def solver_in_place(
    model: PowerGridModel, update: dict[Any, Any], results: dict[Any, Any], options: dict[str, Any]
) -> Callable[[], bool]:
    """Return a function that applies `update`, solves into `results`, and says whether that went well."""
    from power_grid_model._core.data_handling import prepare_output_view, prepare_update_view
    from power_grid_model._core.enum import CalculationType
    from power_grid_model._core.power_grid_core import ConstDatasetPtr, get_power_grid_core

    output_type = DatasetType.sym_output if options["symmetric"] else DatasetType.asym_output
    given, taken = prepare_update_view(update), prepare_output_view(results, output_type)
    settings = model._options(
        calculation_type=CalculationType.power_flow,
        calculation_method=CalculationMethod.iterative_current,
        **options,
    )
    no_batch = ConstDatasetPtr()

    def solve() -> bool:
        core = get_power_grid_core()
        core.update_model(model._model, given.get_dataset_ptr())
        if core.error_code():
            return False
        core.calculate(model._model, settings.opt, taken.get_dataset_ptr(), no_batch)
        return not core.error_code()

    return solve
