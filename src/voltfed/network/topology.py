"""Who can talk to whom."""

from dataclasses import dataclass
from functools import cached_property

from voltfed.control.controller import COORDINATOR
from voltfed.control.sites import Sites
from voltfed.errors import InputError
from voltfed.grid.model import Grid
from voltfed.grid.tree import SLACK
from voltfed.scenario.network import LinkChoice

Pair = tuple[int, int]


@dataclass(frozen=True, eq=False)
class AgentTopology:
    """A node has its bus's index, and a coordinator the one after the last bus. Not every bus has a node."""

    grid: Grid
    sites: Sites
    after_switching: bool = False
    """Then a scenario's entries may name agents and links that are gone."""

    @property
    def has_coordinator(self) -> bool:
        return self.sites.controller.talks_to == COORDINATOR

    @cached_property
    def names(self) -> tuple[str, ...]:
        return (*self.grid.bus_names, COORDINATOR) if self.has_coordinator else self.grid.bus_names

    @cached_property
    def buses(self) -> list[int]:
        """Those that have an agent."""
        return list(self.sites.controller.problem.model.bus[SLACK + 1 :].tolist())

    @cached_property
    def nodes(self) -> list[int]:
        return [*self.buses, len(self.grid.tree)] if self.has_coordinator else self.buses

    @cached_property
    def site_index(self) -> dict[int, int]:
        """Each node's place in the controllers' tree."""
        return {node: index for index, node in enumerate(self.nodes, start=SLACK + 1)}

    @cached_property
    def parents(self) -> dict[int, int]:
        """For each bus with an agent, the next such bus towards the slack, if there is one."""
        parents = self.sites.controller.problem.tree.parent[SLACK + 1 :].tolist()
        return {bus: self.buses[up - 1] for bus, up in zip(self.buses, parents, strict=True) if up != SLACK}

    @cached_property
    def neighbours(self) -> list[list[int]]:
        """For each node, in the order of its agent's slots."""
        neighbours: list[list[int]] = [[] for _ in self.names]
        for node, index in self.site_index.items():
            neighbours[node] = [self.nodes[other - 1] for other in self.sites.neighbours[index]]
        return neighbours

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
        if bus not in self.site_index:
            if self.after_switching:
                return None
            is_source = self.grid.tree.parent[bus] < 0
            cause = "is the slack bus, which has" if is_source else "has no DER, load or junction, and so"
            raise InputError(f"{where}: {name!r} {cause} no agent.")
        return bus

    def chosen_links(self, choice: LinkChoice, where: str) -> list[Pair]:
        """The links that a scenario's entry means, in both directions. One that names none means all."""
        if choice.between:
            first, second = (self.node(name, where) for name in choice.between)
            if first is None or second is None:
                return []
            if (first, second) in self.slots:
                return [(first, second), (second, first)]
            has_cable = first == self.parents.get(second) or second == self.parents.get(first)
            if not (has_cable or self.after_switching):
                raise InputError(f"{where}: {' and '.join(map(repr, choice.between))} are not neighbours.")
            return []
        names = (choice.bus,) if choice.bus else choice.island
        if names is None:
            return list(self.slots)
        inside = {self.node(name, where) for name in names}
        return [pair for pair in self.slots if (pair[0] in inside) != (pair[1] in inside)]
