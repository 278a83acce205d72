"""`async`: agents that are told how slow the network is, and send at a steady pace."""

from typing import Final

from voltfed.control import Agent, Measurement, Message, Problem, Site, Timing

from .agent import PricingAgent
from .gains import Asynchronous, choose_gains
from .law import NodeGains
from .timed_link import LARGEST_LOSS

_SENDS_PER_PERIOD: Final = 10


class Async(Asynchronous):
    kind = "async"
    signals = {"dual": "kvar²/pu", "toll": "kvar"}

    def tune(self, timing: Timing) -> None:
        # Just over a hop, so that what was sent at one tick is there to be passed on at the next.
        self.interval_us = max(timing.hop_us + 1, timing.period_us // _SENDS_PER_PERIOD)
        hop_us = self.interval_us / (1 - min(timing.loss, LARGEST_LOSS))
        self.gains = choose_gains(
            self.problem, hop_us, timing.actuation_delay_us, self.local_gain, self.dual_gain
        )
        longest_lag_us = max(node.lag_us for node in self.gains)
        self.parameters.update(interval_s=self.interval_us / 1e6, longest_lag_s=longest_lag_us / 1e6)

    def agent(self, site: Site) -> Agent:
        return AsyncAgent(site, self.problem, self.gains, self.interval_us)


class AsyncAgent(PricingAgent):
    """Renews its messages and its setpoints once per `interval_us`."""

    def __init__(self, site: Site, problem: Problem, gains: list[NodeGains], interval_us: int) -> None:
        super().__init__(site, problem, gains)
        self.interval_us = interval_us

    def on_start(self) -> None:
        self.set_timer(self.interval_us)

    def on_measurement(self, measurement: Measurement) -> None:
        self.observe(measurement)
        self.act(self.subtree_sum())

    def on_message(self, message: Message) -> None:
        self.hear(message)

    def on_timer(self, tag: int) -> None:
        total = self.subtree_sum()
        for peer in self.peers:
            self.tell(peer, self.value_for(peer, total))
        self.act(total)
        self.set_timer(self.interval_us)
