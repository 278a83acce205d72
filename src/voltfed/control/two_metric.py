"""The two-metric baseline: a gradient scaled by X⁻¹, projected in the Euclidean norm."""

from voltfed.control.exchange import ExchangeAgent


class TwoMetricAgent(ExchangeAgent):
    """q ← clip(q − α(X⁻¹Cq + λ − μ + r_p·q)). Its fixed point is not the optimum once inverters saturate."""

    def offer(self) -> float:
        return self.marginal_cost()

    def update(self) -> float:
        gradient = self.neighbourhood.inverse_product(self.offered) + self.price()
        return self.actuator.value - self.steps.alpha * gradient
