"""Nested online feedback optimisation: Algorithm 1 of Zhan et al. (2025), DOI 10.1109/TPWRS.2025.3585607.

An iteration takes a gradient step scaled by X⁻¹, which needs only the neighbours' q:

    q̇ = q − α(X⁻¹Cq + λ − μ + r_p·q)

and projects q̇ onto the inverters' limits in the norm of X, by T steps from u = q:

    u ← clip(u − α_u·X(u − q̇))

Each product with X is one sweep: sums ξ of u − q̇ travel up the feeder, and sums ζ of x·ξ back down.
"""

from typing import Final

from voltfed.control.actuator import Drive
from voltfed.control.agent import Measurement, Message, Site
from voltfed.control.primal_dual import Neighbourhood, Peer, PrimalDualAgent, Steps

Q: Final = "q"
UP: Final = "up"
DOWN: Final = "down"

# What an agent is waiting for.
_MEASUREMENT: Final = 0
_NEIGHBOURS: Final = 1
_CHILDREN: Final = 2
_PARENT: Final = 3


class InnerLoop:
    """The settings of the projection."""

    def __init__(self, sweeps: int, alpha: float, inverse_free: bool, timeout_us: int) -> None:
        self.sweeps = sweeps
        self.alpha = alpha
        self.inverse_free = inverse_free
        """Add α·Cq after the sweep rather than α·X⁻¹Cq before it. Only stale data tells them apart."""
        self.timeout_us = timeout_us


class NestedAgent(PrimalDualAgent):
    """The algorithm's steps. Subclasses say what happens when a message does not come."""

    def __init__(self, site: Site, steps: Steps, drive: Drive, inner: InnerLoop) -> None:
        super().__init__(site, steps, drive)
        self.inner = inner
        self.neighbourhood = Neighbourhood(self)
        self.sums = [Peer(peer.slot, peer.branch) for peer in self.neighbourhood.peers]
        self.parent = None if site.parent is None else self.sums[site.parent.slot]
        self.children = [self.sums[child.slot] for child in site.children]
        self.awaiting = _MEASUREMENT
        self.iteration = 0
        self.sweep = 0
        self.u = 0.0
        self.target = 0.0
        self.correction = 0.0
        self.xi = 0.0
        self.zeta = 0.0

    def on_message(self, message: Message) -> None:
        if message.kind == Q:
            self.neighbourhood.peers[message.sender].hear(message.value, message.iteration)
        else:
            stamp = message.iteration * self.inner.sweeps + message.sweep
            self.sums[message.sender].hear(message.value, stamp)
        self.advance(0)

    def begin(self, iteration: int) -> None:
        self.iteration = iteration
        self.sweep = 0
        self.awaiting = _NEIGHBOURS
        self.send_q()
        self.advance(0)

    def advance(self, overdue_sweeps: int) -> None:
        """Go as far as the messages heard allow. The first `overdue_sweeps` make do with older ones."""
        while self.awaiting != _MEASUREMENT:
            due = -1 if self.sweep < overdue_sweeps else self.iteration * self.inner.sweeps + self.sweep
            if self.awaiting == _NEIGHBOURS:
                if not self.neighbourhood.heard_all(min(due, self.iteration)):
                    return
                self._take_gradient_step()
            if self.awaiting == _CHILDREN:
                xi = self.u - self.target
                for child in self.children:
                    if child.stamp < due:
                        return
                    xi += child.value
                self.xi = xi
                self.awaiting = _PARENT
                self.send_up(self.iteration, self.sweep)
            parent = self.parent
            if parent is not None and parent.stamp < due:
                return
            self._take_projection_step(0.0 if parent is None else parent.value)

    def _take_gradient_step(self) -> None:
        gradient = self.price()
        if self.inner.inverse_free:
            self.correction = self.steps.alpha * self.marginal_cost()
        else:
            gradient += self.neighbourhood.inverse_product(self.marginal_cost())
        self.u = self.actuator.value
        self.target = self.u - self.steps.alpha * gradient
        self.awaiting = _CHILDREN

    def _take_projection_step(self, zeta_above: float) -> None:
        self.zeta = zeta_above + self.neighbourhood.branch * self.xi
        self.send_down(self.iteration, self.sweep)
        self.u = self.actuator.clip(self.u - self.inner.alpha * (self.zeta + self.correction))
        self.sweep += 1
        if self.sweep < self.inner.sweeps:
            self.awaiting = _CHILDREN
        else:
            self.awaiting = _MEASUREMENT
            self.actuator.apply(self.u)

    def send_q(self) -> None:
        for peer in self.sums:
            self.send(peer.slot, Q, self.marginal_cost(), self.iteration)

    def send_up(self, iteration: int, sweep: int) -> None:
        parent = self.parent
        if parent is not None:
            self.send(parent.slot, UP, self.xi, iteration, sweep)

    def send_down(self, iteration: int, sweep: int) -> None:
        for child in self.children:
            self.send(child.slot, DOWN, self.zeta, iteration, sweep)


class WaitingAgent(NestedAgent):
    """Waits for every message, so its iterates are exactly the algorithm's, however long they take.

    When nothing has moved for a time-out, it repeats its last messages. An agent that starts late has lost
    its place, and picks an iteration number far above any in use. Whoever hears that starts over with it.
    """

    def __init__(self, site: Site, steps: Steps, drive: Drive, inner: InnerLoop) -> None:
        super().__init__(site, steps, drive, inner)
        self.progress_seen = (0, 0, _MEASUREMENT)
        self.last_down = (-1, 0)

    def on_start(self) -> None:
        # Doubled, so that agents which start a microsecond apart do not look one iteration apart.
        self.iteration = 2 * self.now_us()
        if self.inner.timeout_us:
            self.set_timer(self.inner.timeout_us)

    def on_measurement(self, measurement: Measurement) -> None:
        if self.awaiting == _MEASUREMENT:
            self.observe(measurement)
            self._move_on_to(self.iteration + 1)

    def on_message(self, message: Message) -> None:
        if message.iteration > self.iteration + 1:
            self._move_on_to(message.iteration)
        super().on_message(message)

    def on_timer(self, tag: int) -> None:
        progress = (self.iteration, self.sweep, self.awaiting)
        if progress == self.progress_seen and self.awaiting != _MEASUREMENT:
            self._repeat()
        self.progress_seen = progress
        self.set_timer(self.inner.timeout_us)

    def _move_on_to(self, iteration: int) -> None:
        if self.sweep:
            self.last_down = (self.iteration, self.sweep - 1)
        self.begin(iteration)

    def _repeat(self) -> None:
        if self.sweep:
            self.send_down(self.iteration, self.sweep - 1)
        else:
            self.send_q()
            if self.last_down[0] >= 0:
                self.send_down(self.last_down[0], self.last_down[1])
        if self.awaiting == _PARENT:
            self.send_up(self.iteration, self.sweep)


class DeadlineAgent(NestedAgent):
    """Gives each sweep one time-out, then goes on with the last values heard."""

    def on_measurement(self, measurement: Measurement) -> None:
        if self.awaiting != _MEASUREMENT:
            return
        self.observe(measurement)
        # Numbered by the clock, so that agents agree again after a restart or a skipped period.
        self.begin(max(self.now_us() // self.site.period_us, self.iteration) + 1)
        self.set_timer(self.inner.timeout_us, self.iteration * self.inner.sweeps)

    def on_timer(self, tag: int) -> None:
        iteration, sweep = divmod(tag, self.inner.sweeps)
        if iteration == self.iteration:
            self.advance(sweep + 1)
            if self.awaiting != _MEASUREMENT:
                self.set_timer(self.inner.timeout_us, tag + 1)
