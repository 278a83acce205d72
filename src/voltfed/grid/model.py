"""A grid as voltfed holds it, whatever it was read from."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from voltfed.arrays import Floats
from voltfed.errors import InputError, suggestion
from voltfed.grid.tree import Tree


@dataclass(frozen=True, eq=False)
class Grid:
    """A radial grid. Buses that are joined without impedance have become one."""

    bus_names: tuple[str, ...]
    """Unique, in the tree's order, and never "time"."""
    aliases: dict[str, int]
    """The names of the buses that were merged into another, and its index."""
    tree: Tree
    rated_kv: Floats
    positions: Floats
    """An (x, y) row per bus, for drawing."""
    components: dict[str, NDArray[Any]]
    """power-grid-model input without loads and generators. A node's id is its bus's index."""
    notes: tuple[str, ...]
    """What the import left out or changed, for the user to read."""

    def index(self, name: str, where: str) -> int:
        """Return the index of the bus with this name. `where` is the key or cell that gave the name."""
        known = {name: bus for bus, name in enumerate(self.bus_names)} | self.aliases
        if name not in known:
            raise InputError(f"{where}: the grid has no bus {name!r}.{suggestion(name, known)}")
        return known[name]
