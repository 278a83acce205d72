"""Local Q(V) droop."""

from itertools import pairwise

from voltfed.control.agent import Agent, Measurement, Site

Curve = list[tuple[float, float]]
"""Points of (voltage in pu, share of the reactive range), by rising voltage."""

FULL_RANGE = "full_range"
CURVES: dict[str, Curve] = {
    FULL_RANGE: [(0.95, 1.0), (0.99, 0.0), (1.01, 0.0), (1.05, -1.0)],
    "ieee1547_a": [(0.90, 0.25), (1.00, 0.0), (1.10, -0.25)],
    "ieee1547_b": [(0.92, 0.44), (0.98, 0.0), (1.02, 0.0), (1.08, -0.44)],
}


def share_at(curve: Curve, voltage_pu: float) -> float:
    """Interpolate the curve, which is flat beyond its ends."""
    if voltage_pu <= curve[0][0]:
        return curve[0][1]
    for (low_pu, low_share), (high_pu, high_share) in pairwise(curve):
        if voltage_pu <= high_pu:
            return low_share + (high_share - low_share) * (voltage_pu - low_pu) / (high_pu - low_pu)
    return curve[-1][1]


class DroopAgent(Agent):
    """Moves a share `response` of the way to the curve in each period.

    The curve's shares are of the inverter's rating, or of the reactive power that it has left.
    """

    def __init__(self, site: Site, curve: Curve, of_rating: bool, response: float) -> None:
        super().__init__(site)
        self.curve = curve
        self.of_rating = of_rating
        self.response = response

    def on_measurement(self, measurement: Measurement) -> None:
        range_kvar = self.site.rating_kva if self.of_rating else measurement.q_limit_kvar
        target_kvar = range_kvar * share_at(self.curve, measurement.voltage_pu)
        self.set_setpoint(
            measurement, measurement.q_kvar + self.response * (target_kvar - measurement.q_kvar)
        )
