"""Experiment 10, beyond the paper: the number of inner iterations, T, and the bound T·α_u·α·c < 2."""

import math

from voltfed.paper.criteria import at_least, at_most, ratio
from voltfed.paper.experiment import Analysis, Experiment, Runs, Variants
from voltfed.paper.measures import setpoint_travel_kvar, summary_table
from voltfed.paper.plots import metrics_plot
from voltfed.paper.setup import IDEAL_NETWORK, Setup

_FIXED, _DEFAULT = "fixed", "default"
_MOST_SWEEPS = 60


def _bound(setup: Setup) -> float:
    steps = setup.case.design.parameters
    return 2 / (steps["alpha_inner"] * steps["alpha"] * setup.case.problem.largest_cost)


def _sweeps(setup: Setup) -> list[int]:
    shares = setup.size((0.15, 0.35, 0.8, 0.95, 1.08, 1.35, 2.0), (1.35,))
    near_bound = (min(max(round(share * _bound(setup)), 1), _MOST_SWEEPS) for share in shares)
    return sorted({1, int(setup.case.design.parameters["sweeps"]), *near_bound})


def _variants(setup: Setup) -> Variants:
    alphas = {_FIXED: setup.case.design.parameters["alpha"], _DEFAULT: None}
    return {
        (rule, sweeps): {**IDEAL_NETWORK, "controller.sweeps": sweeps, "controller.alpha": alpha}
        for rule, alpha in alphas.items()
        for sweeps in _sweeps(setup)
    }


def _analyse(setup: Setup, runs: Runs) -> Analysis:
    bound, usual = _bound(setup), int(setup.case.design.parameters["sweeps"])
    alpha, reference = setup.case.design.parameters["alpha"], runs[_FIXED, usual]
    beyond = [sweeps for sweeps in _sweeps(setup) if usual < bound < sweeps]
    usual_travel_kvar = setpoint_travel_kvar(reference)

    def travels(rule: str) -> list[float]:
        return [ratio(setpoint_travel_kvar(runs[rule, sweeps]), usual_travel_kvar) for sweeps in beyond]

    quantity = f"distance that setpoints travel at a T past the bound, over that at T = {usual},"
    claims = [
        at_least(
            f"With α fixed, setpoints oscillate once T passes {bound:.3g}.",
            f"The least {quantity}",
            min(travels(_FIXED), default=math.nan),
            2,
        ),
        at_most(
            "With the default α, which shrinks as T grows, they do not.",
            f"The greatest {quantity}",
            max(travels(_DEFAULT), default=math.nan),
            2,
        ),
        at_most(
            f"One sweep regulates about as well as {usual}.",
            "The ratio of their AVV",
            ratio(runs[_FIXED, 1].summary["avv_pu"], reference.summary["avv_pu"]),
            1.5,
        ),
    ]
    table = summary_table(runs, list(_variants(setup)), "alpha", "sweeps")
    labels = {_FIXED: f"α = {alpha:g}", _DEFAULT: "Default α for each T"}
    lines = {label: table[table["alpha"] == rule] for rule, label in labels.items()}
    mark = (f"Stability bound at α = {alpha:g}", bound)
    caption = "AVV and its cost against the number of inner iterations."
    plot = metrics_plot("10-sweeps", caption, lines, "sweeps", "Inner iterations, T", [mark])
    method = (
        "These claims are voltfed's. The network is ideal, so that more sweeps do not also mean more delay."
    )
    return Analysis(method, [plot], claims)


EXPERIMENT = Experiment("Beyond the paper: inner iterations", _analyse, _variants, in_paper=False)
