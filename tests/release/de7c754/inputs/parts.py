"""Controllers that between them use all that `voltfed.control` exports, as a user might have written them."""

import numpy as np

import voltfed
from voltfed.control import (
    PRIMAL_STEP,
    Actuator,
    BareAgent,
    Branch,
    Bus,
    Channel,
    Controller,
    Der,
    Drive,
    Floats,
    InputError,
    Measurement,
    Message,
    Moment,
    Neighbour,
    Neighbourhood,
    Peer,
    Phasors,
    Planner,
    PrimalDual,
    Problem,
    Site,
    Steps,
    Timing,
    TollGains,
    add,
    inner,
    on_phase,
    real_part,
    rounded,
    scale,
    setting,
    subtract,
    zero,
)

EVERYTHING = ("active", "joint", "weighted", "phases", "curtail_weight", "max_loading")


class Swept(PrimalDual):
    """A gradient step whose prices come from one sweep along the feeder."""

    supports = EVERYTHING
    signals = {"dual": "kvar²/pu", "toll": "kvar", "size": "kvar", "marginal": "kvar"}
    message_kinds = ("sum", "price")

    def tune(self, timing: Timing):
        self.choose_steps(
            default_alpha=PRIMAL_STEP / self.problem.largest_cost, x_weight=None, dual_share=0.5
        )
        self.check_gradient_loop()
        self.check_stability(name="alpha", value=self.steps.alpha)
        self.hops_per_iteration = self.problem.sweep_hops
        self.parameters["twice_toll_gain"] = 2 * self.steps.toll_gain

    def agent(self, site: Site):
        return SweptAgent(site, self.problem, self.steps)


class SweptAgent(voltfed.Agent):
    def __init__(self, site, problem: Problem, steps: Steps):
        super().__init__(site=site)
        self.bus = Bus(agent=self, steps=steps, problem=problem)
        self.branch: Branch = problem.branch(index=site.index)
        self.up, self.down, self.drive = problem.dual_channel, problem.price_channel, problem.drive
        self.heard = {child.slot: Peer(slot=child.slot) for child in site.children}
        self.round = 0
        self.total: Phasors = zero()
        self.dual = self.toll = [0.0] * len(site.phases)
        self.size = self.marginal = 0.0

    def on_measurement(self, measurement: Measurement):
        self.bus.observe(measurement=measurement)
        self.dual, self.toll, self.marginal = self.bus.duals(), self.bus.tolls(), self.bus.marginal_cost()
        self.round += 1
        self.pass_up()

    def on_message(self, message: Message):
        if message.kind == "price":
            extra = self.down.from_riders(riders=self.down.riders(message=message))
            self.pass_down(add(self.down.read(message=message), extra))
        elif self.heard[message.sender].hear(value=self.up.read(message), stamp=message.iteration):
            self.pass_up()

    def pass_up(self):
        if any(peer.stamp < self.round for peer in self.heard.values()):
            return
        self.total = self.bus.price()
        for peer in self.heard.values():
            self.total = add(x=self.total, y=peer.value)
        if self.site.parent:
            self.up.send(self, self.site.parent.slot, "sum", self.branch.upward.times(self.total), self.round)
        else:
            self.pass_down(zero())

    def pass_down(self, above):
        price = add(self.branch.downward.times(above), self.branch.own.times(self.total))
        riders = self.down.as_riders(x=self.bus.toll)
        for peer in self.heard.values():
            self.down.send(
                agent=self,
                slot=peer.slot,
                kind="price",
                x=price,
                iteration=self.round,
                sweep=1,
                riders=riders,
            )
        self.size = self.drive.size(prices=price) + self.drive.size_on(prices=price, phase=0)
        for actuator in self.bus.actuators:
            actuator.descend(prices=add(price, self.bus.toll), alpha=self.bus.steps.alpha)


class Scaled(Controller):
    """A step scaled by X⁻¹, with step sizes of its own, on agents that check nothing."""

    def tune(self, timing):
        problem = self.problem
        self.steps = Steps(
            alpha=rounded(step=0.5 / problem.inverse_lambda_max),
            alpha_dual=rounded(5 / problem.loop_gain),
            r_primal=1e-4,
            r_dual=1e-3,
            x_weight=0.0,
            toll_gain=1.0,
        )

    def agent(self, site):
        return ScaledAgent(site, self.problem, self.steps)


class ScaledAgent(BareAgent):
    def __init__(self, site, problem, steps):
        super().__init__(site)
        self.bus = Bus(self, steps, problem)
        self.around = Neighbourhood(site=site, drive=problem.drive)
        self.round = 0

    def on_measurement(self, measurement):
        self.bus.observe(measurement)
        self.round += 1
        for neighbour in self.site.neighbours:
            self.send(slot=neighbour.slot, kind="cost", value=self.bus.marginal_cost(), iteration=self.round)
        self.set_timer(delay_us=100_000, tag=self.round)

    def on_message(self, message):
        self.around.hear(slot=message.sender, value=message.value, stamp=message.iteration)

    def on_timer(self, tag):
        if self.around.heard_all(stamp=tag):
            (actuator,) = self.bus.actuators
            gradient = self.around.inverse_product(own=self.bus.marginal_cost()) + self.bus.price()[0]
            actuator.apply(value=actuator.clip(value=actuator.value - self.bus.steps.alpha * gradient))


class Local(Controller):
    """Each agent prices its own voltages and its own branch, and tells nobody."""

    talks_to = "nobody"
    supports = EVERYTHING
    signals = {"room": "kvar"}
    gain = setting(float, 0.3, "The share of a violation that a step removes.", unit="pu/pu", gt=0, le=1)
    shape = setting(("path", "same_phase"), "path", "Which matrix turns duals into prices.")
    wait_us = setting(int, 50_000, "The time from a measurement to its setpoint.", ge=1, lt=1_000_000)

    def tune(self, timing):
        if self.problem.objective != "cost":
            raise InputError("Local minimises the cost.")
        self.parameters["given"] = float(self.is_given(name="gain"))
        self.warnings.append(f"Local runs with {sorted(self.settings_table())}.")

    def agent(self, site):
        return LocalAgent(site, self)


class LocalAgent(voltfed.Agent):
    def __init__(self, site, controller):
        super().__init__(site)
        problem = controller.problem
        self.wait_us = controller.wait_us
        self.step = controller.gain / problem.loop_gain
        self.matrix = getattr(problem.branch(site.index), controller.shape)
        self.actuators: list[Actuator] = problem.drive.actuators(agent=self)
        self.gains: list[TollGains | None] = [problem.toll_gains[node] for node in site.nodes]

    def on_start(self):
        self.duals = self.tolls = zero()
        self.room = 0.0

    def on_measurement(self, measurement):
        for actuator, of_der in zip(self.actuators, measurement.ders, strict=True):
            actuator.read(measurement=of_der)
        self.room = sum(actuator.upper - actuator.lower for actuator in self.actuators)
        states = zip(self.site.phases, measurement.voltages_pu, measurement.flows, self.gains, strict=True)
        for phase, voltage_pu, flow, gains in states:
            old = real_part(x=self.duals, phase=phase)
            new = max(old + self.step * (voltage_pu - self.site.v_max_pu), 0.0)
            self.duals = add(subtract(x=self.duals, y=on_phase(phase, old)), on_phase(phase, new))
            if gains and abs(flow) > gains.limit:
                way = flow * gains.turn / abs(flow)
                step = gains.least_share * gains.rating_kva / gains.response
                size = step * (abs(flow) - gains.limit) / gains.effect(real=way.real, imaginary=way.imag)
                toll = on_phase(phase=phase, real=way.real, imaginary=way.imag * gains.imaginary_weight)
                self.tolls = add(self.tolls, scale(k=min(0.1 * size, gains.ceiling), x=toll))
        self.set_timer(self.wait_us)

    def on_timer(self, tag):
        for actuator in self.actuators:
            actuator.settle(prices=add(self.matrix.times(self.duals), self.tolls))


class Central(Controller):
    """A coordinator that multiplies by Xᵀ and Rᵀ itself."""

    talks_to = "coordinator"
    supports = ("joint",)

    def agent(self, site):
        return Asker(site)

    def coordinator(self, site):
        return Answerer(site, self.problem)


class Asker(voltfed.Agent):
    def on_measurement(self, measurement):
        self.measurement = measurement
        self.send(0, "voltage", measurement.voltage_pu, iteration=1, sweep=2, extra=[measurement.loading])

    def on_message(self, message):
        self.set_setpoint(measurement=self.measurement, q_kvar=message.value, curtail_kw=message.extra[0])


class Answerer(voltfed.Agent):
    def __init__(self, site, problem):
        super().__init__(site)
        self.problem = problem
        self.duals: Floats = np.zeros(len(problem.names))

    def on_message(self, message):
        problem, index = self.problem, message.sender + 1
        violation = message.value - problem.v_max_pu + 1e-3 * message.extra[0] * message.sweep
        self.duals[index] = max(self.duals[index] + 0.1 * violation / problem.loop_gain, 0.0)
        q_kvar, curtail_kw = -(problem.x.T @ self.duals)[index], (problem.r.T @ self.duals)[index]
        self.send(message.sender, "order", q_kvar, extra=(curtail_kw,))


class Paired(Controller):
    """The first agent talks to each other one, and all follow the highest voltage that they know."""

    talks_to = "pairs"
    supports = ("phases",)

    def pairs(self):
        first, *others = self.problem.names[1:]
        return [(first, other) for other in others]

    def agent(self, site):
        return Gossip(site)


class Gossip(voltfed.Agent):
    heard_pu = 0.0

    def on_measurement(self, measurement):
        for neighbour in self.site.neighbours:
            self.send(neighbour.slot, "voltage", measurement.voltage_pu)
        excess_pu = max(self.heard_pu, measurement.voltage_pu) - self.site.v_max_pu
        self.set_setpoint(measurement, measurement.q_kvar - 20 * excess_pu * measurement.q_limit_kvar / 4)
        self.heard_pu = 0.0

    def on_message(self, message):
        self.heard_pu = max(self.heard_pu, message.value)


class Foreseeing(Controller):
    """Tries the plant once, and sets all inverters by what it saw."""

    talks_to = "nobody"
    supports = ("joint", "phases")
    foresees = True

    def agent(self, site):
        return BareAgent(site=site)

    def planner(self) -> Planner:
        def plan(moment: Moment):
            voltages_pu, flows = moment.solve(np.zeros(len(moment.rating_kva)), moment.p_available_kw)
            share = min(10 * max(voltages_pu.max() - self.problem.v_max_pu, 0.0), 1.0)
            q_kvar = -share * (moment.rating_kva - moment.reserved_kvar)
            return q_kvar, 0.01 * np.abs(flows).max() * moment.p_available_kw

        return plan


class Witness(Controller):
    """Steers nothing. It records a sum over all that the manual says a controller and an agent can read."""

    supports = EVERYTHING
    needs_ders = False
    signals = {"of_site": "", "of_measurement": ""}

    def tune(self, timing):
        problem, tree = self.problem, self.problem.tree
        read = {
            name: getattr(timing, name)
            for name in ("period_us", "actuation_delay_us", "hop_us", "slow_hop_us", "loss", "reliable")
        }
        read["slow_hops_us"] = list(timing.slow_hops_us.values())
        read |= {name: getattr(tree, name) for name in ("parent", "depth", "r_pu_per_kw", "x_pu_per_kvar")}
        read["children"] = [len(children) for children in tree.children]
        read |= {name: getattr(problem, name) for name in ("rating_kva", "cost", "lambda_max", "loop_gain")}
        read |= {name: getattr(problem, name) for name in ("v_min_pu", "v_max_pu", "by_phase")}
        read |= {name: getattr(problem, name) or 0 for name in ("max_loading", "curtail_weight")}
        read |= {"power": problem.power == "joint", "x_ii": problem.x.diagonal}
        read |= {"x_q": problem.x @ problem.rating_kva, "r_p": problem.r @ problem.rating_kva}
        read["x_x_q"] = problem.x.T @ read["x_q"]
        self.parameters.update({name: weighted_sum(values) for name, values in read.items()})

    def agent(self, site):
        return WitnessAgent(site)


class WitnessAgent(voltfed.Agent):
    def on_start(self):
        site = self.site
        read = [site.index, len(site.name), site.r_pu_per_kw, site.x_pu_per_kvar, site.rating_kva, site.cost]
        read += [site.v_min_pu, site.v_max_pu, site.max_loading or 0, site.period_us / 1e6, *site.phases]
        read += [site.actuation_delay_us / 1e6, *site.options.values(), *site.nodes, len(site.children)]
        for one in site.neighbours:
            read += [one.slot, len(one.name), one.r_pu_per_kw, one.x_pu_per_kvar, one is site.parent]
        for der in site.ders:
            read += [der.index, len(der.phases), der.rating_kva, der.cost, *der.places, *der.share]
        self.of_site, self.of_measurement = weighted_sum(read), 0.0

    def on_measurement(self, measurement):
        read = [self.now_us() / 1e6, measurement.loading, *measurement.voltages_pu]
        read += [flow.real + 2 * flow.imag for flow in measurement.flows]
        for one in (measurement, *measurement.ders):
            read += [one.time_us / 1e6, one.received_us / 1e6, one.voltage_pu, one.q_kvar, one.p_kw]
            read += [one.p_available_kw, one.q_limit_kvar]
        self.of_measurement = weighted_sum(read)


def weighted_sum(values):
    """A sum that also changes if two values change places."""
    return float(sum(place * float(value) for place, value in enumerate(np.ravel(values), start=1)))


def made_by_hand():
    """What the parts give when a user's own test makes them, with every argument named."""
    parent = Neighbour(slot=0, name="head", r_pu_per_kw=2e-4, x_pu_per_kvar=1e-4)
    der = Der(index=2, phases="", places=[0], share=on_phase(0, 1.0), rating_kva=10.0, cost=2.0)
    cable = {"r_pu_per_kw": 2e-4, "x_pu_per_kvar": 1e-4}
    limits = {"v_min_pu": 0.95, "v_max_pu": 1.05, "max_loading": 0.9}
    clock = {"period_us": 1_000_000, "actuation_delay_us": 0}
    places = {
        "index": 2,
        "phases": [0],
        "nodes": [2],
        "ders": [der],
        "parent": parent,
        "neighbours": [parent],
    }
    site = Site(name="end", rating_kva=10.0, cost=2.0, options={}, **cable, **limits, **clock, **places)
    powers = {"q_kvar": -1.0, "p_kw": 6.0, "p_available_kw": 7.0, "q_limit_kvar": 8.0}
    measurement = Measurement(time_us=1, received_us=2, voltage_pu=1.06, **powers)
    actuator = Actuator(agent=BareAgent(site), der=der)
    actuator.read(measurement)
    drive = Drive(power="joint", onset_kvar=40.0, r_over_x=2.0, curtail_weight=4.0, min_power_factor=0.9)
    message = Message(sender=0, kind="price", value=1.0, iteration=3, sweep=4, extra=(2.0, 3.0, 4.0))
    channel = Channel(phases=1, is_complex=True)
    gains = TollGains(
        limit=0.9, rating_kva=50.0, response=2.0, least_share=0.5, ceiling=9.0, turn=1j, imaginary_weight=0.25
    )
    timing = Timing(period_us=5, actuation_delay_us=1, hop_us=2, slow_hop_us=3, loss=0.1, reliable=False)
    moment = Moment(p_available_kw=np.ones(2), rating_kva=np.ones(2), reserved_kvar=np.zeros(2), solve=print)
    return [
        *(
            actuator.value,
            actuator.lower,
            actuator.upper,
            actuator.clip(9.0),
            actuator.cost,
            len(site.children),
        ),
        *(drive.size(channel.read(message)), drive.sensitivity(**cable), drive.imaginary_weight),
        *(channel.width, *channel.riders(message), inner(x=channel.read(message), y=on_phase(0, 2.0, 3.0))),
        *(gains.effect(0.6, 0.8), gains.ceiling, timing.slow_hop_us, len(moment), measurement.loading),
    ]
