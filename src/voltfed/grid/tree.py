"""A grid as a tree per source, and its voltage sensitivities without a dense matrix."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from voltfed.arrays import Floats, Indices, Mask

SLACK = 0


@dataclass(frozen=True, eq=False)
class Tree:
    """Buses in depth-first order, so that each subtree is a run of indices.

    Each source's bus is a root, with parent -1, and bus 0 is the first. The impedances are those of the
    branch from each bus to its parent: r/(1000·kV²) and x/(1000·kV²) for ohms. They are positive.
    A root has those of its source, which are 0 if that is ideal.
    """

    parent: Indices
    r_pu_per_kw: Floats
    x_pu_per_kvar: Floats

    def __len__(self) -> int:
        return len(self.parent)

    @cached_property
    def roots(self) -> Indices:
        return np.flatnonzero(self.parent < 0)

    @cached_property
    def is_slack(self) -> Mask:
        """The roots whose source is ideal, so that no injection moves their voltage."""
        ideal: Mask = (self.parent < 0) & (self.r_pu_per_kw == 0) & (self.x_pu_per_kvar == 0)
        return ideal

    @cached_property
    def children(self) -> list[list[int]]:
        children: list[list[int]] = [[] for _ in self.parent]
        for bus, parent in enumerate(self.parent.tolist()):
            if parent >= 0:
                children[parent].append(bus)
        return children

    @cached_property
    def subtree_end(self) -> Indices:
        """The subtree of bus i is `range(i, subtree_end[i])`."""
        end = np.arange(1, len(self) + 1)
        for bus in np.flatnonzero(self.parent >= 0)[::-1]:
            end[self.parent[bus]] = max(end[self.parent[bus]], end[bus])
        return end

    @cached_property
    def depth(self) -> Indices:
        """Branches between each bus and its root."""
        return self.path_sums(np.ones(len(self))).astype(np.intp) - 1

    @property
    def feeders(self) -> list[range]:
        """Parts that do not interact: each branch that leaves a slack, or all that a weak source feeds."""
        heads = (self.children[root] if self.is_slack[root] else [root] for root in self.roots.tolist())
        return [range(head, self.subtree_end[head]) for group in heads for head in group]

    def subtree_sums(self, values: Floats) -> Floats:
        """For each bus, the sum of the values at it and below it."""
        running = np.concatenate(([0.0], np.cumsum(values)))
        return running[self.subtree_end] - running[:-1]

    def path_sums(self, values: Floats) -> Floats:
        """For each bus, the sum of the values at it and above it."""
        leaving = np.bincount(self.subtree_end, weights=values, minlength=len(self) + 1)
        return np.cumsum(values - leaving[:-1])


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """X or R of the linearised DistFlow model (Baran and Wu 1989), in pu per kvar or kW.

    Entry (i, j) is the sum of `branch` over the branches that the paths of i and j to their source share.
    """

    tree: Tree
    branch: Floats

    def __matmul__(self, injection: Floats) -> Floats:
        return self.tree.path_sums(self.branch * self.tree.subtree_sums(injection))

    @cached_property
    def diagonal(self) -> Floats:
        return self.tree.path_sums(self.branch)

    def solve(self, voltage: Floats) -> Floats:
        """Multiply by the inverse, which couples only adjacent buses. A slack's entry is taken as 0."""
        free, size = ~self.tree.is_slack, len(self.tree)
        # Behind a root's impedance the voltage is fixed. An extra last entry, at index -1, stands for that.
        moved = np.append(np.where(free, voltage, 0.0), 0.0)
        flow = (moved[:-1] - moved[self.tree.parent]) / np.where(free, self.branch, 1.0)
        onward = np.bincount(self.tree.parent % (size + 1), weights=flow, minlength=size + 1)
        return np.where(free, flow - onward[:-1], 0.0)


def largest_eigenvalue(multiply: Callable[[Floats], Floats], start: Floats) -> float:
    """Power iteration on a symmetric, positive semi-definite operator.

    SciPy's Lanczos solver would do, but importing it takes a controller federate longer than this runs.
    """
    vector, estimate = start, 0.0
    for _ in range(2000):
        image = multiply(vector / np.linalg.norm(vector))
        vector, previous, estimate = image, estimate, float(np.linalg.norm(image))
        if estimate - previous <= 1e-12 * estimate:
            break
    return estimate
