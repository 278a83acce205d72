"""`adaptive`: agents that are told nothing about the network. They time it, and send on change.

The lag of a dual is a mean of path delays, weighted by each DER's influence on its voltage. Like the price,
that is a sum over shared paths, so it rides on the same messages: each tells its receiver the mean delay
to the DERs on the sender's side.
"""

from typing import Final, final

from mypy_extensions import mypyc_attr

from voltfed.control import (
    BareAgent,
    Controller,
    Measurement,
    Message,
    Phasors,
    Problem,
    Site,
    Timing,
    subtract,
    zero,
)
from voltfed.controllers.asynchronous.agent import DOWN, UP, PricingAgent
from voltfed.controllers.asynchronous.dual import LAG_PER_DELAY, NodeGains
from voltfed.controllers.asynchronous.gains import choose_gains
from voltfed.controllers.asynchronous.influence import Influence, influences
from voltfed.controllers.asynchronous.line import Line, is_news

_GOLDEN_RATIO: Final = 0.6180339887498949
# Agents that measure at the same instant would otherwise all take the air at once.
_STAGGER_US: Final = 50_000
_NEGLIGIBLE_DELAY_US: Final = 1e5
_NEGLIGIBLE_KVAR: Final = 1.0
_NEGLIGIBLE_GUARD_PU: Final = 2e-5
# A part of the loop this small cannot make it oscillate, however late it acts.
_MINOR_SHARE: Final = 0.2
# Something is slow once it takes this many times as long as the rest.
_SLOW: Final = 3.0
# Buses further apart than this cannot stand in for each other.
_LARGEST_GUARD_PU: Final = 1e-3
_NEVER_US: Final = 2**61


@mypyc_attr(native_class=False)
class Adaptive(Controller):
    kind = "adaptive"
    supports = ("active", "joint", "phases", "curtail_weight", "max_loading")
    signals = {"dual": "kvar²/pu", "toll": "kvar", "lag_s": "s"}
    message_kinds = (UP, DOWN)

    def tune(self, timing: Timing) -> None:
        """From the grid alone: `timing` is not looked at."""
        self.gains = choose_gains(self.problem, 0.0, 0)
        self.influences = influences(self.problem, self.gains)

    def agent(self, site: Site) -> BareAgent:
        return AdaptiveAgent(site, self.problem, self.gains, self.influences)


@final
class AdaptiveAgent(PricingAgent):
    def __init__(self, site: Site, problem: Problem, gains: list[NodeGains], places: list[Influence]) -> None:
        super().__init__(site, problem, gains)
        self.place = places[site.index]
        self.below = [places[child] for child in problem.tree.children[site.index]]
        self.spread = site.index * _GOLDEN_RATIO % 1.0
        self.lines: list[Line] = []
        self.reaction_us = 0.0
        """The time between its samples, plus its lag."""
        self.wanted_guard_pu = 0.0
        self.sent_moved_kvar = 0.0
        self.wake_us = _NEVER_US
        self.wakes = 0

    @property
    def lag_s(self) -> float:
        return self.nodes[0].lag_us / 1e6

    def on_start(self) -> None:
        now_us, place, parent = self.now_us(), self.place, self.parent
        if parent is not None:
            self.lines.append(Line(parent, place.upward_pu, place.outside, self.spread, now_us))
        for child, below in zip(self.children, self.below, strict=True):
            self.lines.append(
                Line(child, below.downward_pu, place.x_diagonal * below.subtree, self.spread, now_us)
            )
        self._wake_at(now_us + 1 + int(self.spread * _STAGGER_US))

    def on_measurement(self, measurement: Measurement) -> None:
        now_us = self.now_us()
        self.guard_pu = 0.0
        for line in self.lines:
            line.await_echo(now_us)
            if line.is_silent(now_us):
                # What lies beyond is out of reach, and a price that nobody renews would be obeyed for ever.
                line.peer.value = zero()
                self.moved_kvar[line.peer.slot] = 0.0
            elif line.peer is not self.parent:
                self.guard_pu = max(self.guard_pu, line.remark)
        self._weigh_delays()
        lag_us = LAG_PER_DELAY * self._weighted_delay_us() / self.place.total if self.place.total else 0.0
        for node in self.nodes:
            node.lag_us = lag_us
        self.reaction_us = self.site.period_us + lag_us
        self.wanted_guard_pu = self._guard_to_ask_for_pu(measurement)
        self.observe(measurement)
        total = self.subtree_sum()
        self.act(total)
        self._speak(total, now_us + 1 + int(self.spread * _STAGGER_US))

    def on_message(self, message: Message) -> None:
        if not self.hear(message):
            return
        line, now_us = self.lines[message.sender], self.now_us()
        riders = self.channel_from(line.peer).riders(message)
        if len(riders) >= 3:
            line.heard(now_us, message.sweep, riders[0])
            line.beyond_us, line.remark = 1e6 * riders[1], riders[2]
            self._weigh_delays()
        total = self.subtree_sum()
        if self.sampled_us >= 0:
            self.act(total)
        self._speak(total, now_us)

    def on_timer(self, tag: int) -> None:
        if tag == self.wakes:
            self.wake_us = _NEVER_US
            self._speak(self.subtree_sum(), self.now_us())

    def _speak(self, total: Phasors, earliest_us: int) -> None:
        """Send what is due, and set a timer for what will be."""
        now_us, next_us, weighted_us = self.now_us(), _NEVER_US, self._weighted_delay_us()
        for line in self.lines:
            value, is_up = self.value_for(line.peer, total), line.peer is self.parent
            change_pu = line.weight_pu * self.drive.size(subtract(value, line.sent))
            beyond_us = self._mean_without_us(line, weighted_us)
            has_news = is_news(beyond_us, line.sent_beyond_us, _NEGLIGIBLE_DELAY_US)
            due_us = line.sent_us + int(
                line.wait_us(change_pu, has_news or (is_up and self._has_news_for(line)), now_us)
            )
            if max(due_us, earliest_us) <= now_us:
                line.note_sent(now_us, value, change_pu)
                line.sent_beyond_us = beyond_us
                line.sent_remark = self.wanted_guard_pu if is_up else self.reaction_us / 1e6
                if is_up:
                    self.sent_moved_kvar = self.moved_by_tolls_kvar()
                self.tell(
                    line.peer, value, line.count, (line.echo_s(now_us), beyond_us / 1e6, line.sent_remark)
                )
                due_us = now_us + int(line.wait_us(0.0, False, now_us))
            next_us = min(next_us, max(due_us, earliest_us))
        self._wake_at(next_us)

    def _has_news_for(self, parent: Line) -> bool:
        if self.has_tolls and is_news(self.moved_by_tolls_kvar(), self.sent_moved_kvar, _NEGLIGIBLE_KVAR):
            return True
        return is_news(self.wanted_guard_pu, parent.sent_remark, _NEGLIGIBLE_GUARD_PU)

    def _guard_to_ask_for_pu(self, measurement: Measurement) -> float:
        """A slow leaf has its parent keep the voltage down by as much as the leaf's own power raises it."""
        if self.children or not self.lines:
            return 0.0
        line, site = self.lines[0], self.site
        if not 0 < _SLOW * 1e6 * line.remark < self.reaction_us + 2 * line.delay_us:
            return 0.0
        rise_pu = site.r_pu_per_kw * measurement.p_kw + site.x_pu_per_kvar * measurement.q_kvar
        return min(max(rise_pu, 0.0), _LARGEST_GUARD_PU)

    def _wake_at(self, time_us: int) -> None:
        if time_us < self.wake_us:
            self.wake_us = time_us
            self.wakes += 1
            self.set_timer(time_us - self.now_us(), self.wakes)

    def _weighted_delay_us(self) -> float:
        """Σ influence × delay, over all DERs. An inverter's own delay counts as four times that of a link."""
        total_us = self.place.own * self.site.actuation_delay_us / LAG_PER_DELAY
        for line in self.lines:
            total_us += line.influence * line.reach_us
        return total_us

    def _mean_without_us(self, line: Line, weighted_us: float) -> float:
        """The mean delay to the DERs that are not beyond this link."""
        others = self.place.total - line.influence
        is_empty = others <= 1e-9 * self.place.total
        return 0.0 if is_empty else max(weighted_us - line.influence * line.reach_us, 0.0) / others

    def _weigh_delays(self) -> None:
        for line in self.lines:
            line.reach_us = 0.0 if line.is_silent(self.now_us()) else line.hop_us() + line.beyond_us
        weighted_us = self._weighted_delay_us()
        for line in self.lines:
            if line.influence < _MINOR_SHARE * self.place.total:
                slow_us = _SLOW * (self._mean_without_us(line, weighted_us) + self.site.period_us)
                line.reach_us = min(line.reach_us, slow_us)
