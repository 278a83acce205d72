"""The baseline of Qu and Li (2020), which treats the inverter's limits with an augmented Lagrangian."""

from voltfed.control.actuator import Drive
from voltfed.control.agent import Site
from voltfed.control.exchange import ExchangeAgent
from voltfed.control.primal_dual import Steps


class QuAgent(ExchangeAgent):
    """Iterates on an unconstrained q̂, and applies clip(q̂). With ST the soft threshold at ρ times the limits:

    ξ ← ξ + β(ST(ξ + ρ·q̂) − ξ)/ρ;  g = C·q̂ + ST(ξ + ρ·q̂);  q̂ ← q̂ − α(λ − μ + X⁻¹g)
    """

    def __init__(self, site: Site, steps: Steps, drive: Drive, beta: float, rho: float) -> None:
        super().__init__(site, steps, drive)
        self.beta = beta
        self.rho = rho
        self.q_hat = 0.0
        self.xi = 0.0

    def offer(self) -> float:
        self.xi += self.beta * (self._limit_force() - self.xi) / self.rho
        return self.cost * self.q_hat + self._limit_force()

    def update(self) -> float:
        gradient = self.upper_dual - self.lower_dual + self.neighbourhood.inverse_product(self.offered)
        self.q_hat -= self.steps.alpha * gradient
        return self.q_hat

    def _limit_force(self) -> float:
        shifted = self.xi + self.rho * self.q_hat
        return shifted - self.rho * self.actuator.clip(shifted / self.rho)
