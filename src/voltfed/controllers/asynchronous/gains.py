"""The gains of the agents that wait for nobody, from a few products with X. docs/async.md says why.

By phase X has entries of both signs, so the rule takes their sizes.
"""

import math

import numpy as np

from voltfed.control import Floats, Problem
from voltfed.controllers.asynchronous.dual import LAG_PER_DELAY, NodeGains

# Under the priority rule, a curtailed kW counts for R/X plus up to this many kvar: see `PriorityActuator`.
_FREED_KVAR_PER_KW = 5.0
# Duals on the three phases of one bus can work against each other, with up to this many times one's gain.
_OPPOSED_PHASES_GAIN = 1.5


def mean_hops(problem: Problem, weight: Floats) -> Floats:
    """The hops from each node i to the DERs k, averaged with the weights |X_ik|·weight_k."""
    x, depth = problem.leverage, problem.tree.depth.astype(float)
    sizes, shared = x.entrywise(lambda size, _: size), x.entrywise(lambda size, hops: size * hops)
    onward = sizes @ (weight * depth[problem.model.der_entry]) - 2 * (shared @ weight)
    hops: Floats = np.clip(depth[problem.node_entry] + onward / _positive(sizes @ weight), 0, 2 * depth.max())
    return hops


def _positive(values: Floats) -> Floats:
    """Where no DER has any effect, the sweeps leave zero or rounding noise."""
    return np.maximum(values, 1e-12 * float(values.max()))


def _largest_request(problem: Problem) -> Floats:
    """The size of the setpoint beyond which an inverter does no more."""
    if problem.power != "joint":
        return problem.rating_kva
    if problem.curtail_weight:
        return problem.rating_kva * math.sqrt(1 + problem.curtail_weight)
    drive = problem.drive
    return problem.has_der * drive.onset_kvar + (drive.r_over_x + _FREED_KVAR_PER_KW) * problem.rating_kva


def _cross_phase_boost(problem: Problem, same_phase: Floats, sizes_at_ders: Floats) -> float:
    """Other phases' duals may add to a node's price or cancel, so one phase's shares are too cautious."""
    if not problem.by_phase:
        return 0.0
    at_ders = same_phase.reshape(-1, 3)[problem.model.der_entry] * np.abs(problem.model.der_share)
    return max(math.sqrt(sizes_at_ders.sum() / at_ders.sum()) / _OPPOSED_PHASES_GAIN - 1, 0.0)


def choose_gains(problem: Problem, hop_us: float, actuation_delay_us: int) -> list[NodeGains]:
    """An entry per node. The slack's are not used."""
    x, request = problem.leverage, _largest_request(problem)
    sizes, ones = x.entrywise(lambda size, _: size), np.ones(len(problem.node_entry))
    weight = problem.has_der / problem.cost
    x_row_sum, sizes_at_ders = _positive(x.between_nodes(ones)), _positive(sizes.T @ ones)
    pull, boost = weight * sizes_at_ders, _cross_phase_boost(problem, x_row_sum, sizes_at_ders)
    g_diagonal = _positive(x.entrywise(lambda size, _: size**2) @ weight)
    g_row_sum = np.maximum(sizes @ pull, g_diagonal)
    columns = (
        x.diagonal,
        1 / g_diagonal,
        g_diagonal / g_row_sum,
        (g_row_sum / x_row_sum) * (x.diagonal / g_diagonal),
        _positive(sizes @ request),
        problem.dual_ceiling if problem.has_ceilings else problem.saturating_dual(request),
        LAG_PER_DELAY * hop_us * mean_hops(problem, pull) + actuation_delay_us,
    )
    return [NodeGains(*row) for row in np.column_stack([*columns, boost * ones]).tolist()]
