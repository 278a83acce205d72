"""A radial grid as a tree, and its voltage sensitivities without a dense matrix."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from voltfed.arrays import Floats, Indices

SLACK = 0


@dataclass(frozen=True, eq=False)
class Tree:
    """Buses in depth-first order, so that each subtree is a run of indices. Bus 0 is the slack.

    The impedances are those of the branch from each bus to its parent: r/(1000·kV²) and x/(1000·kV²)
    for ohms. They are positive, except for the slack's, which are 0. The slack's parent is -1.
    """

    parent: Indices
    r_pu_per_kw: Floats
    x_pu_per_kvar: Floats

    def __len__(self) -> int:
        return len(self.parent)

    @cached_property
    def children(self) -> list[list[int]]:
        children: list[list[int]] = [[] for _ in self.parent]
        for bus, parent in enumerate(self.parent.tolist()[1:], start=1):
            children[parent].append(bus)
        return children

    @cached_property
    def subtree_end(self) -> Indices:
        """The subtree of bus i is `range(i, subtree_end[i])`."""
        end = np.arange(1, len(self) + 1)
        for bus in range(len(self) - 1, SLACK, -1):
            end[self.parent[bus]] = max(end[self.parent[bus]], end[bus])
        return end

    @cached_property
    def depth(self) -> Indices:
        """Branches between each bus and the slack."""
        return self.path_sums(np.ones(len(self))).astype(np.intp) - 1

    @property
    def feeders(self) -> list[range]:
        """The buses of each branch that leaves the slack. Feeders do not interact."""
        return [range(head, self.subtree_end[head]) for head in self.children[SLACK]]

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

    Entry (i, j) is the sum of `branch` over the branches that the paths of i and j to the slack share.
    """

    tree: Tree
    branch: Floats

    def __matmul__(self, injection: Floats) -> Floats:
        return self.tree.path_sums(self.branch * self.tree.subtree_sums(injection))

    @cached_property
    def diagonal(self) -> Floats:
        return self.tree.path_sums(self.branch)

    def solve(self, voltage: Floats) -> Floats:
        """Multiply by the inverse, which couples only adjacent buses. The slack's entry is taken as 0."""
        parent = self.tree.parent[1:]
        flow = (voltage[1:] - np.where(parent == SLACK, 0.0, voltage[parent])) / self.branch[1:]
        onward = np.bincount(parent, weights=flow, minlength=len(self.tree))
        return np.concatenate(([0.0], flow - onward[1:]))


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
