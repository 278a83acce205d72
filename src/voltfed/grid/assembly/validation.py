"""Check a raw grid's values with power-grid-model's validator, and report them in the user's names."""

import warnings
from typing import Any

from power_grid_model.validation import validate_input_data
from power_grid_model.validation.errors import SameValueError, TwoValuesZeroError

from voltfed.errors import InputError, listing
from voltfed.grid.formats.raw import RawGrid

# Lines without impedance, and branches from a bus to itself, never reach the solver.
_RESOLVED_BY_MERGING = (SameValueError, TwoValuesZeroError)


def validate(raw: RawGrid) -> None:
    dataset: dict[Any, Any] = {kind: array for kind, array in raw.components.items() if len(array)}
    with warnings.catch_warnings(action="ignore"):
        errors = validate_input_data(dataset, symmetric=True) or []
    for error in errors:
        if not isinstance(error, _RESOLVED_BY_MERGING):
            places = [
                place if isinstance(place, tuple) else (error.component, place) for place in error.ids or []
            ]
            labels = [raw.label(str(getattr(kind, "value", kind)), int(element)) for kind, element in places]
            raise InputError(f"{listing(labels)}: in power-grid-model's terms, {error}")
    if (raw.components["line"]["r1"] < 0).any():
        lines = raw.components["line"]
        labels = [raw.label("line", line) for line in lines["id"][lines["r1"] < 0].tolist()]
        raise InputError(f"the length or the resistance is negative for {listing(labels)}.")
