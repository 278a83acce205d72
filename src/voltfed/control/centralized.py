"""Centralised feedback optimisation: q ← clip(q − α(Cq + X(λ − μ + r_p·q))).

Each bus sends its price to a coordinator, over a link of its own, and gets its entry of the product back.
"""

from typing import Final

from voltfed.control.actuator import Drive
from voltfed.control.agent import Agent, Measurement, Message, Site
from voltfed.control.primal_dual import PrimalDualAgent, Steps

_COORDINATOR_SLOT: Final = 0


class CentralizedAgent(PrimalDualAgent):
    """Starts an iteration when the last one was answered or has timed out. Unanswered, it holds."""

    def __init__(self, site: Site, steps: Steps, drive: Drive, timeout_us: int) -> None:
        super().__init__(site, steps, drive)
        self.timeout_us = timeout_us
        self.asked_us = -1

    def on_measurement(self, measurement: Measurement) -> None:
        if self.asked_us < 0 or self.now_us() > self.asked_us + self.timeout_us:
            self.observe(measurement)
            self.asked_us = self.now_us()
            self.send(_COORDINATOR_SLOT, "price", self.price(), self.asked_us)

    def on_message(self, message: Message) -> None:
        # A late answer is better than none, but only one is used for each question.
        if self.asked_us >= 0:
            self.asked_us = -1
            gradient = self.marginal_cost() + message.value
            self.actuator.apply(self.actuator.value - self.steps.alpha * gradient)


class Coordinator(Agent):
    """Answers once it has heard every bus, or `window_us` after the first, with the last prices heard.

    Its neighbours are all buses below the slack, in the tree's order. `parents` holds their parents' slots,
    with -1 for the slack, and `branches` the sensitivities of the cables to them.
    """

    def __init__(self, site: Site, parents: list[int], branches: list[float], window_us: int) -> None:
        super().__init__(site)
        self.parents = parents
        self.branches = branches
        self.window_us = window_us
        self.prices = [0.0] * len(parents)
        self.stamps = [-1] * len(parents)
        self.asking: set[int] = set()
        self.round = 0

    def on_message(self, message: Message) -> None:
        if message.iteration <= self.stamps[message.sender]:
            return
        self.stamps[message.sender] = message.iteration
        self.prices[message.sender] = message.value
        if not self.asking:
            self.set_timer(self.window_us, self.round)
        self.asking.add(message.sender)
        if len(self.asking) == len(self.prices):
            self._answer()

    def on_timer(self, tag: int) -> None:
        if tag == self.round:
            self._answer()

    def _answer(self) -> None:
        product = self.prices.copy()
        for slot in range(len(product) - 1, -1, -1):
            if self.parents[slot] >= 0:
                product[self.parents[slot]] += product[slot]
        for slot, parent in enumerate(self.parents):
            product[slot] = self.branches[slot] * product[slot] + (product[parent] if parent >= 0 else 0.0)
            if slot in self.asking:
                self.send(slot, "gradient", product[slot], self.stamps[slot])
        self.asking.clear()
        self.round += 1
