"""What every reader returns: a grid in power-grid-model's terms, before its topology is looked at."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray
from power_grid_model import ComponentType, DatasetType, initialize_array

from voltfed.errors import InputError
from voltfed.grid.model import Components, Shapes, Units

MAX_BUSES = 200_000
NETWORK_KINDS = ("node", "source", "line", "transformer", "link", "shunt")


@dataclass(frozen=True, eq=False)
class RawGrid:
    """Elements keep the ids of `components`; so does the `bus` of loads and generators."""

    components: Components
    """An array for each of `NETWORK_KINDS`, though some may be empty."""
    names: dict[int, str]
    """The names of the elements that have one."""
    numbers: dict[int, int]
    """The number by which the user knows each element, where that is not its id."""
    coordinates: dict[int, tuple[float, float]]
    loads: Units
    generators: Units
    shapes: Shapes
    notes: tuple[str, ...]

    def label(self, kind: str, element: int) -> str:
        """How a message refers to an element."""
        if element in self.names:
            return f"{kind} {self.names[element]!r}"
        return f"{kind} {self.numbers.get(element, element)}"


def network_of(dataset: Mapping[Any, Any]) -> Components:
    """Pick a raw grid's components from a power-grid-model dataset."""
    return {kind: dataset.get(kind, new_array(kind, 0)) for kind in NETWORK_KINDS}


def new_array(kind: str, count: int, **attributes: object) -> NDArray[Any]:
    array: NDArray[Any] = initialize_array(DatasetType.input, ComponentType(kind), count)
    for name, values in attributes.items():
        array[name] = values
    return array


def check_size(buses: int) -> None:
    if buses > MAX_BUSES:
        raise InputError(f"the grid has {buses:,} buses, and the limit is {MAX_BUSES:,}.")
