"""The settings that primal-dual controllers share, their defaults, and the warning about unstable ones.

The constants are dimensionless. On the grid of Zhan et al. (2025) they give the paper's step sizes.
"""

from voltfed.control.controller import Controller
from voltfed.control.primal_dual import Steps
from voltfed.control.settings import setting

# The centralised loop is stable, even with every limit binding, while α·α_d·‖X‖² < 2(2 − α·c).
# These two put the left side at 70% of the right.
PRIMAL_STEP = 0.135
_DUAL_LOOP_GAIN = 19.4
# The branch prices may take the rest.
_BRANCH_PRICE_LOOP_GAIN = 8.0


def rounded(step: float) -> float:
    """Two digits: a rule is no finer than that, and users will quote the number.

    Examples
    --------
    >>> rounded(1234.5)
    1200.0
    """
    return float(f"{step:.2g}")


class PrimalDual(Controller):
    """The base of controllers whose agents take the dual step of `LocalProblem`.

    Examples
    --------
    >>> import voltfed
    >>> class Mine(PrimalDual):
    ...     def tune(self, timing):
    ...         self.choose_steps(default_alpha=PRIMAL_STEP)
    ...     def agent(self, site):
    ...         return voltfed.Agent(site)
    >>> voltfed.Bench(Mine, {"house": None}, {"alpha": 0.1}).controller.steps.alpha
    0.1
    """

    alpha: float | None = setting(float, None, "The primal step α. Default: from the grid.", gt=0)
    alpha_dual: float | None = setting(float, None, "The dual step α_d. Default: from the grid.", gt=0)
    r_primal: float = setting(float, 1e-4, "The primal regularisation r_p.", ge=0)
    r_dual: float = setting(float, 1e-4, "The dual regularisation r_d.", ge=0)

    supports: tuple[str, ...] = ("active", "joint")
    signals = {"dual": "kvar²/pu"}
    steps: Steps

    def choose_steps(
        self, default_alpha: float, x_weight: float | None = None, dual_share: float = 1.0
    ) -> None:
        """Take the scenario's step sizes, and derive those that it leaves open."""
        problem = self.problem
        alpha = self.alpha or default_alpha
        alpha_dual = self.alpha_dual or rounded(
            dual_share * _DUAL_LOOP_GAIN * problem.largest_cost / problem.loop_gain
        )
        self.parameters.update(alpha=alpha, alpha_dual=alpha_dual, r_primal=self.r_primal, r_dual=self.r_dual)
        if problem.objective == "weighted":
            # The scale of q'Xq does not move its optimum. This one makes the stiffest mode dead-beat.
            self.parameters["x_weight"] = x_weight or problem.largest_cost / (
                PRIMAL_STEP * problem.lambda_max
            )
        if problem.max_loading:
            self.parameters["toll_gain"] = _BRANCH_PRICE_LOOP_GAIN
        weight = self.parameters.get("x_weight", 0.0)
        self.steps = Steps(alpha, alpha_dual, self.r_primal, self.r_dual, weight, _BRANCH_PRICE_LOOP_GAIN)

    def check_stability(self, name: str, value: float) -> None:
        """Warn of a gain of 2 or more. Oscillating setpoints can hide behind a good AVV."""
        if value >= 2:
            self.warnings.append(
                f"controller: {name} is {value:.3g}, above the stability bound of 2. Setpoints may oscillate."
            )

    def check_gradient_loop(self) -> None:
        """The bound of a plain gradient step together with the dual step."""
        steps, problem = self.steps, self.problem
        gain = steps.alpha * (problem.largest_cost + steps.alpha_dual * problem.loop_gain / 2)
        self.check_stability("alpha × (cost + alpha_dual × λmax(X)²/2)", gain)
