"""The control law of `async` and `adaptive`. docs/async.md derives it, and proves the linear case.

An inverter sets q = clip(−y/c − z). Its price y = [Xᵀd] comes by messages from the duals d of all limits, and
decides where the grid settles. Its local feedback z answers its own voltage at once, and then fades.
"""

import math
from typing import Final, NamedTuple

from voltfed.control import BranchPriceGains, Phasors, on_phase

LOCAL_GAIN: Final = 2.0
# A dual's lag is this share of the mean time that its messages take to reach the inverters.
LAG_PER_DELAY: Final = 0.25
# So much of a violation is removed over the lag, which may overshoot by a few times as much. The rest is
# removed over the whole delay, which the proof allows.
_SMALL_VIOLATION_PU: Final = 0.002
# Duals fall this much more slowly than they rise, so that an overshoot does not start a cycle.
_RELEASE: Final = 0.2
# A branch's price rises with half the gain. Falling as slowly, it would curtail long after the need has gone.
_BRANCH_RELEASE: Final = 0.33
# A limit that binds is reached again within about this many release times.
_PATIENCE: Final = 2.0
# A dual stops where it asks this many times as much of its voltage as all inverters together can give.
BOUND: Final = 6.0
# Local feedback fades this much more slowly than duals rise, so that they have time to take over.
_FADING: Final = 1 / 12
# A branch at twice its rating is as urgent as a voltage that is this far beyond its limit.
PU_PER_LOADING: Final = 0.05


class NodeGains(NamedTuple):
    """What an agent is told about one phase of its bus. G = X·C⁻¹·Xᵀ maps duals to voltages."""

    dual_per_pu: float
    """1/G_ii: the dual that moves this voltage by 1 pu."""
    least_share: float
    """G_ii/Σ_j G_ij: the part of that gain which is safe even if every limit binds."""
    upper_bound: float
    """Where its duals stop."""
    kvar_per_pu: float
    """1/Σ_j |X_ij|: the power that moves this voltage by at most 1 pu if every inverter gives it."""
    coherence: float
    """Σ_j X_ij/Σ_j |X_ij|. It is 1 on a balanced grid, and less where phases undo each other's work."""
    overlap: float
    """The cosine between this bus's row of X and its parent's: how alike their duals act."""
    lag_us: float
    local_gain: float
    dual_gain: float


class Rates:
    """The share of an error that one update removes. The later its effect shows, the smaller it is."""

    def __init__(self, gains: NodeGains) -> None:
        self.local_gain = gains.local_gain
        self.dual_gain = gains.dual_gain
        self.fast = 0.0
        self.safe = 0.0
        self.local = 0.0
        self.per_second = 0.0

    def update(self, elapsed_us: float, age_us: float, actuation_us: float, lag_us: float) -> None:
        """`elapsed_us` is the time since the last sample, and `age_us` how old this one is."""
        self.fast = self.dual_gain * elapsed_us / (elapsed_us + age_us + lag_us)
        self.per_second = 1e6 / elapsed_us
        self.safe = self.dual_gain * elapsed_us / (elapsed_us + age_us + lag_us / LAG_PER_DELAY)
        self.local = elapsed_us / (elapsed_us + age_us + actuation_us) / (1 + self.local_gain**2 / 2)


class Dual:
    """The price of one limit: the integral of its violation, with a share of the gain that all limits have.

    Each limit claims a share in proportion to its recent violation. Shares that add up to 1 keep the gain of
    the whole loop at 1 or less, however many limits bind, and whatever the signs in X.
    """

    def __init__(self, gains: NodeGains) -> None:
        self.dual_per_pu = gains.dual_per_pu
        self.least_share = gains.least_share
        self.upper_bound = gains.upper_bound
        self.coherence = gains.coherence
        self.release = _RELEASE
        self.unopposed = 1.0
        """The share of its own price that is left at its bus, where branches have prices too."""
        self.value = 0.0
        self.claim = 0.0
        self.share = gains.least_share
        self.slack_time = 0.0
        """How long the limit has been kept, in release times."""

    def update(self, violation_pu: float, all_claims: float, rates: Rates) -> None:
        """`all_claims` is the sum of the claims that this agent knows of, its own among them."""
        if violation_pu <= 0.0 and self.value == 0.0 and self.share == self.least_share:
            return
        fast = min(rates.fast, 1.0)
        if all_claims > 0.0:
            # Others hear of a claim late, so a share grows no faster than they can make room.
            granted = min(self.claim / all_claims, self.share * (1.0 + fast))
            self.share = max(granted if self.value else self.share * (1.0 - fast), self.least_share)

        gain = self.share * self.dual_per_pu
        if violation_pu > 0.0:
            small_pu = min(violation_pu, _SMALL_VIOLATION_PU)
            rise = gain * (rates.fast * small_pu + rates.safe * (violation_pu - small_pu))
            self.value, self.slack_time = min(self.value + rise, self.upper_bound), 0.0
        else:
            self._release(-violation_pu, self.release * rates.fast)

        # A dual that nears its bound, or that moves seldom, leaves the gain to the others.
        urgency = rates.per_second * (1.0 - self.value / self.upper_bound)
        wanted = urgency * max(violation_pu, 0.0)
        self.claim = self.claim + fast * (wanted - self.claim) if self.value else 0.0

    def _release(self, slack_pu: float, rate: float) -> None:
        # Inverters that are asked for more than they have do not answer, so that part may go faster.
        saturation = self.coherence * (self.unopposed * BOUND * self.value / self.upper_bound - 1.0)
        fall_pu = max(self.share, saturation) * slack_pu
        # The longer a limit is kept, the surer it is that it does not bind, and the faster its dual goes.
        self.slack_time += rate
        overdue = self.slack_time / _PATIENCE
        hurried_pu = min((1.0 + overdue * overdue) * fall_pu, slack_pu + _SMALL_VIOLATION_PU)
        fall = max(self.dual_per_pu * fall_pu, min(self.dual_per_pu * hurried_pu, self.value))
        self.value = max(self.value - rate * fall, 0.0)


class BranchDual(Dual):
    """The price of a loading limit, which has a direction among active and reactive power: the flow's."""

    def __init__(self, phase: int, gains: BranchPriceGains, node: NodeGains) -> None:
        # Its size and its direction each take a step, so each gets half of the gain.
        per_pu = gains.rating_kva / gains.response / PU_PER_LOADING / 2
        own = node._replace(dual_per_pu=per_pu, least_share=gains.least_share, upper_bound=gains.upper_bound)
        super().__init__(own)
        self.release = _BRANCH_RELEASE
        self.phase = phase
        self.gains = gains
        self.real = 0.0
        self.imaginary = 0.0

    def price(self, flow: complex, all_claims: float, rates: Rates) -> Phasors:
        gains, turned = self.gains, flow * self.gains.turn
        # The power that the price moves also turns the flow, so the direction takes a step like any dual.
        step = rates.safe * self.share * self.dual_per_pu * PU_PER_LOADING
        real = self.value * self.real + step * turned.real
        imaginary = self.value * self.imaginary + step * turned.imag
        length = math.hypot(real, imaginary)
        if length > 0.0:
            self.real, self.imaginary = real / length, imaginary / length
        excess = (abs(flow) - gains.limit) / gains.effect(self.real, self.imaginary)
        self.update(PU_PER_LOADING * excess, all_claims, rates)
        return on_phase(self.phase, self.value * self.real, self.value * self.imaginary)


class LocalFeedback:
    """A droop on one inverter's own voltage, around the voltage that it had while a limit last bound.

    That reference follows the voltage slowly, so in a steady state within the limits `absorbed_kvar` is 0.
    """

    def __init__(self, kvar_per_pu: float, rating_kva: float, v_min_pu: float, v_max_pu: float) -> None:
        self.kvar_per_pu = kvar_per_pu
        self.rating_kva = rating_kva
        self.v_min_pu = v_min_pu
        self.v_max_pu = v_max_pu
        self.absorbed_kvar = 0.0
        self.reference_pu = 0.0
        self.sign = 0.0
        """1 if the last price asked it to lower voltages, −1 if to raise them, and 0 before the first."""
        self.wound_up_kvar = 0.0
        """After limits that could not be held, a level that decays until the price is found above it."""

    def update(self, voltage_pu: float, asked_kvar: float, rates: Rates) -> None:
        """`asked_kvar` is what the price asks it to absorb."""
        within_pu, fading = min(max(voltage_pu, self.v_min_pu), self.v_max_pu), _FADING * rates.fast
        # While duals wind up and unwind, the voltage says nothing of where a limit binds.
        if abs(asked_kvar) > BOUND / 2 * self.rating_kva:
            self.wound_up_kvar = 2 * abs(asked_kvar)
        if self.wound_up_kvar and self.wound_up_kvar >= abs(asked_kvar):
            self.wound_up_kvar *= 1.0 - fading
            self.sign = 0.0
        elif asked_kvar != 0.0 and asked_kvar * self.sign <= 0.0:
            self.sign, self.reference_pu, self.wound_up_kvar = math.copysign(1.0, asked_kvar), within_pu, 0.0

        # It may add to what the price asks or take it back, but only its own limits can turn it round.
        worse_pu = self.sign * (within_pu - self.reference_pu)
        target_kvar = self.sign * max(self.kvar_per_pu * worse_pu, -abs(asked_kvar))
        target_kvar += self.kvar_per_pu * (voltage_pu - within_pu)
        self.absorbed_kvar += rates.local * (target_kvar - self.absorbed_kvar)
        # Under a cloud there is no price, and the reference waits for the sun to come back.
        if asked_kvar != 0.0 or worse_pu > 0.0:
            self.reference_pu += fading * (within_pu - self.reference_pu)

    def forget(self) -> None:
        self.absorbed_kvar = self.sign = 0.0
