"""Default step sizes, and warnings about steps that break a stability bound.

The constants are dimensionless. On the grid of Zhan et al. (2025) they give the paper's step sizes.
"""

from voltfed.control.primal_dual import Steps
from voltfed.control.problem import Problem

# The centralised loop is stable, even with every limit binding, while α·α_d·λmax² < 2(2 − α·c).
# These two put the left side at 70% of the right.
_PRIMAL_STEP = 0.135
_DUAL_LOOP_GAIN = 19.4

# Shares of the bound of 2 on a gradient step.
_INNER_STEP = 1.98
_ALL_SWEEPS_STEP = 1.35
_TWO_METRIC_STEP = 1.8
_QU_STEP = 0.72


def _rounded(step: float) -> float:
    """Two digits: the rule is no finer than that, and users will quote the number."""
    return float(f"{step:.2g}")


def inner_alpha(problem: Problem) -> float:
    return problem.settings.alpha_inner or _INNER_STEP / problem.lambda_max


def _default_alpha(problem: Problem) -> float:
    settings, cost = problem.settings, problem.largest_cost
    match settings.kind:
        case "nested":
            # One sweep is the centralised step α_u·α. The T of them must not add up to an unstable one.
            return _rounded(
                min(_PRIMAL_STEP, _ALL_SWEEPS_STEP / settings.sweeps) / inner_alpha(problem) / cost
            )
        case "two_metric":
            return _rounded(_TWO_METRIC_STEP / problem.inverse_lambda_max / cost)
        case "qu":
            return _rounded(_QU_STEP / problem.inverse_lambda_max * 2 / (cost + settings.rho))
        case _:
            return _PRIMAL_STEP / cost


def choose_steps(problem: Problem) -> Steps:
    """Take the scenario's step sizes, and derive those that it leaves open."""
    settings = problem.settings
    alpha = settings.alpha or _default_alpha(problem)
    alpha_dual = settings.alpha_dual or _rounded(_DUAL_LOOP_GAIN * problem.largest_cost / problem.loop_gain)
    # The scale of q'Xq does not move its optimum. This one makes a step of the stiffest mode dead-beat.
    x_weight = settings.x_weight or problem.largest_cost / (_PRIMAL_STEP * problem.lambda_max)
    weighted = settings.objective == "weighted"
    return Steps(alpha, alpha_dual, settings.r_primal, settings.r_dual, x_weight if weighted else 0.0)


def stability_warnings(problem: Problem, steps: Steps) -> list[str]:
    """Name each bound that the steps break. Oscillating setpoints can hide behind a good AVV."""
    step = steps.alpha * problem.largest_cost
    match problem.settings.kind:
        case "nested":
            bounds = {
                "sweeps × alpha_inner × alpha × cost": problem.settings.sweeps * inner_alpha(problem) * step,
                "alpha_inner × λmax(X)": inner_alpha(problem) * problem.lambda_max,
            }
        case "two_metric" | "qu":
            bounds = {"alpha × cost × λmax(X⁻¹)": step * problem.inverse_lambda_max}
        case _:
            coupling = steps.alpha * steps.alpha_dual * problem.loop_gain
            bounds = {"alpha × (cost + alpha_dual × λmax(X)²/2)": step + coupling / 2}
    return [
        f"controller: {name} is {value:.3g}, above the stability bound of 2. Setpoints may oscillate."
        for name, value in bounds.items()
        if value >= 2
    ]
