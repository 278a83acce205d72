"""Who can talk to whom."""

from dataclasses import dataclass
from functools import cached_property

from voltfed.errors import InputError
from voltfed.grid.model import Grid
from voltfed.grid.tree import SLACK
from voltfed.scenario.network import LinkChoice

COORDINATOR = "coordinator"
Pair = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Topology:
    """Nodes have their buses' indices. A coordinator comes last, and is then everyone's only neighbour."""

    grid: Grid
    has_coordinator: bool

    @cached_property
    def names(self) -> tuple[str, ...]:
        return (*self.grid.bus_names, COORDINATOR) if self.has_coordinator else self.grid.bus_names

    @property
    def nodes(self) -> range:
        return range(SLACK + 1, len(self.names))

    @cached_property
    def neighbours(self) -> list[list[int]]:
        """For each node, its parent if that has an agent, and then its children."""
        tree = self.grid.tree
        buses = list(range(SLACK + 1, len(tree)))
        if self.has_coordinator:
            return [[], *([len(tree)] for _ in buses), buses]
        parents = tree.parent.tolist()
        return [[], *([parents[bus]] * (parents[bus] != SLACK) + tree.children[bus] for bus in buses)]

    @cached_property
    def slots(self) -> dict[Pair, int]:
        """For each (sender, receiver), the sender's place among the receiver's neighbours."""
        return {
            (sender, receiver): slot
            for receiver, senders in enumerate(self.neighbours)
            for slot, sender in enumerate(senders)
        }

    def node(self, name: str, where: str) -> int | None:
        """Return None for the coordinator of a controller that has none, so that kinds can be compared."""
        if name == COORDINATOR and name not in self.grid.bus_names:
            return len(self.grid.bus_names) if self.has_coordinator else None
        bus = self.grid.index(name, where)
        if bus == SLACK:
            raise InputError(f"{where}: {name!r} is the slack bus, which has no agent.")
        return bus

    def chosen_links(self, choice: LinkChoice, where: str) -> list[Pair]:
        """The links that a scenario's entry means, in both directions. One that names none means all."""
        if choice.between:
            first, second = (self.node(name, where) for name in choice.between)
            if first is None or second is None:
                return []
            if (first, second) in self.slots:
                return [(first, second), (second, first)]
            parent = self.grid.tree.parent
            if first == second or (first != parent[second] and second != parent[first]):
                raise InputError(f"{where}: {' and '.join(map(repr, choice.between))} are not neighbours.")
            return []
        names = (choice.bus,) if choice.bus else choice.island
        if names is None:
            return list(self.slots)
        inside = {self.node(name, where) for name in names}
        return [pair for pair in self.slots if (pair[0] in inside) != (pair[1] in inside)]
