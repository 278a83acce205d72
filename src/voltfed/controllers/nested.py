"""Nested online feedback optimisation: Algorithm 1 of Zhan et al. (2025), DOI 10.1109/TPWRS.2025.3585607.

An iteration takes a gradient step scaled by X⁻¹, which needs only the neighbours' q:

    q̇ = q − α(X⁻¹Cq + λ − μ + r_p·q)

and projects q̇ onto the inverters' limits in the norm of X, by T steps from u = q:

    u ← clip(u − α_u·X(u − q̇))

Each product with X is one sweep: sums ξ of u − q̇ travel up the feeder, and sums ζ of x·ξ back down.

By phase, X is not symmetric and has no sparse inverse. The same sweeps then give M(u − q) + α(Cq + Xᵀd) in
place of X(u − q̇), where M is X without the coupling between phases. On a balanced grid the two are equal.
"""

from typing import Final, final

from mypy_extensions import mypyc_attr

from voltfed.control import (
    PRIMAL_STEP,
    Actuator,
    BareAgent,
    Bus,
    InputError,
    Measurement,
    Message,
    Neighbourhood,
    Peer,
    Phasors,
    PrimalDual,
    Problem,
    Site,
    Steps,
    Timing,
    add,
    inner,
    on_phase,
    rounded,
    scale,
    setting,
    subtract,
    zero,
)

Q: Final = "q"
UP: Final = "up"
DOWN: Final = "down"

# Shares of the bound of 2 on a gradient step.
_INNER_STEP: Final = 1.98
_ALL_SWEEPS_STEP: Final = 1.35
# On the paper's grid. Within a factor of two of it, the paper's steps do as well as any.
_LIMITS_IN_STEP: Final = 20.0

# What an agent is waiting for.
_MEASUREMENT: Final = 0
_NEIGHBOURS: Final = 1
_CHILDREN: Final = 2
_PARENT: Final = 3


@mypyc_attr(native_class=False)
class Nested(PrimalDual):
    kind = "nested"
    supports = ("active", "joint", "weighted", "phases")
    message_kinds = (Q, UP, DOWN)

    sweeps: int = setting(int, 10, "Inner iterations, T.", ge=1, le=10_000)
    alpha_inner: float | None = setting(float, None, "The inner step α_u. Default: from the grid.", gt=0)
    mode: str = setting(
        ("wait", "go_on"), "wait", "Wait for each message, or go on with the last values heard."
    )
    form: str = setting(
        ("paper", "inverse_free"),
        "paper",
        "Whether the cost's gradient passes through X⁻¹. By phase it cannot.",
    )
    timeout_us: int | None = setting(
        int, None, "How long a message may take. Default: from the network.", ge=1000
    )
    x_weight: float | None = setting(float, None, "The factor on q'Xq. Default: one that settles fast.", gt=0)

    def tune(self, timing: Timing) -> None:
        problem, sweeps = self.problem, self.sweeps
        if problem.by_phase:
            if self.is_given("form") and self.form == "paper":
                raise InputError('controller.form = "paper" needs X⁻¹, which only a balanced grid has.')
            self.form = "inverse_free"
        share = self._share_of_the_papers_steps()
        alpha_inner, cost = self.alpha_inner or share * _INNER_STEP / problem.lambda_max, problem.largest_cost
        # One sweep is the centralised step α_u·α. The T of them must not add up to an unstable one.
        alpha = rounded(min(PRIMAL_STEP, _ALL_SWEEPS_STEP / sweeps) / alpha_inner / cost)
        self.choose_steps(alpha, self.x_weight, share)
        self.check_stability(
            "sweeps × alpha_inner × alpha × cost", sweeps * alpha_inner * self.steps.alpha * cost
        )
        self.check_stability("alpha_inner × λmax(X)", alpha_inner * problem.lambda_max)

        timeout_us = self.timeout_us or self._default_timeout_us(timing)
        self.loop = InnerLoop(sweeps, alpha_inner, self.form == "inverse_free", timeout_us)
        self.parameters.update(alpha_inner=alpha_inner, sweeps=sweeps, timeout_s=timeout_us / 1e6)
        self.hops_per_iteration = 1 + sweeps * problem.sweep_hops

    def agent(self, site: Site) -> BareAgent:
        if self.mode == "wait":
            return WaitingAgent(site, self.problem, self.steps, self.loop)
        return DeadlineAgent(site, self.problem, self.steps, self.loop)

    def _share_of_the_papers_steps(self) -> float:
        """The paper's α_u and α_d suit a grid on which many limits act together, and overshoot on others.

        A smaller α_u gives the stiffest mode a longer step, which damps it, and α_d shrinks with it.
        """
        is_open = not (self.alpha or self.alpha_dual or self.alpha_inner)
        if not is_open or self.sweeps == 1 or self.problem.objective == "weighted":
            return 1.0
        share = self.problem.limits_in_step / _LIMITS_IN_STEP
        return share if share < 0.5 else 1.0

    def _default_timeout_us(self, timing: Timing) -> int:
        if self.mode == "go_on":
            return max(timing.period_us * 9 // 10 // self.sweeps, 1)
        sweep_us = (self.problem.sweep_hops + 2) * timing.hop_us
        return 0 if timing.reliable else max(sweep_us, timing.period_us // 100)


@final
class InnerLoop:
    """The settings of the projection."""

    def __init__(self, sweeps: int, alpha: float, inverse_free: bool, timeout_us: int) -> None:
        self.sweeps = sweeps
        self.alpha = alpha
        self.inverse_free = inverse_free
        """Add α·Cq after the sweep rather than α·X⁻¹Cq before it. Only stale data tells them apart."""
        self.timeout_us = timeout_us


@final
class Iterate:
    """One DER's entry of u."""

    def __init__(self, actuator: Actuator) -> None:
        self.actuator = actuator
        self.u = 0.0
        self.correction = 0.0


class NestedAgent(BareAgent):
    """The algorithm's steps. Subclasses say what happens when a message does not come."""

    def __init__(self, site: Site, problem: Problem, steps: Steps, loop: InnerLoop) -> None:
        super().__init__(site)
        self.loop = loop
        self.bus = Bus(self, steps, problem)
        self.branch = problem.branch(site.index)
        self.channel = problem.price_channel
        self.iterates = [Iterate(actuator) for actuator in self.bus.actuators]
        self.neighbourhood = Neighbourhood(site, problem.drive)
        self.sums = [Peer(neighbour.slot) for neighbour in site.neighbours]
        self.parent = None if site.parent is None else self.sums[site.parent.slot]
        self.children = [self.sums[child.slot] for child in site.children]
        self.awaiting = _MEASUREMENT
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
        self.awaiting = _NEIGHBOURS
        self.send_q()
        self.advance(0)

    def advance(self, overdue_sweeps: int) -> None:
        """Go as far as the messages heard allow. The first `overdue_sweeps` make do with older ones."""
        while self.awaiting != _MEASUREMENT:
            due = -1 if self.sweep < overdue_sweeps else self.iteration * self.loop.sweeps + self.sweep
            if self.awaiting == _NEIGHBOURS:
                if not self.neighbourhood.heard_all(min(due, self.iteration)):
                    return
                self._take_gradient_step()
            if self.awaiting == _CHILDREN:
                xi = subtract(self.u, self.target)
                for child in self.children:
                    if child.stamp < due:
                        return
                    xi = add(xi, child.value)
                self.xi = xi
                self.awaiting = _PARENT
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
        self.awaiting = _CHILDREN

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
            self.awaiting = _CHILDREN
            return
        self.awaiting = _MEASUREMENT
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


@final
class WaitingAgent(NestedAgent):
    """Waits for every message, so its iterates are exactly the algorithm's, however long they take.

    When nothing has moved for a time-out, it repeats its last messages. An agent that starts late has lost
    its place, and picks an iteration number far above any in use. Whoever hears that starts over with it.
    """

    def __init__(self, site: Site, problem: Problem, steps: Steps, loop: InnerLoop) -> None:
        super().__init__(site, problem, steps, loop)
        self.progress_seen = (0, 0, _MEASUREMENT)
        self.last_down = (-1, 0)

    def on_start(self) -> None:
        # Doubled, so that agents which start a microsecond apart do not look one iteration apart.
        self.iteration = 2 * self.now_us()
        if self.loop.timeout_us:
            self.set_timer(self.loop.timeout_us)

    def on_measurement(self, measurement: Measurement) -> None:
        if self.awaiting == _MEASUREMENT:
            self.bus.observe(measurement)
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
        self.set_timer(self.loop.timeout_us)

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


@final
class DeadlineAgent(NestedAgent):
    """Gives each sweep one time-out, then goes on with the last values heard."""

    def on_measurement(self, measurement: Measurement) -> None:
        if self.awaiting != _MEASUREMENT:
            return
        self.bus.observe(measurement)
        # Numbered by the clock, so that agents agree again after a restart or a skipped period.
        self.begin(max(self.now_us() // self.site.period_us, self.iteration) + 1)
        self.set_timer(self.loop.timeout_us, self.iteration * self.loop.sweeps)

    def on_timer(self, tag: int) -> None:
        iteration, sweep = divmod(tag, self.loop.sweeps)
        if iteration == self.iteration:
            self.advance(sweep + 1)
            if self.awaiting != _MEASUREMENT:
                self.set_timer(self.loop.timeout_us, tag + 1)
