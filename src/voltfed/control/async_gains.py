"""The gains of the asynchronous controller, from a few sweeps of the tree. docs/async.md says why."""

import numpy as np

from voltfed.arrays import Floats
from voltfed.control.asynchronous import BusGains
from voltfed.control.problem import Problem
from voltfed.grid.tree import SLACK, Sensitivity

_SENDS_PER_PERIOD = 10
# A dual rises over a third of its mean delay, and so falls over four thirds of it. Even a pure delay
# would be stable down to 2/π of it.
_LAG_PER_DELAY = 1 / 3
# A link that loses more is as good as cut, and waiting for it would only slow the others.
_LARGEST_LOSS = 0.9
# Under joint control, a curtailed kW counts for R/X plus up to this many kvar: see `JointActuator`.
_FREED_KVAR_PER_KW = 5.0


def send_interval_us(problem: Problem) -> int:
    """Just over a hop, so that what was sent at one tick is there to be passed on at the next."""
    return max(problem.hop_us + 1, problem.period_us // _SENDS_PER_PERIOD)


def self_gain_and_hops(x: Sensitivity, weight: Floats) -> tuple[Floats, Floats]:
    """G_ii = Σ_k X_ik²·weight_k, and the hops from i to k averaged over the terms of that sum.

    X_ik is X_aa at the last bus a that the paths of i and k share, and the hops are those via a.
    """
    tree = x.tree
    above = np.maximum(tree.parent, SLACK)

    def sum_over_ders(at_junction: Floats, at_der: Floats) -> Floats:
        return Sensitivity(tree, at_junction - at_junction[above]) @ at_der

    square, depth = x.diagonal**2, tree.depth.astype(float)
    gain = _positive(sum_over_ders(square, weight))
    detour = sum_over_ders(square, weight * depth) - 2 * sum_over_ders(square * depth, weight)
    return gain, (depth + detour / gain).clip(0, 2 * depth.max())


def _positive(values: Floats) -> Floats:
    """Where no DER has any effect, the sweeps leave zero or rounding noise."""
    return np.maximum(values, 1e-12 * values.max())


def _largest_request(problem: Problem) -> Floats:
    """The size of the setpoint beyond which an inverter does no more."""
    if problem.settings.power != "joint":
        return problem.rating_kva
    drive = problem.drive
    return problem.has_der * drive.onset_kvar + (drive.r_over_x + _FREED_KVAR_PER_KW) * problem.rating_kva


def _ceilings(x: Sensitivity, saturating_price: Floats) -> Floats:
    """Any two buses of a feeder share its first branch, so a dual's price is nowhere below that part."""
    ceiling = np.zeros(len(x.tree))
    for feeder in x.tree.feeders:
        buses = slice(feeder.start, feeder.stop)
        ceiling[buses] = saturating_price[buses].max() / x.branch[feeder.start]
    return ceiling


def choose_gains(problem: Problem) -> list[BusGains]:
    """An entry per bus. The slack's is not used."""
    x, request = problem.sensitivity, _largest_request(problem)
    weight = problem.has_der / problem.cost
    self_gain, hops = self_gain_and_hops(x, weight)
    row_sum = np.maximum(x @ (weight * (x @ np.ones(len(x.tree)))), self_gain)
    hop_us = send_interval_us(problem) / (1 - min(problem.loss, _LARGEST_LOSS))
    columns = (
        x.diagonal,
        1 / self_gain,
        self_gain / row_sum,
        _positive(x @ request),
        _ceilings(x, problem.cost * request),
        _LAG_PER_DELAY * hop_us * hops,
    )
    return [BusGains(*row) for row in np.column_stack(columns).tolist()]
