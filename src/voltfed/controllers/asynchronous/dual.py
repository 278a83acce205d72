"""The price of a limit, for agents that wait for nobody. docs/async.md derives it."""

from typing import Final, final

# A dual rises over a quarter of its mean delay, and so falls over five quarters of it. That is twice the
# 2/π at which an integrator behind a pure delay oscillates.
LAG_PER_DELAY: Final = 0.25
# Falling this much slower than rising, a dual comes back from an overshoot without starting another.
_RELEASE: Final = 0.2
# A proportional loop gain below 1 is stable at any delay. Half of that allows for errors in the model.
_PROPORTIONAL: Final = 0.5
# A dual that binds is back at its limit within two release times, so one that is not can fall faster.
_PATIENCE: Final = 2.0
_LARGEST_HASTE: Final = 50.0
_AT_LIMIT_PU: Final = 1e-6


@final
class NodeGains:
    """What an agent is told about its place in the grid. G = X·C⁻¹·Xᵀ maps duals to voltages."""

    def __init__(
        self,
        x_diagonal: float,
        lone_gain: float,
        least_share: float,
        coupling: float,
        reach_pu: float,
        ceiling: float,
        lag_us: float,
        boost: float,
    ) -> None:
        self.x_diagonal = x_diagonal
        self.lone_gain = lone_gain
        """1/G_ii: the dual that removes 1 pu at this node when no other dual acts."""
        self.least_share = least_share
        """G_ii/Σ_j G_ij: the part of `lone_gain` that is safe when all duals act."""
        self.coupling = coupling
        """How far other duals move this voltage per unit of price here, against how far its own does."""
        self.reach_pu = reach_pu
        """How far all inverters together can move this node's voltage."""
        self.ceiling = ceiling
        """The dual at which every inverter on the feeder is saturated."""
        self.lag_us = lag_us
        """The time over which a violation is integrated away, besides the wait for a measurement."""
        self.boost = boost
        """By phase, how much `coupling` may be eased while the lag is shorter than a period."""


@final
class Dual:
    """The price of one voltage limit: a PI controller whose gain follows its share of the work."""

    def __init__(self, gains: NodeGains) -> None:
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
        share = self._share(price, rate)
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

    def _share(self, price: float, rate: float) -> float:
        """An estimate of G_ii·d_i/[Gd]_i, by which duals that act together split one loop gain."""
        gains = self.gains
        own = gains.x_diagonal * self.value
        if own == 0.0:
            return gains.least_share
        coupling = gains.coupling / (1.0 + gains.boost * max(2.0 * rate - 1.0, 0.0))
        return max(own / (own + coupling * max(price - own, 0.0)), gains.least_share)

    def _hastened(self, fall: float) -> float:
        """Haste never drains a dual faster than in one release time, so that others can take over."""
        overdue = self.slack_time / _PATIENCE
        haste = min(1.0 + overdue * overdue, _LARGEST_HASTE)
        return max(fall, min(haste * fall, self.integral))
