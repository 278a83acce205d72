"""What the primal-dual controllers share: their step sizes, and the update of the voltage duals."""

from voltfed.control.actuator import Drive
from voltfed.control.agent import Agent, Measurement, Site


class Steps:
    """Step sizes and regularisation, in the notation of Zhan et al. (2025)."""

    def __init__(
        self, alpha: float, alpha_dual: float, r_primal: float, r_dual: float, x_weight: float
    ) -> None:
        self.alpha = alpha
        self.alpha_dual = alpha_dual
        self.r_primal = r_primal
        self.r_dual = r_dual
        self.x_weight = x_weight
        """If positive, the cost is ½·x_weight·q'Xq in place of ½·q'Cq."""


class PrimalDualAgent(Agent):
    """An agent that prices the violation of its own voltage limits."""

    def __init__(self, site: Site, steps: Steps, drive: Drive) -> None:
        super().__init__(site)
        self.steps = steps
        self.actuator = drive.actuator(self)
        self.cost = 0.0 if steps.x_weight else site.cost
        self.upper_dual = 0.0
        self.lower_dual = 0.0

    def observe(self, measurement: Measurement) -> None:
        """Read the inverter, and take a dual step: λ ← [λ + α_d(v − v_max) − α·r_d·λ]⁺, likewise μ.

        The leak is scaled by α as in the paper's convergence proof. Scaled by α_d, as in its algorithm,
        it would be a hundred times λ.
        """
        self.actuator.read(measurement)
        steps = self.steps
        kept = 1.0 - steps.alpha * steps.r_dual
        above_pu = measurement.voltage_pu - self.site.v_max_pu
        below_pu = self.site.v_min_pu - measurement.voltage_pu
        self.upper_dual = max(kept * self.upper_dual + steps.alpha_dual * above_pu, 0.0)
        self.lower_dual = max(kept * self.lower_dual + steps.alpha_dual * below_pu, 0.0)

    def price(self) -> float:
        """This bus's entry of the vector that X multiplies in the gradient: λ − μ + r_p·q."""
        weight = self.steps.r_primal + self.steps.x_weight
        return self.upper_dual - self.lower_dual + weight * self.actuator.value

    def marginal_cost(self) -> float:
        """This bus's entry of Cq."""
        return self.cost * self.actuator.value


class Peer:
    """A neighbour, the sensitivity of the cable to it, and the newest value that it has shared."""

    def __init__(self, slot: int, branch: float) -> None:
        self.slot = slot
        self.branch = branch
        self.value = 0.0
        self.stamp = -1

    def hear(self, value: float, stamp: int) -> None:
        if stamp > self.stamp:
            self.value = value
            self.stamp = stamp


class Neighbourhood:
    """The values of adjacent buses: enough to multiply by X⁻¹, which couples no others."""

    def __init__(self, agent: PrimalDualAgent) -> None:
        site, actuator = agent.site, agent.actuator
        self.branch = actuator.sensitivity(site.r_pu_per_kw, site.x_pu_per_kvar)
        self.next_to_slack = site.parent is None
        self.peers = [
            Peer(neighbour.slot, actuator.sensitivity(neighbour.r_pu_per_kw, neighbour.x_pu_per_kvar))
            for neighbour in site.neighbours
        ]

    def heard_all(self, stamp: int) -> bool:
        for peer in self.peers:  # noqa: SIM110 (a plain loop compiles better)
            if peer.stamp < stamp:
                return False
        return True

    def inverse_product(self, own: float) -> float:
        """This bus's entry of X⁻¹ times the vector of shared values."""
        total = own / self.branch if self.next_to_slack else 0.0
        for peer in self.peers:
            total += (own - peer.value) / peer.branch
        return total
