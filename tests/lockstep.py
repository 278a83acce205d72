"""A federation's rounds, played by several hosts in this process."""

import numpy as np

from voltfed.engine.agents import Agents, Orders
from voltfed.engine.closed_loop import ClosedLoop
from voltfed.engine.power_system import PowerSystem
from voltfed.federation.rounds import Rounds


class Lockstep:
    def __init__(self, plan):
        self.step_us = plan.case.step_us
        self.agents = {name: Agents(plan.case, plan.nodes_of(name)) for name in plan.hosts}
        self.rounds = {name: Rounds(plan, name, own.host) for name, own in self.agents.items()}
        for name, own in self.agents.items():
            for link in (contact.link for node in own.host.nodes for contact in node.contacts):
                if plan.owner[link.receiver] != name:
                    link.echo_us = self.rounds[name].echo_us(link.receiver)
        self.orders = Orders(plan.case, [own.share for own in self.agents.values()])
        self.setpoints, self.grants = [], []

    def answer(self, step, state):
        for name, own in self.agents.items():
            own.observe(step, state)
            self.rounds[name].begin(step * self.step_us, (step + 1) * self.step_us)
        # A step begins with a grant to each of a host's two federates, of which one starts the first round.
        playing, taken = list(self.rounds.values()), 1
        while playing:
            for batches in [one.play() for one in playing]:
                for peer, batch in batches.items():
                    self.rounds[peer].hear(batch)
            playing, taken = [one for one in playing if not one.step_is_over], taken + 1
        self.orders.take([own.report() for own in self.agents.values()])
        self.setpoints.append(np.concatenate(self.orders.command))
        self.grants.append(taken)


def play(plan):
    """Return the setpoints of each step, and the most time grants that a host would take in it."""
    hosts = Lockstep(plan)
    list(ClosedLoop(PowerSystem(plan.case), hosts))
    return np.array(hosts.setpoints), hosts.grants
