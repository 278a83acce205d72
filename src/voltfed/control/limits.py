"""How far duals may rise, and the gains of the branch prices, from a few sweeps of the tree."""

from typing import TYPE_CHECKING

import numpy as np

from voltfed.arrays import Floats
from voltfed.control.branch_price import BranchPriceGains

if TYPE_CHECKING:
    from voltfed.control.problem import Problem

# At a dual's upper bound, every DER with an eighth of its bus's leverage has given all it can.
_BOUND_IN_RATINGS = 8.0


def saturating_dual(problem: "Problem", request: Floats) -> Floats:
    """For each node, a dual at which every DER on its feeder is asked for at least `request`.

    Any two buses of a feeder share its first branch, so a dual's price is nowhere below that part.
    """
    tree = problem.tree
    branch = tree.r_pu_per_kw if problem.power == "active" else tree.x_pu_per_kvar
    first_branch = np.full(len(tree), np.inf)
    for feeder in tree.feeders:
        first_branch[feeder.start : feeder.stop] = branch[feeder.start]
    by_entry: Floats = _largest_on_feeder(problem, problem.cost * request) / first_branch
    return by_entry[problem.node_entry]


def dual_bound(problem: "Problem") -> Floats:
    """For each node. Lower than `saturating_dual`, so that control soon recovers from unmet limits."""
    price = (
        _BOUND_IN_RATINGS * _largest_on_feeder(problem, problem.cost * problem.rating_kva)[problem.node_entry]
    )
    leverage = problem.sensitivity.diagonal
    if problem.curtail_weight:
        leverage = np.minimum(leverage, problem.r.diagonal / problem.weight.max())
    return price / np.where(leverage > 0, leverage, np.inf)


def branch_price_gains(problem: "Problem") -> list[BranchPriceGains | None]:
    """For each node, unless its branch has no rating or no DER below it."""
    model, tree = problem.model, problem.tree
    if problem.max_loading is None:
        return [None] * len(problem.node_entry)
    own = np.zeros((len(tree), model.phase_count))
    # Active power that is cheaper than PV's answers a price by as much more.
    per_der = problem.has_der / problem.cost * np.maximum((problem.curtail_weight or 1.0) / problem.weight, 1)
    np.add.at(own, model.der_entry, np.abs(model.der_share) ** 2 * per_der[:, np.newaxis])
    # A DER moves the other phases too, above a transformer.
    own = np.maximum(own, own.mean(axis=1, keepdims=True) / 2)
    prices_above = tree.path_sums(np.isfinite(model.branch_rating_kva).any(axis=1).astype(float))
    response, with_all_prices = (
        np.column_stack([tree.subtree_sums(phase * factor) for phase in own.T]).ravel()
        for factor in (1.0, prices_above)
    )
    price = _largest_on_feeder(problem, problem.cost * problem.rating_kva)[problem.node_entry]
    upper_bound = _BOUND_IN_RATINGS * model.phase_count * max(float(problem.weight.max()), 1.0) * price
    rating_kva, turn = model.branch_rating_kva.ravel(), 1 + 0j if problem.power == "active" else -1j
    is_priced = np.isfinite(rating_kva) & (response > 1e-9 * response.max()) & (problem.node_entry > 0)
    rows = np.column_stack(
        [rating_kva, response, response / np.where(is_priced, with_all_prices, 1.0), upper_bound]
    )
    return [
        BranchPriceGains(
            problem.max_loading, row[0], row[1], row[2], row[3], turn, problem.drive.imaginary_weight
        )
        if priced
        else None
        for row, priced in zip(rows.tolist(), is_priced.tolist(), strict=True)
    ]


def _largest_on_feeder(problem: "Problem", per_der: Floats) -> Floats:
    largest = np.zeros(len(problem.tree))
    np.maximum.at(largest, problem.model.der_entry, per_der)
    for feeder in problem.tree.feeders:
        largest[feeder.start : feeder.stop] = largest[feeder.start : feeder.stop].max()
    return largest
