"""The numbers that the law needs from the grid, from a few products with X.

By phase X has entries of both signs, so every bound takes their sizes.
"""

import numpy as np

from voltfed.control import Controller, Floats, Problem, setting

from .law import BOUND, LAG_PER_DELAY, LOCAL_GAIN, NodeGains

# Under the priority rule, a curtailed kW counts for R/X plus up to this many kvar: see `PriorityActuator`.
_FREED_KVAR_PER_KW = 5.0


class Asynchronous(Controller):
    """The settings that `async` and `adaptive` share."""

    supports: tuple[str, ...] = ("active", "joint", "phases", "curtail_weight", "max_loading")

    local_gain: float = setting(
        float, LOCAL_GAIN, "The loop gain of each inverter's feedback on its own voltage.", ge=0, le=10
    )
    dual_gain: float = setting(float, 1.0, "A factor on how fast the duals move.", gt=0, le=2)


def choose_gains(
    problem: Problem,
    hop_us: float,
    actuation_delay_us: int,
    local_gain: float = LOCAL_GAIN,
    dual_gain: float = 1.0,
) -> list[NodeGains]:
    """An entry per node. The slack's are not used."""
    x, ones = problem.leverage, np.ones(len(problem.node_entry))
    sizes, weight = x.entrywise(lambda size, _: size), problem.response
    pull = weight * _positive(sizes.T @ ones)
    g_diagonal = _positive(x.entrywise(lambda size, _: size**2) @ weight)
    together, at_most = x @ problem.has_der.astype(float), _positive(sizes @ problem.has_der.astype(float))
    columns = (
        1 / g_diagonal,
        g_diagonal / np.maximum(sizes @ pull, g_diagonal),
        BOUND * _positive(sizes @ _largest_request(problem)) / g_diagonal,
        1 / at_most,
        np.clip(together / at_most, 0.0, 1.0),
        _overlaps(problem)[problem.node_entry],
        LAG_PER_DELAY * hop_us * mean_hops(problem, pull) + actuation_delay_us,
        local_gain * ones,
        dual_gain * ones,
    )
    return [NodeGains(*row) for row in np.column_stack(columns).tolist()]


def mean_hops(problem: Problem, weight: Floats) -> Floats:
    """The hops from each node i to the DERs k, averaged with the weights |X_ik|·weight_k."""
    x, depth = problem.leverage, problem.tree.depth.astype(float)
    sizes, shared = x.entrywise(lambda size, _: size), x.entrywise(lambda size, hops: size * hops)
    onward = sizes @ (weight * depth[problem.model.der_entry]) - 2 * (shared @ weight)
    hops: Floats = np.clip(depth[problem.node_entry] + onward / _positive(sizes @ weight), 0, 2 * depth.max())
    return hops


def as_one_phase(problem: Problem) -> tuple[Floats, Floats]:
    """For each place in the tree, X_ii of its strongest phase, and Σ 1/c over its DERs."""
    tree, model = problem.tree, problem.model
    x = problem.leverage.diagonal.reshape(len(tree), -1).max(axis=1)
    strength = (np.abs(model.der_share) ** 2).sum(axis=1) / model.phase_count
    response = np.zeros(len(tree))
    np.add.at(response, model.der_entry, strength * problem.response)
    return tree.path_sums(np.maximum(x - x[np.maximum(tree.parent, 0)], 0.0)), response


def _overlaps(problem: Problem) -> Floats:
    """G_ip/√(G_ii·G_pp) for each bus i and its parent p. Their rows of X differ only at i and below."""
    tree, (x, response) = problem.tree, as_one_phase(problem)
    parent, below = np.maximum(tree.parent, 0), tree.subtree_sums(response)
    g = _positive(tree.path_sums((x**2 - x[parent] ** 2) * below))
    overlaps: Floats = (g[parent] + x[parent] * (x - x[parent]) * below) / np.sqrt(g * g[parent])
    return np.minimum(overlaps, 1.0)


def _positive(values: Floats) -> Floats:
    """Where no DER has any effect, the sweeps leave zero or rounding noise."""
    return np.maximum(values, 1e-12 * float(values.max()))


def _largest_request(problem: Problem) -> Floats:
    """The size of the setpoint beyond which an inverter does no more."""
    if problem.power != "joint":
        return problem.rating_kva
    if problem.curtail_weight:
        return problem.rating_kva * np.sqrt(1 + problem.weight)
    drive = problem.drive
    return problem.has_der * drive.onset_kvar + (drive.r_over_x + _FREED_KVAR_PER_KW) * problem.rating_kva
