"""`adaptive`: agents that are told nothing about the network. They time it, and send on change.

The lag of a dual follows from a mean of path delays, weighted by each DER's influence on its voltage. Like
the price, that is a sum over shared paths, so the same messages carry it: each tells its receiver the mean
delay to the DERs on the sender's side.
"""

from typing import Final

from voltfed.control import Agent, Measurement, Message, Phasors, Problem, Site, Timing, subtract, zero

from .agent import DOWN, UP, PricingAgent
from .gains import Asynchronous, choose_gains
from .influence import Influence, influences
from .law import LAG_PER_DELAY, NodeGains
from .timed_link import TimedLink

_GOLDEN_RATIO: Final = 0.6180339887498949
# Agents that measure at the same instant would otherwise all take the air at once.
_STAGGER_US: Final = 50_000
# A leaf is slow if it measures this many times as seldom as its parent.
_SLOW: Final = 3.0
# Buses further apart than this cannot stand in for each other.
_LARGEST_GUARD_PU: Final = 1e-3
_NEVER_US: Final = 2**61


class Adaptive(Asynchronous):
    kind = "adaptive"
    signals = {"dual": "kvar²/pu", "toll": "kvar", "lag_s": "s"}
    message_kinds = (UP, DOWN)

    def tune(self, timing: Timing) -> None:
        """From the grid alone: `timing` is not looked at."""
        self.gains = choose_gains(self.problem, 0.0, 0, self.local_gain, self.dual_gain)
        self.influences = influences(self.problem, self.gains)

    def agent(self, site: Site) -> Agent:
        return AdaptiveAgent(site, self.problem, self.gains, self.influences)


class AdaptiveAgent(PricingAgent):
    def __init__(self, site: Site, problem: Problem, gains: list[NodeGains], places: list[Influence]) -> None:
        super().__init__(site, problem, gains)
        place, spread = places[site.index], site.index * _GOLDEN_RATIO % 1.0
        sides = [(place.upward_pu, place.outside)] * (site.parent is not None)
        sides += [(places[n].downward_pu, places[n].on_parent) for n in problem.tree.children[site.index]]
        self.links = [
            TimedLink(peer, weight_pu, influence, spread, site.period_us)
            for peer, (weight_pu, influence) in zip(self.peers, sides, strict=True)
        ]
        self.own_influence = place.own
        self.influence = place.own + sum([link.influence for link in self.links])
        self.stagger_us = 1 + int(spread * _STAGGER_US)
        self.wanted_guard_pu = 0.0
        self.wake_us = _NEVER_US
        self.wakes = 0

    @property
    def lag_s(self) -> float:
        return self.lag_us / 1e6

    def on_start(self) -> None:
        for link in self.links:
            link.opened_us = link.sent_us = self.now_us()
        self._wake_at(self.now_us() + self.stagger_us)

    def on_measurement(self, measurement: Measurement) -> None:
        now_us, self.guard_pu = self.now_us(), 0.0
        for link in self.links:
            if not link.is_silent(now_us):
                self._heed(link, measurement)
            elif link.peer.value != zero():
                # A price that nobody renews would be obeyed for ever.
                link.peer.value, self.claims[link.peer.slot] = zero(), 0.0
                for feedback in self.feedback:
                    feedback.forget()
        if self.influence:
            self.lag_us = LAG_PER_DELAY * self._weighted_delay_us(now_us) / self.influence
        self.observe(measurement)
        total = self.subtree_sum()
        self.act(total)
        self._speak(total, now_us + self.stagger_us)

    def on_message(self, message: Message) -> None:
        if not self.hear(message):
            return
        link, now_us = self.links[message.sender], self.now_us()
        extra = self.channel_from(link.peer).extra(message)
        if len(extra) >= 3:
            link.heard(now_us, message.sweep, extra[0], extra[1])
            link.remark = extra[2]
        total = self.subtree_sum()
        self.act(total)
        self._speak(total, now_us)

    def on_timer(self, tag: int) -> None:
        if tag == self.wakes:
            self.wake_us = _NEVER_US
            self._speak(self.subtree_sum(), self.now_us())

    def _heed(self, link: TimedLink, measurement: Measurement) -> None:
        """A slow leaf has its parent keep the voltage down by as much as the leaf's own power raises it."""
        if link.peer is not self.parent:
            self.guard_pu = max(self.guard_pu, link.remark)
        elif not self.children and 0 < _SLOW * 1e6 * link.remark < self.period_us:
            rise_pu = self.site.r_pu_per_kw * measurement.p_kw + self.site.x_pu_per_kvar * measurement.q_kvar
            self.wanted_guard_pu = min(max(rise_pu, 0.0), _LARGEST_GUARD_PU)

    def _speak(self, total: Phasors, earliest_us: int) -> None:
        """Send what is due, and set a timer for what will be."""
        now_us, next_us = self.now_us(), _NEVER_US
        weighted_us = self._weighted_delay_us(now_us)
        for link in self.links:
            value = self.value_for(link.peer, total)
            change_pu = link.weight_pu * self.drive.size(subtract(value, link.sent))
            beyond_us = self._mean_without_us(link, weighted_us, now_us)
            due_us = link.due_us(change_pu, beyond_us, now_us)
            if max(due_us, earliest_us) <= now_us:
                link.note_sent(now_us, value, change_pu, beyond_us)
                remark = self.wanted_guard_pu if link.peer is self.parent else self.period_us / 1e6
                self.tell(link.peer, value, link.count, (link.echo_s(now_us), beyond_us / 1e6, remark))
                due_us = link.due_us(0.0, beyond_us, now_us)
            next_us = min(next_us, max(due_us, earliest_us))
        self._wake_at(next_us)

    def _wake_at(self, time_us: int) -> None:
        if time_us < self.wake_us:
            self.wake_us = time_us
            self.wakes += 1
            self.set_timer(time_us - self.now_us(), self.wakes)

    def _weighted_delay_us(self, now_us: int) -> float:
        """Σ influence × delay, over all DERs. An inverter's own delay goes into the lag in full."""
        total_us = self.own_influence * self.actuation_delay_us / LAG_PER_DELAY
        for link in self.links:
            total_us += link.influence * link.mean_delay_us(now_us)
        return total_us

    def _mean_without_us(self, link: TimedLink, weighted_us: float, now_us: int) -> float:
        """The mean delay to the DERs that are not beyond this link."""
        others = self.influence - link.influence
        if others <= 1e-9 * self.influence:
            return 0.0
        return max(weighted_us - link.influence * link.mean_delay_us(now_us), 0.0) / others
