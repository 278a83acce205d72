"""The paper's three baselines that share one value with their neighbours in each iteration.

`two_metric` and `qu` need X⁻¹ and `truncated` a symmetric X, so all three are for balanced grids.
"""

from typing import Final

from voltfed.control import (
    PRIMAL_STEP,
    Agent,
    LocalProblem,
    Measurement,
    Message,
    Neighbourhood,
    PrimalDual,
    Problem,
    Site,
    Steps,
    Timing,
    rounded,
    setting,
)

OFFER: Final = "offer"

# Shares of the bound of 2 on a gradient step.
_TWO_METRIC_STEP: Final = 1.8
_QU_STEP: Final = 0.72


class _Exchange(PrimalDual):
    message_kinds = (OFFER,)
    hops_per_iteration = 1

    def check_inverse_step(self) -> None:
        gain = self.steps.alpha * self.problem.largest_cost * self.problem.inverse_lambda_max
        self.check_stability("alpha × cost × λmax(X⁻¹)", gain)


class ExchangeAgent(Agent):
    """Shares `offer`, then calls `update` once all neighbours have, or near the end of the period."""

    def __init__(self, site: Site, steps: Steps, problem: Problem) -> None:
        super().__init__(site)
        self.bus = LocalProblem(self, steps, problem)
        self.actuator = self.bus.actuators[0]
        self.alpha = steps.alpha
        self.neighbourhood = Neighbourhood(site, problem.drive)
        self.offered = 0.0
        self.began_us = 0
        self.waiting = False

    @property
    def dual(self) -> list[float]:
        return self.bus.duals()

    def offer(self) -> float:
        raise NotImplementedError

    def update(self) -> float:
        """Return the new setpoint."""
        raise NotImplementedError

    def on_measurement(self, measurement: Measurement) -> None:
        self.bus.observe(measurement)
        self.offered = self.offer()
        self.began_us = self.now_us()
        self.waiting = True
        for peer in self.neighbourhood.peers:
            self.send(peer.slot, OFFER, self.offered, self.began_us)
        self.set_timer(self.site.period_us * 9 // 10)
        self._finish_if_heard()

    def on_message(self, message: Message) -> None:
        self.neighbourhood.hear(message.sender, message.value, message.iteration)
        self._finish_if_heard()

    def on_timer(self, tag: int) -> None:
        self._finish()

    def _finish_if_heard(self) -> None:
        # Clocks need not agree: an offer from within half a period counts as this iteration's.
        if self.neighbourhood.heard_all(max(self.began_us - self.site.period_us // 2, 0)):
            self._finish()

    def _finish(self) -> None:
        if self.waiting:
            self.waiting = False
            self.actuator.apply(self.update())


class TwoMetric(_Exchange):
    """A gradient scaled by X⁻¹, projected in the Euclidean norm."""

    kind = "two_metric"

    def tune(self, timing: Timing) -> None:
        self.choose_steps(
            rounded(_TWO_METRIC_STEP / self.problem.inverse_lambda_max / self.problem.largest_cost)
        )
        self.check_inverse_step()

    def agent(self, site: Site) -> Agent:
        return TwoMetricAgent(site, self.steps, self.problem)


class TwoMetricAgent(ExchangeAgent):
    """q ← clip(q − α(X⁻¹Cq + λ − μ + r_p·q)). Its fixed point is not the optimum once inverters saturate."""

    def offer(self) -> float:
        return self.bus.marginal_cost()

    def update(self) -> float:
        gradient = self.neighbourhood.inverse_product(self.offered) + self.bus.price()[0]
        return self.actuator.value - self.alpha * gradient


class Truncated(_Exchange):
    """Tang et al. (2024), as Zhan et al. (2025) describe it."""

    kind = "truncated"

    def tune(self, timing: Timing) -> None:
        self.choose_steps(PRIMAL_STEP / self.problem.largest_cost)
        self.check_gradient_loop()

    def agent(self, site: Site) -> Agent:
        x_diagonal = float(self.problem.sensitivity.diagonal[site.index])
        return TruncatedAgent(site, self.steps, self.problem, x_diagonal)


class TruncatedAgent(ExchangeAgent):
    """The centralised update, with X kept only on the diagonal and between adjacent buses."""

    def __init__(self, site: Site, steps: Steps, problem: Problem, x_diagonal: float) -> None:
        super().__init__(site, steps, problem)
        self.x_diagonal = x_diagonal

    def offer(self) -> float:
        return self.bus.price()[0]

    def update(self) -> float:
        gradient = self.bus.marginal_cost() + self.x_diagonal * self.offered
        parent, neighbourhood = self.site.parent, self.neighbourhood
        for peer in neighbourhood.peers:
            # Two adjacent buses share the whole path of the upper one.
            is_parent = parent is not None and peer.slot == parent.slot
            gradient += (self.x_diagonal - (neighbourhood.own_branch if is_parent else 0.0)) * peer.value[0]
        return self.actuator.value - self.alpha * gradient


class Qu(_Exchange):
    """Qu and Li (2020), who treat the inverter's limits with an augmented Lagrangian."""

    kind = "qu"

    beta: float = setting(float, 0.5, "The step of the limits' multiplier.", gt=0)
    rho: float = setting(float, 1.0, "The penalty on the limits.", gt=0)

    def tune(self, timing: Timing) -> None:
        problem = self.problem
        self.choose_steps(
            rounded(_QU_STEP / problem.inverse_lambda_max * 2 / (problem.largest_cost + self.rho))
        )
        self.check_inverse_step()
        self.parameters.update(beta=self.beta, rho=self.rho)

    def agent(self, site: Site) -> Agent:
        return QuAgent(site, self.steps, self.problem, self.beta, self.rho)


class QuAgent(ExchangeAgent):
    """Iterates on an unconstrained q̂, and applies clip(q̂). With ST the soft threshold at ρ times the limits:

    ξ ← ξ + β(ST(ξ + ρ·q̂) − ξ)/ρ;  g = C·q̂ + ST(ξ + ρ·q̂);  q̂ ← q̂ − α(λ − μ + X⁻¹g)
    """

    def __init__(self, site: Site, steps: Steps, problem: Problem, beta: float, rho: float) -> None:
        super().__init__(site, steps, problem)
        self.beta = beta
        self.rho = rho
        self.q_hat = 0.0
        self.xi = 0.0

    def offer(self) -> float:
        self.xi += self.beta * (self._limit_force() - self.xi) / self.rho
        return self.actuator.cost * self.q_hat + self._limit_force()

    def update(self) -> float:
        self.q_hat -= self.alpha * (self.dual[0] + self.neighbourhood.inverse_product(self.offered))
        return self.q_hat

    def _limit_force(self) -> float:
        shifted = self.xi + self.rho * self.q_hat
        return shifted - self.rho * self.actuator.clip(shifted / self.rho)
