"""What the agents of primal-dual controllers share: step sizes, the voltage duals, and products with X⁻¹."""

import math

from voltfed.control.actuator import Drive
from voltfed.control.agent import Agent
from voltfed.control.branch_price import BranchPrice
from voltfed.control.channel import Peer
from voltfed.control.measurement import Measurement
from voltfed.control.phasors import Phasors, add, imaginary_part, on_phase, real_part, scale, zero
from voltfed.control.problem import Problem
from voltfed.control.site import Site


class Steps:
    """Step sizes and regularisation, as in Zhan et al. (2025), for powers in kvar and voltages in pu.

    Examples
    --------
    >>> Steps(0.1, 1e3, r_primal=0.0, r_dual=0.0, x_weight=0.0, branch_price_gain=8.0).alpha
    0.1
    """

    def __init__(
        self,
        alpha: float,
        alpha_dual: float,
        r_primal: float,
        r_dual: float,
        x_weight: float,
        branch_price_gain: float,
    ) -> None:
        self.alpha = alpha
        self.alpha_dual = alpha_dual
        self.r_primal = r_primal
        self.r_dual = r_dual
        self.x_weight = x_weight
        """If positive, the cost is ½·x_weight·q'Xq in place of ½·q'Cq."""
        self.branch_price_gain = branch_price_gain
        """The loop gain of the branch prices, were every branch at its limit."""


class _NodeDuals:
    def __init__(self, phase: int, upper_bound: float, branch_price: BranchPrice | None) -> None:
        self.phase = phase
        self.upper_bound = upper_bound
        self.branch_price = branch_price
        self.upper = 0.0
        self.lower = 0.0


class LocalProblem:
    """An agent's own part of the problem: its DERs, and the prices of its limits.

    Examples
    --------
    >>> from voltfed import Agent, Bench
    >>> bench = Bench(Agent, {"a": None})
    >>> own = LocalProblem(bench.agents["a"], Steps(0.1, 1e3, 0.0, 0.0, 0.0, 0.0), bench.controller.problem)
    >>> own.observe(Measurement(0, 0, 1.06, 0.0, 0.0, 0.0, 10.0))
    >>> round(own.duals()[0], 6)  # kvar²/pu
    10.0
    """

    def __init__(self, agent: Agent, steps: Steps, problem: Problem) -> None:
        self.site = agent.site
        self.steps = steps
        self.actuators = problem.drive.actuators(agent)
        self.nodes: list[_NodeDuals] = []
        for phase, node in zip(agent.site.phases, agent.site.nodes, strict=True):
            gains = problem.branch_price_gains[node]
            branch_price = None if gains is None else BranchPrice(phase, gains, steps.branch_price_gain)
            self.nodes.append(_NodeDuals(phase, float(problem.dual_bound[node]), branch_price))
        self.branch_price = zero()
        """What the loading limit of its own branch adds to the price here and below."""
        if steps.x_weight:
            for actuator in self.actuators:
                actuator.cost = 0.0

    def observe(self, measurement: Measurement) -> None:
        """Read the inverters, and take a dual step: λ ← [λ + α_d(v − v_max) − α·r_d·λ]⁺, likewise μ.

        The leak is scaled by α as in the paper's convergence proof. Scaled by α_d, as in its algorithm,
        it would be a hundred times λ.
        """
        for actuator, of_der in zip(self.actuators, measurement.ders):  # noqa: B905 (quicker without `strict`)
            actuator.read(of_der)
        steps, site = self.steps, self.site
        kept = 1.0 - steps.alpha * steps.r_dual
        voltages_pu, prices = measurement.voltages_pu, zero()
        for place, node in enumerate(self.nodes):
            upper = kept * node.upper + steps.alpha_dual * (voltages_pu[place] - site.v_max_pu)
            lower = kept * node.lower + steps.alpha_dual * (site.v_min_pu - voltages_pu[place])
            node.upper = min(max(upper, 0.0), node.upper_bound)
            node.lower = min(max(lower, 0.0), node.upper_bound)
            if node.branch_price is not None:
                prices = add(prices, node.branch_price.update(measurement.flows[place]))
        self.branch_price = prices

    def branch_price_sizes(self) -> list[float]:
        return [
            math.hypot(real_part(self.branch_price, n.phase), imaginary_part(self.branch_price, n.phase))
            for n in self.nodes
        ]

    def duals(self) -> list[float]:
        """λ − μ for each of the site's phases."""
        return [node.upper - node.lower for node in self.nodes]

    def price(self) -> Phasors:
        """This bus's entries of the vector that Xᵀ multiplies in the gradient: λ − μ + r_p·q."""
        total, weight = zero(), self.steps.r_primal + self.steps.x_weight
        for node in self.nodes:
            total = add(total, on_phase(node.phase, node.upper - node.lower))
        for actuator in self.actuators:
            total = add(total, scale(weight * actuator.value, actuator.share))
        return total

    def marginal_cost(self) -> float:
        """This bus's entry of Cq."""
        total = 0.0
        for actuator in self.actuators:
            total += actuator.cost * actuator.value
        return total


class Neighbourhood:
    """The values of adjacent buses: enough to multiply by a balanced grid's X⁻¹, which couples no others.

    Examples
    --------
    >>> from voltfed import Agent, Bench
    >>> bench = Bench(Agent, {"a": None, "b": "a"})
    >>> near = Neighbourhood(bench.agents["b"].site, bench.controller.problem.drive)
    >>> near.hear(slot=0, value=1.0, stamp=0)
    >>> near.inverse_product(3.0)  # (3 − 1) / (1e-4 pu/kvar)
    20000.0
    """

    def __init__(self, site: Site, drive: Drive) -> None:
        self.own_branch = drive.sensitivity(site.r_pu_per_kw, site.x_pu_per_kvar)
        self.next_to_slack = site.parent is None
        self.peers = [Peer(neighbour.slot) for neighbour in site.neighbours]
        self.branches = [
            drive.sensitivity(other.r_pu_per_kw, other.x_pu_per_kvar) for other in site.neighbours
        ]

    def hear(self, slot: int, value: float, stamp: int) -> None:
        self.peers[slot].hear(on_phase(0, value), stamp)

    def heard_all(self, stamp: int) -> bool:
        for peer in self.peers:  # noqa: SIM110 (quicker than `all`)
            if peer.stamp < stamp:
                return False
        return True

    def inverse_product(self, own: float) -> float:
        """This bus's entry of X⁻¹ times the vector of shared values."""
        total = own / self.own_branch if self.next_to_slack else 0.0
        for peer in self.peers:
            total += (own - peer.value[0]) / self.branches[peer.slot]
        return total
