"""The same plant and agents under mosaik, the co-simulation framework that a user might pick instead.

Its simulators share one process and step only when they have an event, which is mosaik at its fastest.
"""

import mosaik
import mosaik_api_v3
import numpy as np

import voltfed
from benchmarks.measuring import case_of, require, show, timed
from voltfed.engine.agents import Agents, Orders, Share
from voltfed.engine.power_system import PowerSystem
from voltfed.federation.plan import Plan

WINDOW = {"time.duration": "2min"}


class OneEntity(mosaik_api_v3.Simulator):
    """mosaik's unit of time is one hop."""

    def __init__(self, inputs, triggers, outputs, events):
        attributes = {"attrs": inputs + outputs, "trigger": triggers, "non-persistent": events}
        super().__init__(
            {"type": "hybrid", "models": {"Model": {"public": True, "params": [], **attributes}}}
        )
        self.outputs = {}

    def init(self, sid, time_resolution, plan, **more):
        self.name, self.plan, self.hop_us = sid, plan, plan.lookahead_us
        self.prepare(**more)
        return self.meta

    def create(self, num, model):
        return [{"eid": "it", "type": model}]

    def get_data(self, outputs):
        return {"it": self.outputs}


class Plant(OneEntity):
    def __init__(self):
        super().__init__(["setpoints"], [], ["frame"], ["frame"])

    def prepare(self, voltages):
        self.system, self.voltages = PowerSystem(self.plan.case), voltages
        case = self.plan.case
        self.orders = Orders(case, [Share(case, self.plan.nodes_of(host)) for host in self.plan.hosts])

    def step(self, time, inputs, max_advance):
        step, orders = len(self.voltages), self.orders
        if step:
            orders.take(report for _, report in sorted(inputs["it"]["setpoints"].items()))
        state = self.system.step(step, orders.command)
        self.voltages.append(state.voltage_pu)
        self.outputs = {"frame": [step, state]}
        return time + self.plan.case.step_us // self.hop_us


class Hosted(OneEntity):
    def __init__(self):
        super().__init__(["frame", "inbox"], ["frame", "inbox"], ["outbox", "setpoints"], ["outbox"])

    def prepare(self):
        self.agents = Agents(self.plan.case, self.plan.nodes_of(self.name))
        self.host = self.agents.host
        for node in self.host.nodes:
            for contact in node.contacts:
                contact.link.echo_us = self.hop_us * (self.plan.owner[contact.link.receiver] != self.name)

    def step(self, time, inputs, max_advance):
        inputs = inputs.get("it", {})
        for frame in inputs.get("frame", {}).values():
            self.agents.observe(*frame)
        for events in inputs.get("inbox", {}).values():
            for event in events:
                self.host.accept(event)
        self.host.run((time + 1) * self.hop_us)
        outbox = self.host.take_outbox()
        self.outputs = {"setpoints": self.agents.report()} | ({"outbox": outbox} if outbox else {})
        return min(event.time_us for event in self.host.timeline.pending()) // self.hop_us


def run_mosaik():
    plan, voltages = Plan(case_of("default", WINDOW)), []
    simulators = {name: {"python": f"{__name__}:{name}"} for name in ("Plant", "Hosted")}
    with mosaik.World(simulators, skip_greetings=True, configure_logging=False) as world:
        plant = world.start("Plant", plan=plan, voltages=voltages).Model()
        hosts = [world.start("Hosted", sim_id=name, plan=plan).Model() for name in plan.hosts]
        for host, other in zip(hosts, reversed(hosts), strict=True):
            world.connect(plant, host, "frame")
            world.connect(host, plant, "setpoints", time_shifted=1, initial_data={"setpoints": None})
            world.connect(host, other, ("outbox", "inbox"), time_shifted=1)
        world.run(plan.case.steps * plan.case.step_us // plan.lookahead_us, print_progress=False)
    return np.array(voltages)


def against_mosaik():
    local_s, local = timed(voltfed.run, "default", WINDOW, repeats=2)
    mosaik_s, voltages = timed(run_mosaik)
    require(np.array_equal(voltages, local.voltages), "mosaik gave other voltages")
    peer = ("mosaik", mosaik_s)
    show("local engine, two minutes", local_s, "s", peer)
    show(
        "federation, start-up included", timed(voltfed.run, "default", WINDOW, engine="helics")[0], "s", peer
    )
