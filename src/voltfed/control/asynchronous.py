"""A controller in which no agent waits. docs/async.md derives it.

Each agent prices its own voltage limits, d = λ − μ, and sets q = clip(−[Xd]/c). It keeps the newest value
heard from each neighbour, and on its own clock sends each of them one number:

    to the parent    S = d + Σ children's S
    to child j       X_ii·(S − S_j) + the parent's number

Then [Xd]_i = X_ii·S + the parent's number. Messages carry state, so the next one heals a lost one.
"""

from typing import Final

from voltfed.control.actuator import Drive
from voltfed.control.agent import Agent, Measurement, Message, Site
from voltfed.control.primal_dual import Peer

UP: Final = "up"
DOWN: Final = "down"

# Falling this much slower than rising, a dual comes back from an overshoot without starting another.
_RELEASE: Final = 0.2
# A proportional loop gain below 1 is stable at any delay. Half of that allows for errors in the model.
_PROPORTIONAL: Final = 0.5
# A dual that binds is back at its limit within two release times, so one that is not can fall faster.
_PATIENCE: Final = 2.0
_LARGEST_HASTE: Final = 50.0
_AT_LIMIT_PU: Final = 1e-6


class BusGains:
    """What an agent is told about its place in the grid. G = X·C⁻¹·X maps duals to voltages."""

    def __init__(
        self,
        x_diagonal: float,
        lone_gain: float,
        least_share: float,
        coupling: float,
        reach_pu: float,
        ceiling: float,
        lag_us: float,
    ) -> None:
        self.x_diagonal = x_diagonal
        self.lone_gain = lone_gain
        """1/G_ii: the dual that removes 1 pu at this bus when no other dual acts."""
        self.least_share = least_share
        """G_ii/Σ_j G_ij: the part of `lone_gain` that is safe when all duals act."""
        self.coupling = coupling
        """How far other duals move this voltage per unit of price here, against how far its own does."""
        self.reach_pu = reach_pu
        """How far all inverters together can move this bus's voltage."""
        self.ceiling = ceiling
        """The dual at which every inverter on the feeder is saturated."""
        self.lag_us = lag_us
        """The time over which a violation is integrated away, besides the wait for a measurement."""


class Dual:
    """The price of one voltage limit: a PI controller whose gain follows its share of the work."""

    def __init__(self, gains: BusGains) -> None:
        self.gains = gains
        self.integral = 0.0
        self.value = 0.0
        self.slack_time = 0.0
        """How long the voltage has been inside the limit, in release times."""

    def update(self, violation_pu: float, price: float, rate: float) -> None:
        """`price` is |[Xd]_i|, and `rate` the part of a violation to integrate away in this update."""
        if violation_pu <= 0.0 and self.integral == 0.0:
            self.value = 0.0
            return
        gains = self.gains
        share = self._share(price)
        # Saturated inverters no longer answer, so the gain may grow with the dual.
        correction = violation_pu * max(share * gains.lone_gain, self.integral / gains.reach_pu)
        release = _RELEASE * rate
        self.slack_time = self.slack_time + release if violation_pu < -_AT_LIMIT_PU else 0.0
        if violation_pu > 0.0:
            integral = self.integral + rate * correction
        else:
            integral = self.integral - release * self._hastened(-correction)
        self.integral = min(max(integral, 0.0), share * gains.ceiling)
        self.value = max(self.integral + _PROPORTIONAL * (1.0 - rate) * correction, 0.0)

    def _share(self, price: float) -> float:
        """An estimate of G_ii·d_i/[Gd]_i, by which duals that act together split one loop gain."""
        gains = self.gains
        own = gains.x_diagonal * self.value
        if own == 0.0:
            return gains.least_share
        return max(own / (own + gains.coupling * max(price - own, 0.0)), gains.least_share)

    def _hastened(self, fall: float) -> float:
        """Haste never drains a dual faster than in one release time, so that others can take over."""
        overdue = self.slack_time / _PATIENCE
        haste = min(1.0 + overdue * overdue, _LARGEST_HASTE)
        return max(fall, min(haste * fall, self.integral))


class AsyncAgent(Agent):
    """Updates its duals at each measurement, and its messages and setpoint once per `interval_us`."""

    def __init__(self, site: Site, gains: BusGains, drive: Drive, interval_us: int) -> None:
        super().__init__(site)
        self.gains = gains
        self.interval_us = interval_us
        self.actuator = drive.actuator(self)
        self.upper = Dual(gains)
        self.lower = Dual(gains)
        self.peers = [Peer(neighbour.slot, 0.0) for neighbour in site.neighbours]
        self.parent = None if site.parent is None else self.peers[site.parent.slot]
        self.children = [self.peers[child.slot] for child in site.children]
        self.sampled_us = -1

    def on_start(self) -> None:
        self.set_timer(self.interval_us)

    def on_measurement(self, measurement: Measurement) -> None:
        self.actuator.read(measurement)
        # An agent that is faster than the plant sees each sample several times, and must count it once.
        if measurement.time_us > self.sampled_us:
            self._update_duals(measurement)
            self.sampled_us = measurement.time_us
        self._act(self._subtree_sum())

    def on_message(self, message: Message) -> None:
        self.peers[message.sender].hear(message.value, message.iteration)

    def on_timer(self, tag: int) -> None:
        # Stamped with the time rather than a count, which a restart would reset.
        total, stamp, parent = self._subtree_sum(), self.now_us(), self.parent
        if parent is not None:
            self.send(parent.slot, UP, total, stamp)
        for child in self.children:
            self.send(child.slot, DOWN, self._price(total - child.value), stamp)
        if self.sampled_us >= 0:
            self._act(total)
        self.set_timer(self.interval_us)

    def _update_duals(self, measurement: Measurement) -> None:
        site = self.site
        elapsed_us = float(site.period_us if self.sampled_us < 0 else measurement.time_us - self.sampled_us)
        age_us = float(measurement.received_us - measurement.time_us)
        rate = elapsed_us / (elapsed_us + age_us + self.gains.lag_us)
        price = abs(self._price(self._subtree_sum()))
        self.upper.update(measurement.voltage_pu - site.v_max_pu, price, rate)
        self.lower.update(site.v_min_pu - measurement.voltage_pu, price, rate)

    def _subtree_sum(self) -> float:
        total = self.upper.value - self.lower.value
        for child in self.children:
            total += child.value
        return total

    def _price(self, duals_below: float) -> float:
        """The part of [Xd]_i that comes from these duals in the subtree, and from all outside it."""
        parent = self.parent
        return self.gains.x_diagonal * duals_below + (0.0 if parent is None else parent.value)

    def _act(self, total: float) -> None:
        self.actuator.apply(-self._price(total) / self.site.cost)
