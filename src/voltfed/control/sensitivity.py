"""X and R for tuning: from DERs' powers to nodes' voltages, by sweeps of the tree."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from voltfed.arrays import Complexes, Floats, Indices
from voltfed.control.model import Model
from voltfed.grid.tree import SLACK, Sensitivity, Tree

Entrywise = Callable[[Floats, Floats], Floats]
"""From the sizes of entries, and the hops that their two paths to the slack share, to new entries."""

_BLOCK_ENTRIES = 2_000_000
_MOST_ENTRIES_KEPT = 20_000_000


class Operator(Protocol):
    def __matmul__(self, vector: Floats, /) -> Floats: ...

    @property
    def T(self) -> "Operator": ...  # noqa: N802


@dataclass(frozen=True)
class _Products:
    forward: Callable[[Floats], Floats]
    backward: Callable[[Floats], Floats]

    def __matmul__(self, vector: Floats) -> Floats:
        return self.forward(vector)

    @property
    def T(self) -> Operator:  # noqa: N802
        return _Products(self.backward, self.forward)


class BalancedSensitivity(Sensitivity):
    """Symmetric and positive, with a node and a DER per entry of the tree."""

    @property
    def T(self) -> Operator:  # noqa: N802
        return self

    def entrywise(self, function: Entrywise) -> Operator:
        """An entry depends only on the last bus that two paths share, so any function of it is a sweep."""
        values = function(self.diagonal, self.tree.depth.astype(float))
        if values is self.diagonal:
            return self
        return BalancedSensitivity(self.tree, values - values[np.maximum(self.tree.parent, SLACK)])

    def between_ders(self, power: Floats) -> Floats:
        return self @ power

    def between_nodes(self, power: Floats) -> Floats:
        return self @ power


@dataclass(frozen=True, eq=False)
class SharedBusSensitivity(BalancedSensitivity):
    """Of a balanced grid on which DERs share buses. A vector with a power per bus is taken too."""

    der_entry: Indices

    def __matmul__(self, power: Floats) -> Floats:
        at_buses = np.bincount(self.der_entry[: len(power)], power, len(self.tree))
        return self.between_nodes(at_buses.astype(np.float64))

    @property
    def T(self) -> Operator:  # noqa: N802
        return _Products(lambda duals: self.between_nodes(duals)[self.der_entry], self.__matmul__)

    def entrywise(self, function: Entrywise) -> Operator:
        by_bus = BalancedSensitivity(self.tree, self.branch).entrywise(function)
        assert isinstance(by_bus, BalancedSensitivity)
        return replace(self, branch=by_bus.branch)

    def between_ders(self, power: Floats) -> Floats:
        return (self @ power)[self.der_entry]

    def between_nodes(self, power: Floats) -> Floats:
        return Sensitivity(self.tree, self.branch) @ power


@dataclass(frozen=True, eq=False)
class PhaseSensitivity:
    """Three nodes per entry of the tree, of which absent phases are 0. `Phasing` has the equations.

    The sensitivity is the real part, so `branch` is the impedance for R, and -j times it for X.
    """

    model: Model
    branch: Complexes
    transfer: Complexes
    imaginary_weight: float = 0.0
    """How much the square of an entry's imaginary part counts for in its size."""

    def __matmul__(self, power: Floats) -> Floats:
        return self._sweep(self._spread(power[:, np.newaxis]).conj()).real.ravel()

    @cached_property
    def T(self) -> Operator:  # noqa: N802
        reverse = replace(self, branch=self.branch.mT, transfer=self.transfer.conj())
        return _Products(lambda duals: self._gather(reverse._sweep(duals.reshape(-1, 3, 1))), self.__matmul__)

    @cached_property
    def path(self) -> Complexes:
        """For each entry, its voltages' response to its own powers."""
        path = self.branch.copy()
        for level in self._levels:
            onward = self.transfer[level]
            path[level] += onward @ path[self.model.tree.parent[level]] @ onward.conj().mT
        return path

    @cached_property
    def diagonal(self) -> Floats:
        return self._size(np.diagonal(self.path, axis1=1, axis2=2)).ravel()

    @cached_property
    def same_phase(self) -> "PhaseSensitivity":
        """Without the coupling between phases: symmetric, and positive semi-definite."""
        return replace(self, branch=(self._size(self.branch) * np.eye(3)).astype(np.complex128))

    def between_ders(self, power: Floats) -> Floats:
        """Multiply by the symmetric metric M among the DERs."""
        swept = self.same_phase._sweep(self._spread(power[:, np.newaxis]).conj())
        return self._gather(swept.conj())

    def between_nodes(self, power: Floats) -> Floats:
        """The same, as if every node had a DER."""
        return self.same_phase._sweep(power.reshape(-1, 3, 1)).real.ravel()

    def entrywise(self, function: Entrywise) -> Operator:
        """This takes time in proportion to nodes × DERs, a block of columns at a time."""

        def forward(power: Floats) -> Floats:
            return np.sum([function(x, hops) @ power[ders] for ders, x, hops in self._columns()], axis=0)  # type: ignore[no-any-return]

        def backward(duals: Floats) -> Floats:
            return np.concatenate([duals @ function(x, hops) for _, x, hops in self._columns()])

        return _Products(forward, backward)

    def _size(self, entries: Complexes) -> Floats:
        return np.hypot(entries.real, np.sqrt(self.imaginary_weight) * entries.imag)  # type: ignore[no-any-return]

    def _columns(self) -> Iterator[tuple[slice, Floats, Floats]]:
        nodes, ders = 3 * len(self.model.tree), len(self.model.der)
        return iter(self._kept_columns) if nodes * ders <= _MOST_ENTRIES_KEPT else self._fresh_columns()

    @cached_property
    def _kept_columns(self) -> list[tuple[slice, Floats, Floats]]:
        return list(self._fresh_columns())

    def _fresh_columns(self) -> Iterator[tuple[slice, Floats, Floats]]:
        model = self.model
        count, width = len(model.der), max(_BLOCK_ENTRIES // (3 * len(model.tree)), 1)
        for first in range(0, count, width):
            ders = slice(first, min(first + width, count))
            swept = self._sweep(self._spread(np.eye(count, ders.stop - first, -first)).conj())
            hops = np.column_stack([_shared_hops(model.tree, entry) for entry in model.der_entry[ders]])
            yield ders, self._size(swept).reshape(-1, ders.stop - first), np.repeat(hops, 3, axis=0)

    @cached_property
    def _levels(self) -> list[Indices]:
        depth = self.model.tree.depth
        return np.split(np.argsort(depth, kind="stable"), np.cumsum(np.bincount(depth))[:-1])[1:]

    def _spread(self, power: Floats) -> Complexes:
        at_nodes = np.zeros((len(self.model.tree), 3, power.shape[1]), np.complex128)
        np.add.at(
            at_nodes, self.model.der_entry, self.model.der_share[:, :, np.newaxis] * power[:, np.newaxis]
        )
        return at_nodes

    def _gather(self, prices: Complexes) -> Floats:
        return (self.model.der_share.conj() * prices[self.model.der_entry, :, 0]).real.sum(axis=1)  # type: ignore[no-any-return]

    def _sweep(self, injected: Floats | Complexes) -> Complexes:
        """Up and down, for columns of three numbers per entry."""
        parent, below = self.model.tree.parent, injected.astype(np.complex128)
        for level in reversed(self._levels):
            np.add.at(below, parent[level], self.transfer[level].conj().mT @ below[level])
        change = self.branch @ below
        for level in self._levels:
            change[level] += self.transfer[level] @ change[parent[level]]
        return change


def _shared_hops(tree: Tree, entry: int) -> Floats:
    places = np.arange(len(tree))
    return tree.path_sums(((places > SLACK) & (places <= entry) & (entry < tree.subtree_end)).astype(float))
