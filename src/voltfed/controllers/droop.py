"""Local Q(V) droop: each DER follows a curve of its own voltage, behind a first-order lag."""

import math
from itertools import pairwise
from typing import Any, Final

from voltfed.control import Agent, Controller, Measurement, Site, Timing, setting
from voltfed.controllers import droop_stability

Curve = list[tuple[float, float]]
"""Points of (voltage in pu, share of the reactive range), by rising voltage."""

FULL_RANGE: Final = "full_range"
CURVES: Final[dict[str, Curve]] = {
    FULL_RANGE: [(0.95, 1.0), (0.99, 0.0), (1.01, 0.0), (1.05, -1.0)],
    "ieee1547_a": [(0.90, 0.25), (1.00, 0.0), (1.10, -0.25)],
    "ieee1547_b": [(0.92, 0.44), (0.98, 0.0), (1.02, 0.0), (1.08, -0.44)],
}
# The standard's default open-loop response times: to 90% of a change.
_RESPONSE_TIMES_US: Final = {"ieee1547_a": 10_000_000, "ieee1547_b": 5_000_000}
# `full_range` spans the reactive power left: this share of the rating, where active power takes as much.
_FREE_IN_SUN: Final = math.sqrt(0.5)
# A lag that is advised suits the whole rating times this, as a loaded grid is softer than its model.
_GAIN_MARGIN: Final = 1.5
_ROUND_LAGS_S: Final = [digits * 10**power for power in range(5) for digits in (1, 2, 3, 5, 7)]


def _checked(curve: Any) -> Any:
    if isinstance(curve, str):
        if curve not in CURVES:
            raise ValueError(f"expected one of {', '.join(CURVES)}, or points")
    elif len(curve) < 2 or any(low[0] >= high[0] for low, high in pairwise(curve)):
        raise ValueError("a curve needs two or more points, by rising voltage")
    return curve


def _curve_type() -> Any:
    """`str | tuple[tuple[float, float], ...]`, spelt so that it is a value in the compiled build too."""
    sequence: Any = tuple
    return sequence[sequence[float, float], ...] | str


class Droop(Controller):
    kind = "droop"
    talks_to = "nobody"
    supports = ("phases",)

    curve: Any = setting(
        _curve_type(),
        FULL_RANGE,
        f"{', '.join(CURVES)}, or points of [pu, share of the rating].",
        check=_checked,
    )
    lag_us: int | None = setting(
        int, None, "The time constant. Default: the standard's for its curves, else half way in each period."
    )

    def tune(self, timing: Timing) -> None:
        self.reactive_priority = self.curve in _RESPONSE_TIMES_US
        self.parameters["response"] = self._response(timing.period_us)
        if self.problem.settings.margin_pu:
            self.warnings.append("controller.margin_pu has no effect: droop follows its curve.")
        self._warn_if_unstable(timing)

    def agent(self, site: Site) -> Agent:
        points = self._points()
        if self.reactive_priority:
            return StandardAgent(site, points, self._response(site.period_us))
        return DroopAgent(site, points, self.curve != FULL_RANGE, self._response(site.period_us))

    def _points(self) -> Curve:
        return CURVES[self.curve] if isinstance(self.curve, str) else list(self.curve)

    def _warn_if_unstable(self, timing: Timing) -> None:
        slope = max((low[1] - high[1]) / (high[0] - low[0]) for low, high in pairwise(self._points()))
        gains = droop_stability.loop_gains(self.problem, max(slope, 0.0))
        step_us = timing.step_us
        update_us = max(timing.period_us, step_us)
        # A setpoint takes effect in the first step after it arrives.
        late_updates = (
            (timing.measurement_delay_us + timing.actuation_delay_us) // step_us * step_us // update_us
        )
        # One that starts from the measured output gains nothing by measuring twice in a step.
        filtered_us = update_us if self.reactive_priority else timing.period_us

        def settles(response: float, margin: float) -> bool:
            if self.reactive_priority:
                return droop_stability.settles_from_reference(margin * gains, response, late_updates)
            return droop_stability.settles_from_output(margin * gains, response)

        free = _FREE_IN_SUN if self.curve == FULL_RANGE else 1.0
        if settles(self._response(filtered_us), free):
            return
        lags_s = [
            lag for lag in _ROUND_LAGS_S if settles(1 - math.exp(-filtered_us / 1e6 / lag), _GAIN_MARGIN)
        ]
        advice = f'Set controller.lag = "{lags_s[0]}s", which is stable, or use' if lags_s else "Use"
        self.warnings.append(
            "droop's curve and lag are unstable on this grid, so it can oscillate: on the curve's "
            f"steepest part, the loop gain is {free * abs(gains).max():.3g}. "
            f"{advice} a flatter curve."
        )

    def _response(self, period_us: int) -> float:
        if self.lag_us is not None:
            return 1 - math.exp(-period_us / self.lag_us) if self.lag_us else 1.0
        return (
            1 - math.pow(0.1, period_us / _RESPONSE_TIMES_US[self.curve]) if self.reactive_priority else 0.5
        )


def share_at(curve: Curve, voltage_pu: float) -> float:
    """Interpolate the curve, which is flat beyond its ends."""
    if voltage_pu <= curve[0][0]:
        return curve[0][1]
    for (low_pu, low_share), (high_pu, high_share) in pairwise(curve):
        if voltage_pu <= high_pu:
            return low_share + (high_share - low_share) * (voltage_pu - low_pu) / (high_pu - low_pu)
    return curve[-1][1]


class DroopAgent(Agent):
    """Moves a share `response` of the way from the measured output to the curve in each period.

    The curve's shares are of the inverter's rating, or of the reactive power that it has left.
    """

    def __init__(self, site: Site, curve: Curve, of_rating: bool, response: float) -> None:
        super().__init__(site)
        self.curve = curve
        self.of_rating = of_rating
        self.response = response

    def on_measurement(self, measurement: Measurement) -> None:
        for own in measurement.ders:
            range_kvar = self.site.ders[own.der].rating_kva if self.of_rating else own.q_limit_kvar
            target_kvar = range_kvar * share_at(self.curve, own.voltage_pu)
            self.set_setpoint(own, own.q_kvar + self.response * (target_kvar - own.q_kvar))


class StandardAgent(Agent):
    """IEEE 1547's volt-var mode. It filters its own reference, so its response time holds at any period."""

    def __init__(self, site: Site, curve: Curve, response: float) -> None:
        super().__init__(site)
        self.curve = curve
        self.response = response
        self.reference_kvar = [0.0] * len(site.ders)

    def on_measurement(self, measurement: Measurement) -> None:
        for own in measurement.ders:
            target_kvar = self.site.ders[own.der].rating_kva * share_at(self.curve, own.voltage_pu)
            self.reference_kvar[own.der] += self.response * (target_kvar - self.reference_kvar[own.der])
            self.set_setpoint(own, self.reference_kvar[own.der])
