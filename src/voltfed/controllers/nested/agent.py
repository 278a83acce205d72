"""One iteration at one bus: the gradient step, and the sweeps of the projection."""

from typing import Final

from voltfed.control import (
    Actuator,
    Agent,
    LocalProblem,
    Message,
    Neighbourhood,
    Peer,
    Phasors,
    Problem,
    Site,
    Steps,
    add,
    inner,
    on_phase,
    scale,
    subtract,
    zero,
)

Q: Final = "q"
UP: Final = "up"
DOWN: Final = "down"

# What an agent is waiting for.
MEASUREMENT: Final = 0
NEIGHBOURS: Final = 1
CHILDREN: Final = 2
PARENT: Final = 3


class InnerLoop:
    """The settings of the projection."""

    def __init__(self, sweeps: int, alpha: float, inverse_free: bool, timeout_us: int) -> None:
        self.sweeps = sweeps
        self.alpha = alpha
        self.inverse_free = inverse_free
        """Add α·Cq after the sweep rather than α·X⁻¹Cq before it. Only stale data tells them apart."""
        self.timeout_us = timeout_us


class Iterate:
    """One DER's entry of u."""

    def __init__(self, actuator: Actuator) -> None:
        self.actuator = actuator
        self.u = 0.0
        self.correction = 0.0


class NestedAgent(Agent):
    """The algorithm's steps. Subclasses say what happens when a message does not come."""

    def __init__(self, site: Site, problem: Problem, steps: Steps, loop: InnerLoop) -> None:
        super().__init__(site)
        self.loop = loop
        self.bus = LocalProblem(self, steps, problem)
        self.branch = problem.branch(site.index)
        self.channel = problem.price_channel
        self.iterates = [Iterate(actuator) for actuator in self.bus.actuators]
        self.neighbourhood = Neighbourhood(site, problem.drive)
        self.sums = [Peer(neighbour.slot) for neighbour in site.neighbours]
        self.parent = None if site.parent is None else self.sums[site.parent.slot]
        self.children = [self.sums[child.slot] for child in site.children]
        self.awaiting = MEASUREMENT
        self.iteration = 0
        self.sweep = 0
        self.u = zero()
        """The iterates, by phase."""
        self.target = zero()
        self.xi = zero()
        self.zeta = zero()
        self.cross_phase = zero()
        """This branch's part of α(Xᵀ − M)d."""

    @property
    def dual(self) -> list[float]:
        return self.bus.duals()

    def on_message(self, message: Message) -> None:
        if message.kind == Q:
            self.neighbourhood.hear(message.sender, message.value, message.iteration)
        else:
            stamp = message.iteration * self.loop.sweeps + message.sweep
            self.sums[message.sender].hear(self.channel.read(message), stamp)
        self.advance(0)

    def begin(self, iteration: int) -> None:
        self.iteration = iteration
        self.sweep = 0
        self.awaiting = NEIGHBOURS
        self.send_q()
        self.advance(0)

    def advance(self, overdue_sweeps: int) -> None:
        """Go as far as the messages heard allow. The first `overdue_sweeps` make do with older ones."""
        while self.awaiting != MEASUREMENT:
            due = -1 if self.sweep < overdue_sweeps else self.iteration * self.loop.sweeps + self.sweep
            if self.awaiting == NEIGHBOURS:
                if not self.neighbourhood.heard_all(min(due, self.iteration)):
                    return
                self._take_gradient_step()
            if self.awaiting == CHILDREN:
                xi = subtract(self.u, self.target)
                for child in self.children:
                    if child.stamp < due:
                        return
                    xi = add(xi, child.value)
                self.xi = xi
                self.awaiting = PARENT
                self.send_up(self.iteration, self.sweep)
            parent = self.parent
            if parent is not None and parent.stamp < due:
                return
            self._take_projection_step(zero() if parent is None else parent.value)

    def _take_gradient_step(self) -> None:
        bus, alpha, u = self.bus, self.bus.steps.alpha, zero()
        gradient = bus.price()
        if not self.loop.inverse_free:
            gradient = add(gradient, on_phase(0, self.neighbourhood.inverse_product(bus.marginal_cost())))
        for iterate in self.iterates:
            actuator = iterate.actuator
            iterate.u = actuator.value
            iterate.correction = alpha * (actuator.cost * actuator.value) if self.loop.inverse_free else 0.0
            u = add(u, scale(iterate.u, actuator.share))
        self.u = u
        self.target = subtract(u, scale(alpha, gradient))
        self.awaiting = CHILDREN

    def _take_projection_step(self, zeta_above: Phasors) -> None:
        branch, u = self.branch, zero()
        here = branch.same_phase.times(self.xi)
        if self.sweep == 0:
            # With u = q, the first ξ is α·d alone.
            self.cross_phase = subtract(branch.own.times(self.xi), here)
        zeta = self.zeta = add(branch.downward.times(zeta_above), add(here, self.cross_phase))
        self.send_down(self.iteration, self.sweep)
        for iterate in self.iterates:
            actuator = iterate.actuator
            gradient = inner(actuator.share, zeta) + iterate.correction
            iterate.u = actuator.clip(iterate.u - self.loop.alpha * gradient)
            u = add(u, scale(iterate.u, actuator.share))
        self.u = u
        self.sweep += 1
        if self.sweep < self.loop.sweeps:
            self.awaiting = CHILDREN
            return
        self.awaiting = MEASUREMENT
        for iterate in self.iterates:
            iterate.actuator.apply(iterate.u)

    def send_q(self) -> None:
        for peer in self.sums:
            self.send(peer.slot, Q, self.bus.marginal_cost(), self.iteration)

    def send_up(self, iteration: int, sweep: int) -> None:
        parent = self.parent
        if parent is not None:
            self.channel.send(self, parent.slot, UP, self.branch.upward.times(self.xi), iteration, sweep)

    def send_down(self, iteration: int, sweep: int) -> None:
        for child in self.children:
            self.channel.send(self, child.slot, DOWN, self.zeta, iteration, sweep)
