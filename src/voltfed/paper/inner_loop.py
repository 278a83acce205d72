"""Experiment 2: the inner loop on random projection problems, against their exact optima."""

import numpy as np
import pandas as pd
from scipy.optimize import lsq_linear

from voltfed.arrays import Floats, Indices
from voltfed.engine.case import Case
from voltfed.errors import VoltfedError
from voltfed.grid.tree import Sensitivity
from voltfed.paper import published
from voltfed.paper.criteria import at_least, at_most
from voltfed.paper.experiment import Analysis, Experiment, Runs
from voltfed.paper.sensitivities import block
from voltfed.paper.setup import Setup
from voltfed.randomness import stream
from voltfed.report.plots.description import BLUE, SKY, Axis, Panel, Plot, Trace

_SWEEPS = 100
_PERCENTILES = (5, 25, 50, 75, 95)


class Projection:
    """Minimise ½(u − q̇)'X(u − q̇) within ±limit over some DERs. Every other bus has u = q̇ = 0."""

    def __init__(self, case: Case, ders: Indices) -> None:
        tree = case.problem.tree
        self.x, self.ders = Sensitivity(tree, tree.x_pu_per_kvar), ders
        self.alpha, self.scale = case.design.parameters["alpha_inner"], case.problem.lambda_max
        # With X = scale·A'A this is bounded least squares, whose tolerances suit entries near 1.
        self.root = np.linalg.cholesky(block(self.x.__matmul__, ders, len(self.x.tree)) / self.scale).T

    def costs(self, u_kvar: Floats, target_kvar: Floats, limit_kvar: Floats, sweeps: int) -> Floats:
        """The cost at the start, and after each step u ← clip(u − α_u·X(u − q̇))."""
        error_kvar, costs = np.zeros(len(self.x.tree)), []
        for _ in range(sweeps + 1):
            error_kvar[self.ders] = u_kvar - target_kvar
            gradient_pu = self.x @ error_kvar
            costs.append(error_kvar @ gradient_pu / 2)
            u_kvar = np.clip(u_kvar - self.alpha * gradient_pu[self.ders], -limit_kvar, limit_kvar)
        return np.array(costs)

    def least_cost(self, target_kvar: Floats, limit_kvar: Floats) -> float:
        """By an active-set method, which ends at the exact optimum."""
        bounds = (-limit_kvar, limit_kvar)
        most_steps = 20 * len(self.ders)
        found = lsq_linear(self.root, self.root @ target_kvar, bounds, "bvls", tol=1e-13, max_iter=most_steps)
        if not found.success:
            raise VoltfedError(f"SciPy found no exact projection: {found.message}")
        return float(found.cost * self.scale)


def _solve_random(setup: Setup, ders: Indices, problems: int) -> tuple[Floats, Floats]:
    """A row of costs for each problem, and its least cost."""
    projection = Projection(setup.case, ders)
    rating_kva = setup.case.ders.rating_kva[ders]
    peak_kw = np.minimum(setup.case.ders.pv_kw[ders], rating_kva)
    rng = stream(setup.case.scenario.seed, "projection problems")
    costs: list[Floats] = []
    least = []
    while len(costs) < problems:
        limit_kvar = np.sqrt(rating_kva**2 - rng.uniform(0, peak_kw) ** 2)
        start_kvar = rng.uniform(-limit_kvar, limit_kvar)
        target_kvar = rng.uniform(-2, 2, len(ders)) * limit_kvar
        # A target within the limits has a least cost of 0, and nothing can be relative to that.
        if (np.abs(target_kvar) > limit_kvar).any():
            costs.append(projection.costs(start_kvar, target_kvar, limit_kvar, _SWEEPS))
            least.append(projection.least_cost(target_kvar, limit_kvar))
    return np.array(costs), np.array(least)[:, np.newaxis]


def _analyse(setup: Setup, runs: Runs) -> Analysis:
    ders, problems, sweeps = setup.dense_part(setup.ders), setup.size(1000, 20), published.SWEEPS
    costs, least = _solve_random(setup, ders, problems)
    closed = (costs[:, 0] - costs[:, sweeps]) / (costs[:, 0] - least[:, 0])
    claims = [
        at_least(
            "A few inner iterations remove most of the projection's cost.",
            f"The median share of the way from the first cost to the least that {sweeps} sweeps cover",
            float(np.median(closed)),
            0.9,
        ),
        at_most(
            f"The cost has levelled off by about {sweeps} inner iterations.",
            f"The median of the cost after {sweeps} sweeps over the least cost",
            float(np.median(costs[:, sweeps] / least[:, 0])),
            1.1,
        ),
    ]
    method = (
        f"{problems:,} synthetic problems: each DER has a random PV output, a random start within its "
        "limits, and a random target within twice its limits. The paper does not say how it drew its "
        "problems, and the verdicts depend on that. The optimum is SciPy's bounded least squares."
    )
    if len(ders) < len(setup.ders):
        method += f" That needs a dense matrix, so only the {len(ders)} DERs around the AVV bus take part."
    return Analysis(method, [_plot(costs, costs / least)], claims)


def _plot(costs: Floats, relative: Floats) -> Plot:
    sweeps = np.arange(costs.shape[1])
    data = pd.DataFrame({"sweep": sweeps})
    panels, marks = [], [(f"T = {published.SWEEPS}", published.SWEEPS)]
    for values, name, label in (
        (costs, "cost_pu_kvar", "Cost (pu·kvar)"),
        (relative, "relative_cost", "Cost / least cost"),
    ):
        levels = np.percentile(values, _PERCENTILES, axis=0)
        data[[f"{name}_p{percentile}" for percentile in _PERCENTILES]] = levels.T
        series = [
            Trace("5% to 95% of problems", sweeps, levels[4], SKY, floor=levels[0], width=0),
            Trace("25% to 75%", sweeps, levels[3], BLUE, floor=levels[1], width=0),
            Trace("Median", sweeps, levels[2]),
        ]
        panels.append(Panel(Axis("Inner iteration"), Axis(label, "log"), series, height=320, marks=marks))
    return Plot("02-inner-loop", "The cost of the projection, sweep by sweep.", panels, 2, data)


EXPERIMENT = Experiment("The inner loop", _analyse)
