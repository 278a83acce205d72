"""The gains of the asynchronous controller, from a few sweeps of the tree. docs/async.md says why."""

import numpy as np

from voltfed.arrays import Floats
from voltfed.control.asynchronous import BusGains
from voltfed.control.problem import Problem
from voltfed.grid.tree import SLACK, Sensitivity

_SENDS_PER_PERIOD = 10
# A dual rises over a quarter of its mean delay, and so falls over five quarters of it. That is twice the
# 2/π at which an integrator behind a pure delay oscillates.
_LAG_PER_DELAY = 0.25
# A link that loses more is as good as cut, and waiting for it would only slow the others.
_LARGEST_LOSS = 0.9
# Under joint control, a curtailed kW counts for R/X plus up to this many kvar: see `JointActuator`.
_FREED_KVAR_PER_KW = 5.0


def send_interval_us(problem: Problem) -> int:
    """Just over a hop, so that what was sent at one tick is there to be passed on at the next."""
    return max(problem.hop_us + 1, problem.period_us // _SENDS_PER_PERIOD)


def _of_entries(x: Sensitivity, values: Floats) -> Sensitivity:
    """The matrix whose entry (i, k) is the value at the last bus that the paths of i and k share."""
    return Sensitivity(x.tree, values - values[np.maximum(x.tree.parent, SLACK)])


def mean_hops(x: Sensitivity, weight: Floats) -> Floats:
    """The hops from each bus i to the buses k, averaged with the weights X_ik·weight_k."""
    depth = x.tree.depth.astype(float)
    onward = x @ (weight * depth) - 2 * (_of_entries(x, x.diagonal * depth) @ weight)
    hops: Floats = np.clip(depth + onward / _positive(x @ weight), 0, 2 * depth.max())
    return hops


def _positive(values: Floats) -> Floats:
    """Where no DER has any effect, the sweeps leave zero or rounding noise."""
    return np.maximum(values, 1e-12 * float(values.max()))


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
    x_row_sum = _positive(x @ np.ones(len(x.tree)))
    g_diagonal = _positive(_of_entries(x, x.diagonal**2) @ weight)
    g_row_sum = np.maximum(x @ (weight * x_row_sum), g_diagonal)
    hop_us = send_interval_us(problem) / (1 - min(problem.loss, _LARGEST_LOSS))
    columns = (
        x.diagonal,
        1 / g_diagonal,
        g_diagonal / g_row_sum,
        (g_row_sum / x_row_sum) * (x.diagonal / g_diagonal),
        _positive(x @ request),
        _ceilings(x, problem.cost * request),
        _LAG_PER_DELAY * hop_us * mean_hops(x, weight * x_row_sum) + problem.actuation_delay_us,
    )
    return [BusGains(*row) for row in np.column_stack(columns).tolist()]
