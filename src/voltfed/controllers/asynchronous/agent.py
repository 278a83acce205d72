"""What the agents that wait for nobody share. docs/async.md derives it.

Each agent prices its own voltage limits, d = λ − μ, and sets q = clip(−[Xᵀd]/c). It keeps the newest value
heard from each neighbour, and sends each of them one number per phase:

    to the parent    S = d + Σ children's S
    to child j       X_ii·(S − S_j) + the parent's number + the toll on its own branch

Then its price is X_ii·S + the parent's number + that toll. Messages carry state, so the next one heals a
lost one.
"""

from typing import Final, final

from voltfed.control import (
    BareAgent,
    Channel,
    Measurement,
    Message,
    Peer,
    Phasors,
    Problem,
    Site,
    add,
    on_phase,
    subtract,
    zero,
)
from voltfed.controllers.asynchronous.dual import Dual, NodeGains
from voltfed.controllers.asynchronous.toll import PacedToll

UP: Final = "up"
DOWN: Final = "down"


@final
class Limits:
    """The duals of one node: its upper and lower voltage, and the loading of the branch above it."""

    def __init__(self, phase: int, gains: NodeGains, toll: PacedToll | None) -> None:
        self.phase = phase
        self.upper = Dual(gains)
        self.lower = Dual(gains)
        self.toll = toll
        self.lag_us = gains.lag_us


class PricingAgent(BareAgent):
    """Updates its duals at each measurement. Subclasses say when to send."""

    def __init__(self, site: Site, problem: Problem, gains: list[NodeGains]) -> None:
        super().__init__(site)
        self.drive = problem.drive
        self.actuators = self.drive.actuators(self)
        self.branch = problem.branch(site.index)
        self.upward = problem.dual_channel
        self.downward = problem.price_channel
        self.has_tolls = problem.max_loading is not None
        self.nodes: list[Limits] = []
        for phase, node in zip(site.phases, site.nodes, strict=True):
            tolled = problem.toll_gains[node]
            toll = None if tolled is None else PacedToll(phase, tolled)
            self.nodes.append(Limits(phase, gains[node], toll))
        self.peers = [Peer(neighbour.slot) for neighbour in site.neighbours]
        self.parent = None if site.parent is None else self.peers[site.parent.slot]
        self.children = [self.peers[child.slot] for child in site.children]
        self.moved_kvar = [0.0] * len(self.peers)
        """For each child, how much power the tolls in its subtree move."""
        self.own_duals = zero()
        self.own_toll = zero()
        self.guard_pu = 0.0
        """How far below its upper limit it keeps this bus, on behalf of a neighbour."""
        self.sampled_us = -1

    @property
    def dual(self) -> list[float]:
        return [node.upper.value - node.lower.value for node in self.nodes]

    @property
    def toll(self) -> list[float]:
        return [0.0 if node.toll is None else node.toll.size.value for node in self.nodes]

    def observe(self, measurement: Measurement) -> None:
        for actuator, of_der in zip(self.actuators, measurement.ders):  # noqa: B905 (compiles to a plain loop)
            actuator.read(of_der)
        # An agent that is faster than the plant sees each sample several times, and must count it once.
        if measurement.time_us > self.sampled_us:
            elapsed_us = self.site.period_us if self.sampled_us < 0 else measurement.time_us - self.sampled_us
            self._update_duals(measurement, float(elapsed_us))
            self.sampled_us = measurement.time_us

    def channel_from(self, peer: Peer) -> Channel:
        return self.downward if peer is self.parent else self.upward

    def hear(self, message: Message) -> bool:
        """Keep a neighbour's value, unless a newer one came first."""
        peer = self.peers[message.sender]
        if not peer.hear(self.channel_from(peer).read(message), message.iteration):
            return False
        if self.has_tolls and peer is not self.parent and (riders := self.upward.riders(message)):
            self.moved_kvar[peer.slot] = riders[-1]
        return True

    def value_for(self, peer: Peer, total: Phasors) -> Phasors:
        if peer is self.parent:
            return self.branch.upward.times(total)
        return self.price(subtract(total, peer.value))

    def tell(self, peer: Peer, value: Phasors, count: int = 0, riders: tuple[float, ...] = ()) -> None:
        # Stamped with the time rather than a count, which a restart would reset.
        if peer is not self.parent:
            self.downward.send(self, peer.slot, DOWN, value, self.now_us(), count, riders)
            return
        if self.has_tolls:
            riders = (*riders, self.moved_by_tolls_kvar())
        self.upward.send(self, peer.slot, UP, value, self.now_us(), count, riders)

    def subtree_sum(self) -> Phasors:
        total = self.own_duals
        for child in self.children:
            total = add(total, child.value)
        return total

    def price(self, duals_below: Phasors) -> Phasors:
        """The part of this bus's price due to these duals below, and to all outside its subtree."""
        branch, parent = self.branch, self.parent
        above = self.own_toll if parent is None else add(branch.downward.times(parent.value), self.own_toll)
        return add(branch.path.times(duals_below), above)

    def act(self, total: Phasors) -> None:
        for actuator in self.actuators:
            actuator.settle(self.price(total))

    def moved_by_tolls_kvar(self) -> float:
        own_kvar = 0.0
        for node in self.nodes:
            if node.toll is not None:
                own_kvar = max(own_kvar, node.toll.moved_kvar())
        return own_kvar + self._moved_below_kvar()

    def _moved_below_kvar(self) -> float:
        total_kvar = 0.0
        for moved_kvar in self.moved_kvar:
            total_kvar += moved_kvar
        return total_kvar

    def _update_duals(self, measurement: Measurement, elapsed_us: float) -> None:
        site, duals, tolls = self.site, zero(), zero()
        age_us = float(measurement.received_us - measurement.time_us)
        prices, voltages_pu = self.price(self.subtree_sum()), measurement.voltages_pu
        for place, node in enumerate(self.nodes):
            rate = elapsed_us / (elapsed_us + age_us + node.lag_us)
            price = self.drive.size_on(prices, node.phase)
            node.upper.update(voltages_pu[place] - (site.v_max_pu - self.guard_pu), price, rate)
            node.lower.update(site.v_min_pu - voltages_pu[place], price, rate)
            duals = add(duals, on_phase(node.phase, node.upper.value - node.lower.value))
            if node.toll is not None:
                tolls = add(
                    tolls, node.toll.update(measurement.flows[place], price, self._moved_below_kvar(), rate)
                )
        self.own_duals, self.own_toll = duals, tolls
