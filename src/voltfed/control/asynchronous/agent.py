"""What the agents that wait for nobody share. docs/async.md derives it.

Each agent prices its own voltage limits, d = λ − μ, and sets q = clip(−[Xᵀd]/c). It keeps the newest value
heard from each neighbour, and sends each of them one number per phase:

    to the parent    S = d + Σ children's S
    to child j       X_ii·(S − S_j) + the parent's number

Then [Xᵀd]_i = X_ii·S + the parent's number. Messages carry state, so the next one heals a lost one.
"""

from typing import Final, final

from voltfed.control import (
    BareAgent,
    Measurement,
    Peer,
    Phasors,
    Problem,
    Site,
    add,
    on_phase,
    real_part,
    subtract,
    zero,
)
from voltfed.control.asynchronous.dual import Dual, NodeGains

UP: Final = "up"
DOWN: Final = "down"


@final
class Limits:
    """The duals of one node's upper and lower voltage limit."""

    def __init__(self, phase: int, gains: NodeGains) -> None:
        self.phase = phase
        self.upper = Dual(gains)
        self.lower = Dual(gains)
        self.lag_us = gains.lag_us


class PricingAgent(BareAgent):
    """Updates its duals at each measurement. Subclasses say when to send."""

    def __init__(self, site: Site, problem: Problem, gains: list[NodeGains]) -> None:
        super().__init__(site)
        self.actuators = problem.drive.actuators(self)
        self.branch = problem.branch(site.index)
        self.upward = problem.dual_channel
        self.downward = problem.price_channel
        self.nodes = [Limits(phase, gains[node]) for phase, node in zip(site.phases, site.nodes, strict=True)]
        self.peers = [Peer(neighbour.slot) for neighbour in site.neighbours]
        self.parent = None if site.parent is None else self.peers[site.parent.slot]
        self.children = [self.peers[child.slot] for child in site.children]
        self.own_duals = zero()
        self.sampled_us = -1

    @property
    def dual(self) -> list[float]:
        return [node.upper.value - node.lower.value for node in self.nodes]

    def observe(self, measurement: Measurement) -> None:
        for actuator, of_der in zip(self.actuators, measurement.ders):  # noqa: B905 (compiles to a plain loop)
            actuator.read(of_der)
        # An agent that is faster than the plant sees each sample several times, and must count it once.
        if measurement.time_us > self.sampled_us:
            self._update_duals(measurement)
            self.sampled_us = measurement.time_us

    def subtree_sum(self) -> Phasors:
        total = self.own_duals
        for child in self.children:
            total = add(total, child.value)
        return total

    def price(self, duals_below: Phasors) -> Phasors:
        """The part of [Xᵀd]_i that comes from these duals in the subtree, and from all outside it."""
        branch, parent = self.branch, self.parent
        return add(
            branch.path.times(duals_below), zero() if parent is None else branch.downward.times(parent.value)
        )

    def price_for(self, child: Peer, total: Phasors) -> Phasors:
        return self.price(subtract(total, child.value))

    def act(self, total: Phasors) -> None:
        for actuator in self.actuators:
            actuator.settle(self.price(total))

    def _update_duals(self, measurement: Measurement) -> None:
        site, duals = self.site, zero()
        elapsed_us = float(site.period_us if self.sampled_us < 0 else measurement.time_us - self.sampled_us)
        age_us = float(measurement.received_us - measurement.time_us)
        prices = self.price(self.subtree_sum())
        for node, voltage_pu in zip(self.nodes, measurement.voltages_pu):  # noqa: B905
            rate = elapsed_us / (elapsed_us + age_us + node.lag_us)
            price = abs(real_part(prices, node.phase))
            node.upper.update(voltage_pu - site.v_max_pu, price, rate)
            node.lower.update(site.v_min_pu - voltage_pu, price, rate)
            duals = add(duals, on_phase(node.phase, node.upper.value - node.lower.value))
        self.own_duals = duals
