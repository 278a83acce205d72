"""The grid as controllers believe it: only the buses that need an agent, and perhaps wrong impedances."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from voltfed.arrays import Complexes, Floats, Indices, Mask
from voltfed.grid.model import Grid
from voltfed.grid.phases import Phasing
from voltfed.grid.tree import SLACK, Tree
from voltfed.profiles.all_ders import AllDers
from voltfed.randomness import stream

# A source ties its feeders together once it counts for this share of the longest path's impedance.
_WEAK_SOURCE_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Model:
    """A tree whose entry 0 is the slack, which stands for every source. Each other entry has an agent."""

    tree: Tree
    names: tuple[str, ...]
    bus: Indices
    """Each entry's bus in the grid."""
    phasing: Phasing | None
    der: Indices
    """Each DER's place among the grid's. A balanced model begins with each entry's PV, even if rated 0."""
    der_entry: Indices
    der_phases: tuple[str, ...]
    der_share: Complexes
    rating_kva: Floats
    cost: Floats
    weight: Floats
    has_reactive: Mask
    """These two are as in `Der`."""
    branch_rating_kva: Floats
    """A row per entry and a column per phase: the lowest rating between it and its parent."""
    branch_node: Indices
    """The grid's node below the branch that has that rating."""

    @classmethod
    def balanced(cls, tree: Tree, names: tuple[str, ...], rating_kva: Floats, cost: Floats) -> Self:
        """Of a grid whose every bus has an agent, and whose branches have no rating."""
        entries, column = np.arange(len(tree)), np.ones((len(tree), 1))
        ders = (
            entries,
            entries,
            ("",) * len(tree),
            column.astype(np.complex128),
            np.where(entries == SLACK, 0.0, rating_kva),
            cost,
            np.zeros(len(tree)),
            np.ones(len(tree), np.bool_),
        )
        return cls(tree, names, entries, None, *ders, np.inf * column, entries[:, np.newaxis])

    @property
    def phase_count(self) -> int:
        return 1 if self.phasing is None else 3

    def phases_at(self, entry: int) -> list[int]:
        return [0] if self.phasing is None else np.flatnonzero(self.phasing.present[entry]).tolist()

    @property
    def has_one_der_per_bus(self) -> bool:
        return self.phasing is None and len(self.der) == len(self.tree)

    def ders_at(self, entry: int) -> list[int]:
        return self._ders_by_entry[entry]

    @cached_property
    def _ders_by_entry(self) -> list[list[int]]:
        ders: list[list[int]] = [[] for _ in self.names]
        for der, entry in enumerate(self.der_entry.tolist()):
            ders[entry].append(der)
        return ders


def model_of(grid: Grid, ders: AllDers, error: float, seed: int) -> Model:
    """`error` is the share by which each impedance may be off."""
    tree, phasing = _with_errors(
        grid, stream(seed, "model error").uniform(-1, 1, (2, len(grid.tree))) * error + 1
    )
    kept, live = _buses_with_agents(grid, ders.bus[ders.rating_kva > 0])
    bus = np.concatenate([[SLACK], np.flatnonzero(kept)])
    skipped = np.flatnonzero(live & ~kept)
    tree, phasing = _reduced(tree, phasing, bus, skipped)
    names = tuple(grid.bus_names[one] for one in bus.tolist())
    rating_kva, node = (values[bus] for values in _weakest_branches(grid, skipped))
    chosen = np.flatnonzero(kept[ders.bus])
    entries = 1 + np.searchsorted(bus[1:], ders.bus[chosen])
    if phasing is None:
        chosen, entries = np.append(SLACK, chosen), np.append(SLACK, entries)
    phases = tuple(ders.phases[der] for der in chosen.tolist())
    shares = np.ones((len(chosen), 1), np.complex128)
    if phasing is not None:
        shares = np.array([phasing.shares(*one) for one in zip(entries, phases, strict=True)]).reshape(-1, 3)
    sizes = (ders.rating_kva[chosen], ders.cost[chosen], ders.weight[chosen], ders.has_reactive[chosen])
    return Model(tree, names, bus, phasing, chosen, entries, phases, shares, *sizes, rating_kva, node)


def _weakest_branches(grid: Grid, skipped: Indices) -> tuple[NDArray[Any], NDArray[Any]]:
    """One current flows from an agent's bus to the next, so the lowest rating on the way is the limit."""
    nodes = grid.nodes
    rating_kva = np.full((len(grid.tree), 1 if grid.phasing is None else 3), np.inf)
    node = np.zeros(rating_kva.shape, np.intp)
    node[nodes.bus, nodes.phase] = np.arange(len(nodes))
    if grid.branch_rating_kva is not None:
        rating_kva[nodes.bus, nodes.phase] = grid.branch_rating_kva[: len(nodes)]  # Ties come after these.
    for gone in skipped.tolist():
        for child in grid.tree.children[gone]:
            weaker = rating_kva[gone] < rating_kva[child]
            rating_kva[child, weaker], node[child, weaker] = rating_kva[gone, weaker], node[gone, weaker]
    return rating_kva, node


def _with_errors(grid: Grid, factors: Floats) -> tuple[Tree, Phasing | None]:
    tree, phasing = grid.tree, grid.phasing
    tree = replace(
        tree, r_pu_per_kw=tree.r_pu_per_kw * factors[0], x_pu_per_kvar=tree.x_pu_per_kvar * factors[1]
    )
    if phasing is None:
        return tree, None
    angle = np.angle(phasing.direction)
    turn = np.exp(1j * (angle[:, np.newaxis, :] - angle[:, :, np.newaxis]))
    plain, (r_factor, x_factor) = phasing.impedance / turn, factors[:, :, np.newaxis, np.newaxis]
    return tree, replace(phasing, impedance=(plain.real * r_factor + 1j * plain.imag * x_factor) * turn)


def _buses_with_agents(grid: Grid, equipped: Indices) -> tuple[Mask, Mask]:
    """Those buses, and the ones that lie on their paths to a source."""
    tree, phasing = grid.tree, grid.phasing
    is_source = tree.parent < 0
    needed = np.ones(len(tree), np.bool_) if phasing is None else phasing.watched.copy()
    needed[equipped] = True
    needed &= ~is_source
    live = tree.subtree_sums(needed.astype(float)) > 0
    below = np.flatnonzero(live & ~is_source)
    ways = np.bincount(tree.parent[below], minlength=len(tree))
    if phasing is not None:
        # Where a phase ends, no agent further on sees its voltage.
        ends = (phasing.present[tree.parent[below]] & ~phasing.present[below]).any(axis=1)
        needed[tree.parent[below[ends]]] = True
    size = np.hypot(tree.r_pu_per_kw, tree.x_pu_per_kvar)
    is_weak = size * ways > _WEAK_SOURCE_SHARE * tree.path_sums(size).max()
    return np.where(is_source, is_weak & (ways > 1), needed | (ways > 1)), live


def _reduced(
    tree: Tree, phasing: Phasing | None, bus: Indices, skipped: Indices
) -> tuple[Tree, Phasing | None]:
    """Keep these buses. The branch above each skipped one is put in series with those below it."""
    parent, scalars = tree.parent.copy(), np.column_stack([tree.r_pu_per_kw, tree.x_pu_per_kvar])
    if phasing is not None:
        phasing = replace(phasing, impedance=phasing.impedance.copy(), transfer=phasing.transfer.copy())
    for gone in skipped.tolist():
        children = tree.children[gone]
        parent[children] = parent[gone]
        scalars[children] += scalars[gone]
        if phasing is not None:
            onward = phasing.transfer[children]
            phasing.impedance[children] += onward @ phasing.impedance[gone] @ onward.conj().mT
            phasing.transfer[children] = onward @ phasing.transfer[gone]
    # The place after the last bus is where a parent of -1 points.
    entry_of = np.zeros(len(tree) + 1, np.intp)
    entry_of[bus[1:]] = np.arange(1, len(bus))
    parent, scalars = entry_of[parent[bus]], scalars[bus]
    parent[SLACK], scalars[SLACK] = -1, 0.0
    if phasing is not None:
        phasing = Phasing(*(values[bus] for values in vars(phasing).values()))
        phasing.impedance[SLACK] = 0.0
    return Tree(parent, *scalars.T.copy()), phasing
