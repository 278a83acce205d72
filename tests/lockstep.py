"""A federation's rounds, played by several hosts in this process."""

import numpy as np

from voltfed.engine.agents import Agents, Orders
from voltfed.engine.power_system import PowerSystem
from voltfed.federation.rounds import Rounds


def play(plan):
    """Return the setpoints of each step, and the most time grants that a host would take in it."""
    case = plan.case
    agents = {name: Agents(case, plan.nodes_of(name)) for name in plan.hosts}
    rounds = {name: Rounds(plan, name, agents[name].host) for name in plan.hosts}
    for name, own in agents.items():
        for link in (contact.link for node in own.host.nodes for contact in node.contacts):
            if plan.owner[link.receiver] != name:
                link.echo_us = rounds[name].echo_us(link.receiver)
    system, orders = PowerSystem(case), Orders(case, [own.share for own in agents.values()])
    setpoints, grants = [], []
    for step in range(case.steps):
        state = system.step(step, system.profiles.at(step), orders.q_kvar, orders.curtail_kw)
        for name in plan.hosts:
            agents[name].observe(step, state)
            rounds[name].begin(step * case.step_us, (step + 1) * case.step_us)
        # A step begins with a grant to each of a host's two federates, of which one starts the first round.
        playing, taken = list(rounds.values()), 1
        while playing:
            for batches in [one.play() for one in playing]:
                for peer, batch in batches.items():
                    rounds[peer].hear(batch)
            playing, taken = [one for one in playing if not one.step_is_over], taken + 1
        orders.take([own.report() for own in agents.values()])
        setpoints.append(np.concatenate([orders.q_kvar, orders.curtail_kw]))
        grants.append(taken)
    return np.array(setpoints), grants
