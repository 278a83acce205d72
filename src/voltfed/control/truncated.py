"""The truncated baseline: Tang et al. (2024), as Zhan et al. (2025) describe it."""

from voltfed.control.actuator import Drive
from voltfed.control.agent import Site
from voltfed.control.exchange import ExchangeAgent
from voltfed.control.primal_dual import Steps


class TruncatedAgent(ExchangeAgent):
    """The centralised update, with X kept only on the diagonal and between adjacent buses."""

    def __init__(self, site: Site, steps: Steps, drive: Drive, x_diagonal: float) -> None:
        super().__init__(site, steps, drive)
        self.x_diagonal = x_diagonal

    def offer(self) -> float:
        return self.price()

    def update(self) -> float:
        gradient = self.marginal_cost() + self.x_diagonal * self.offered
        parent = self.site.parent
        for peer in self.neighbourhood.peers:
            # Two adjacent buses share the whole path of the upper one.
            is_parent = parent is not None and peer.slot == parent.slot
            gradient += (self.x_diagonal - peer.branch if is_parent else self.x_diagonal) * peer.value
        return self.actuator.value - self.steps.alpha * gradient
