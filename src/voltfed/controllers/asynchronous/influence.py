"""How much each part of the grid matters to an adaptive agent, from a few sweeps of the tree."""

from typing import final

import numpy as np

from voltfed.control import Floats, Problem
from voltfed.controllers.asynchronous.dual import NodeGains

# A change of 1% in a branch's loading is as urgent as this much voltage.
_PU_PER_LOADING: float = 0.02


@final
class Influence:
    """For one agent. DER k counts at bus i for X_ik·w_k, where w_k is its response to equal duals."""

    def __init__(
        self,
        x_diagonal: float,
        own: float,
        subtree: float,
        outside: float,
        upward_pu: float,
        downward_pu: float,
    ) -> None:
        self.x_diagonal = x_diagonal
        self.own = x_diagonal * own
        self.subtree = subtree
        """Σ w_k at this bus and below."""
        self.outside = outside
        """Σ X_ik·w_k over the other DERs."""
        self.total = x_diagonal * subtree + outside
        self.upward_pu = upward_pu
        """How far a unit of the sum that it sends up moves its voltage."""
        self.downward_pu = downward_pu
        """How far a unit of the price that it is sent moves voltages below it."""


def influences(problem: Problem, gains: list[NodeGains]) -> list[Influence]:
    """An entry per place in the tree. Phases count as one, at the strongest."""
    tree, model = problem.tree, problem.model
    parent = np.maximum(tree.parent, 0)
    x = problem.leverage.diagonal.reshape(len(tree), -1).max(axis=1)
    strength = (np.abs(model.der_share) ** 2).sum(axis=1) / model.phase_count
    response = np.zeros(len(tree))
    np.add.at(response, model.der_entry, strength * problem.has_der / problem.cost)

    def outside(entries: Floats, weight: Floats) -> Floats:
        """Σ entry_ik·weight_k over the k outside the subtree of i, where a bus shares its parent's entry."""
        below = tree.subtree_sums(weight)
        return np.maximum(tree.path_sums(entries[parent] * (below[parent] - below)), 0.0)

    ones = np.ones(len(tree))
    weight = response * (x * tree.subtree_sums(ones) + outside(x, ones))
    # One phase leaves out how the others add to a dual's effect, which the gains know.
    # Errors on different phases partly cancel, so they count by the root of that.
    upward_pu = outside(x**2, response)
    effect_pu = np.array([1 / node.lone_gain for node in gains]).reshape(len(tree), -1).max(axis=1)
    as_one_phase_pu = upward_pu + x**2 * tree.subtree_sums(response)
    factor = max(float(np.sqrt(effect_pu.sum() / as_one_phase_pu.sum())), 1.0)
    upward_pu, downward_pu = factor * upward_pu, factor * tree.subtree_sums(x * response)
    if problem.max_loading is not None:
        downward_pu += (
            _PU_PER_LOADING * tree.subtree_sums(response) / model.branch_rating_kva.min(axis=1)[parent]
        )
    columns = (x, weight, tree.subtree_sums(weight), outside(x, weight), upward_pu, downward_pu)
    return [Influence(*row) for row in np.maximum(np.column_stack(columns), 0.0).tolist()]
