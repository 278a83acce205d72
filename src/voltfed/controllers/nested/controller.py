"""The settings of `nested`, and the rules for its default steps."""

from typing import Final

from voltfed.control import PRIMAL_STEP, Agent, InputError, PrimalDual, Site, Timing, rounded, setting

from .agent import DOWN, UP, InnerLoop, Q
from .modes import DeadlineAgent, WaitingAgent

# Shares of the bound of 2 on a gradient step.
_INNER_STEP: Final = 1.98
_ALL_SWEEPS_STEP: Final = 1.35
# On the paper's grid. Within a factor of two of it, the paper's steps do as well as any.
_LIMITS_IN_STEP: Final = 20.0


class Nested(PrimalDual):
    kind = "nested"
    supports = ("active", "joint", "weighted", "phases")
    message_kinds = (Q, UP, DOWN)

    sweeps: int = setting(int, 10, "Inner iterations, T.", ge=1, le=10_000)
    alpha_inner: float | None = setting(float, None, "The inner step α_u. Default: from the grid.", gt=0)
    mode: str = setting(
        ("wait", "go_on"), "wait", "Wait for each message, or go on with the last values heard."
    )
    form: str = setting(
        ("paper", "inverse_free"),
        "paper",
        "Whether the cost's gradient passes through X⁻¹. By phase, or with batteries or chargers, it cannot.",
    )
    timeout_us: int | None = setting(
        int, None, "How long a message may take. Default: from the network.", ge=1000
    )
    x_weight: float | None = setting(float, None, "The factor on q'Xq. Default: one that settles fast.", gt=0)

    def tune(self, timing: Timing) -> None:
        problem, sweeps = self.problem, self.sweeps
        if not problem.model.has_one_der_per_bus:
            if self.is_given("form") and self.form == "paper":
                raise InputError(
                    'controller.form = "paper" needs X⁻¹, which only a balanced grid has, with PV alone.'
                )
            self.form = "inverse_free"
        share = self._share_of_the_papers_steps()
        alpha_inner, cost = self.alpha_inner or share * _INNER_STEP / problem.lambda_max, problem.largest_cost
        # One sweep is the centralised step α_u·α. The T of them must not add up to an unstable one.
        alpha = rounded(min(PRIMAL_STEP, _ALL_SWEEPS_STEP / sweeps) / alpha_inner / cost)
        self.choose_steps(alpha, self.x_weight, share)
        self.check_stability(
            "sweeps × alpha_inner × alpha × cost", sweeps * alpha_inner * self.steps.alpha * cost
        )
        self.check_stability("alpha_inner × λmax(X)", alpha_inner * problem.lambda_max)

        timeout_us = self.timeout_us or self._default_timeout_us(timing)
        self.loop = InnerLoop(sweeps, alpha_inner, self.form == "inverse_free", timeout_us)
        self.parameters.update(alpha_inner=alpha_inner, sweeps=sweeps, timeout_s=timeout_us / 1e6)
        self.hops_per_iteration = 1 + sweeps * problem.sweep_hops

    def agent(self, site: Site) -> Agent:
        if self.mode == "wait":
            return WaitingAgent(site, self.problem, self.steps, self.loop)
        return DeadlineAgent(site, self.problem, self.steps, self.loop)

    def _share_of_the_papers_steps(self) -> float:
        """The paper's α_u and α_d suit a grid on which many limits act together, and overshoot on others.

        A smaller α_u gives the stiffest mode a longer step, which damps it, and α_d shrinks with it.
        """
        is_open = not (self.alpha or self.alpha_dual or self.alpha_inner)
        if not is_open or self.sweeps == 1 or self.problem.objective == "weighted":
            return 1.0
        share = self.problem.limits_in_step / _LIMITS_IN_STEP
        return share if share < 0.5 else 1.0

    def _default_timeout_us(self, timing: Timing) -> int:
        if self.mode == "go_on":
            return max(timing.period_us * 9 // 10 // self.sweeps, 1)
        sweep_us = (self.problem.sweep_hops + 2) * timing.hop_us
        return 0 if timing.reliable else max(sweep_us, timing.period_us // 100)
