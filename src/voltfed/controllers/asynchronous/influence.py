"""How much each part of the grid matters to an adaptive agent, from a few sweeps of the tree."""

from typing import NamedTuple

import numpy as np

from voltfed.control import Floats, Problem

from .gains import as_one_phase
from .law import PU_PER_LOADING, NodeGains


class Influence(NamedTuple):
    """For one agent. DER k counts at bus i for X_ik·w_k, where w_k is its response to equal duals."""

    own: float
    """Of the DERs at this bus."""
    outside: float
    """Of those that are neither here nor below."""
    on_parent: float
    """Of those here and below, at the parent's bus."""
    upward_pu: float
    """How far a unit of the sum that it sends up moves its voltage."""
    downward_pu: float
    """How far a unit of the price that it is sent moves voltages below it."""


def influences(problem: Problem, gains: list[NodeGains]) -> list[Influence]:
    """An entry per place in the tree. Phases count as one, at the strongest."""
    tree, (x, response) = problem.tree, as_one_phase(problem)
    parent = np.maximum(tree.parent, 0)

    def outside(entries: Floats, weight: Floats) -> Floats:
        """Σ entry_ik·weight_k over the k outside the subtree of i, where a bus shares its parent's entry."""
        below = tree.subtree_sums(weight)
        return np.maximum(tree.path_sums(entries[parent] * (below[parent] - below)), 0.0)

    ones = np.ones(len(tree))
    weight = response * (x * tree.subtree_sums(ones) + outside(x, ones))
    # One phase leaves out how the others add to a dual's effect, which the gains know.
    # Errors on different phases partly cancel, so they count by the root of that.
    upward_pu = outside(x**2, response)
    effect_pu = np.array([1 / node.dual_per_pu for node in gains]).reshape(len(tree), -1).max(axis=1)
    as_one_phase_pu = upward_pu + x**2 * tree.subtree_sums(response)
    factor = max(float(np.sqrt(effect_pu.sum() / as_one_phase_pu.sum())), 1.0)
    upward_pu, downward_pu = factor * upward_pu, factor * tree.subtree_sums(x * response)
    if problem.max_loading is not None:
        rating_kva = problem.model.branch_rating_kva.min(axis=1)[parent]
        downward_pu += PU_PER_LOADING * tree.subtree_sums(response) / rating_kva
    columns = (x * weight, outside(x, weight), x[parent] * tree.subtree_sums(weight), upward_pu, downward_pu)
    return [Influence(*row) for row in np.maximum(np.column_stack(columns), 0.0).tolist()]
