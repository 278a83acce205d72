"""What every reader returns: a grid in power-grid-model's terms, before its topology is looked at."""

from collections.abc import Sequence
from dataclasses import dataclass

from voltfed.grid.model import Components, Shapes, Units

MAX_BUSES = 200_000


@dataclass(frozen=True, eq=False)
class RawGrid:
    """Elements keep the ids of `components`; so does the `bus` of loads and generators."""

    components: Components
    """node, source, line, transformer, link and shunt. All are present, though some may be empty."""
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


def listing(labels: Sequence[str], most: int = 5) -> str:
    """Join the first few labels, and count the rest."""
    rest = f" and {len(labels) - most} more" if len(labels) > most else ""
    return ", ".join(labels[:most]) + rest
