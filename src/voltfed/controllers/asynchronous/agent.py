"""How agents that wait for nobody turn their duals into prices. `law` has the rule for the duals.

An agent keeps the newest value heard from each neighbour, and sends each of them one number per phase:

    to the parent    S = d + Σ children's S
    to child j       X_ii·(S − S_j) + the parent's number + the price of its own branch

Its own price is the same with all of S. One more number is the sum of the claims on the sender's side of the
link. Messages carry state, so the next one heals a lost one.
"""

from typing import Final

from voltfed.control import (
    Agent,
    Channel,
    Measurement,
    Message,
    Peer,
    Phasors,
    Problem,
    Site,
    add,
    inner,
    on_phase,
    scale,
    subtract,
    zero,
)

from .law import BranchDual, Dual, LocalFeedback, NodeGains, Rates

UP: Final = "up"
DOWN: Final = "down"


class NodeDuals:
    """The duals of one phase of a bus: its upper and lower voltage, and the loading of the branch above."""

    def __init__(self, phase: int, gains: NodeGains, branch: BranchDual | None) -> None:
        self.phase = phase
        self.upper = Dual(gains)
        self.lower = Dual(gains)
        self.branch = branch


class PricingAgent(Agent):
    """Applies the law at each measurement. Subclasses say when to send."""

    def __init__(self, site: Site, problem: Problem, gains: list[NodeGains]) -> None:
        super().__init__(site)
        own = [gains[node] for node in site.nodes]
        self.drive = problem.drive
        self.branch = problem.branch(site.index)
        self.upward = problem.dual_channel
        self.downward = problem.price_channel
        self.v_min_pu = site.v_min_pu
        self.v_max_pu = site.v_max_pu
        self.guard_pu = 0.0
        """How far below its upper limit it keeps this bus, on behalf of a neighbour."""
        self.period_us = site.period_us
        self.actuation_delay_us = site.actuation_delay_us
        self.lag_us = max(node.lag_us for node in own)
        self.rates = Rates(own[0])
        self.sampled_us = -1

        self.nodes: list[NodeDuals] = []
        for phase, node in zip(site.phases, site.nodes, strict=True):
            limited = problem.branch_price_gains[node]
            branch = None if limited is None else BranchDual(phase, limited, gains[node])
            self.nodes.append(NodeDuals(phase, gains[node], branch))
        self.own_duals = zero()
        self.branch_price = zero()
        self.has_branch_prices = problem.max_loading is not None
        self.own_claims = 0.0

        self.actuators = self.drive.actuators(self)
        self.feedback: list[LocalFeedback] = []
        for der in site.ders:
            kvar_per_pu = min(own[n].local_gain * own[n].coherence * own[n].kvar_per_pu for n in der.places)
            self.feedback.append(LocalFeedback(kvar_per_pu, der.rating_kva, site.v_min_pu, site.v_max_pu))

        self.peers = [Peer(neighbour.slot) for neighbour in site.neighbours]
        self.parent = None if site.parent is None else self.peers[site.parent.slot]
        self.children = [self.peers[child.slot] for child in site.children]
        below = [problem.model.phase_count * child for child in problem.tree.children[site.index]]
        self.overlaps = [own[0].overlap] * (site.parent is not None) + [gains[n].overlap for n in below]
        self.claims = [0.0] * len(self.peers)
        """For each neighbour, the claims on its side, as far as they overlap with this bus's."""

    @property
    def dual(self) -> list[float]:
        return [node.upper.value - node.lower.value for node in self.nodes]

    @property
    def toll(self) -> list[float]:
        return [0.0 if node.branch is None else node.branch.value for node in self.nodes]

    def observe(self, measurement: Measurement) -> None:
        ders = measurement.ders
        for place, actuator in enumerate(self.actuators):
            actuator.read(ders[place])
        # An agent that is faster than the plant sees each sample several times, and must count it once.
        if measurement.time_us <= self.sampled_us:
            return
        elapsed_us = self.period_us if self.sampled_us < 0 else measurement.time_us - self.sampled_us
        age_us = measurement.received_us - measurement.time_us
        self.rates.update(float(elapsed_us), float(age_us), float(self.actuation_delay_us), self.lag_us)
        self.sampled_us = measurement.time_us
        self._update_duals(measurement)
        prices = self.price(self.subtree_sum())
        for place, actuator in enumerate(self.actuators):
            asked_kvar = inner(actuator.share, prices) / actuator.cost
            self.feedback[place].update(ders[place].voltage_pu, asked_kvar, self.rates)

    def act(self, total: Phasors) -> None:
        """Order each inverter to absorb what its price and its local feedback ask together."""
        prices = self.price(total)
        for place, actuator in enumerate(self.actuators):
            share, absorbed_kvar = actuator.share, self.feedback[place].absorbed_kvar
            actuator.settle(add(prices, scale(actuator.cost * absorbed_kvar / inner(share, share), share)))

    def channel_from(self, peer: Peer) -> Channel:
        return self.downward if peer is self.parent else self.upward

    def hear(self, message: Message) -> bool:
        """Keep a neighbour's value, unless a newer one came first. An external agent may claim nothing."""
        peer = self.peers[message.sender]
        channel = self.channel_from(peer)
        if not peer.hear(channel.read(message), message.iteration):
            return False
        extra = channel.extra(message)
        self.claims[peer.slot] = self.overlaps[peer.slot] * max(extra[-1], 0.0) if extra else 0.0
        return True

    def value_for(self, peer: Peer, total: Phasors) -> Phasors:
        if peer is self.parent:
            return self.branch.upward.times(total)
        return self.price(subtract(total, peer.value))

    def tell(self, peer: Peer, value: Phasors, count: int = 0, extra: tuple[float, ...] = ()) -> None:
        extra = (*extra, self._claims_without(peer.slot))
        channel, kind = (self.upward, UP) if peer is self.parent else (self.downward, DOWN)
        # Stamped with the time rather than a count, which a restart would reset.
        channel.send(self, peer.slot, kind, value, self.now_us(), count, extra)

    def subtree_sum(self) -> Phasors:
        total = self.own_duals
        for child in self.children:
            total = add(total, child.value)
        return total

    def price(self, duals_below: Phasors) -> Phasors:
        """The part of this bus's price due to these duals below, and to all outside its subtree."""
        prices, parent = add(self.branch.path.times(duals_below), self.branch_price), self.parent
        return prices if parent is None else add(prices, self.branch.downward.times(parent.value))

    def _claims_without(self, left_out: int) -> float:
        total = self.own_claims
        for slot, claims in enumerate(self.claims):
            if slot != left_out:
                total += claims
        return total

    def _weigh_opposition(self, node: NodeDuals) -> None:
        """A voltage's dual and a branch's price can both be large and cancel, with no inverter saturated."""
        net = self.drive.size(self.price(self.subtree_sum()))
        own = self.drive.size(
            self.branch.path.times(on_phase(node.phase, node.upper.value - node.lower.value))
        )
        node.upper.unopposed = node.lower.unopposed = net / own if own > net else 1.0
        if node.branch is not None:
            node.branch.unopposed = net / node.branch.value if node.branch.value > net else 1.0

    def _update_duals(self, measurement: Measurement) -> None:
        all_claims, voltages_pu, rates = self._claims_without(-1), measurement.voltages_pu, self.rates
        duals, branch_price, claims = zero(), zero(), 0.0
        for place, node in enumerate(self.nodes):
            if self.has_branch_prices:
                self._weigh_opposition(node)
            node.upper.update(voltages_pu[place] - self.v_max_pu + self.guard_pu, all_claims, rates)
            node.lower.update(self.v_min_pu - voltages_pu[place], all_claims, rates)
            duals = add(duals, on_phase(node.phase, node.upper.value - node.lower.value))
            claims += node.upper.claim + node.lower.claim
            if node.branch is not None:
                price = node.branch.price(measurement.flows[place], all_claims, rates)
                branch_price = add(branch_price, price)
                claims += node.branch.claim
        self.own_duals, self.branch_price, self.own_claims = duals, branch_price, claims
