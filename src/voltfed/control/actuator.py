"""The one number that an algorithm steers at a DER, and what the inverter makes of it."""

from voltfed.control.agent import BareAgent, Der, Measurement
from voltfed.control.phasors import Phasors, inner


class Actuator:
    """Reactive power, in kvar.

    After `read`, `value` is what the inverter applied, and `lower` and `upper` are that moment's limits.
    """

    def __init__(self, agent: BareAgent, der: Der) -> None:
        self.agent = agent
        self.share = der.share
        self.rating_kva = der.rating_kva
        self.cost = der.cost
        self.measurement = Measurement(0, 0, 1.0, 0.0, 0.0, 0.0, 0.0)
        self.value = 0.0
        self.lower = 0.0
        self.upper = 0.0

    def read(self, measurement: Measurement) -> None:
        self.measurement = measurement
        self.value = measurement.q_kvar
        self.lower = -measurement.q_limit_kvar
        self.upper = measurement.q_limit_kvar

    def clip(self, value: float) -> float:
        if value < self.lower:
            return self.lower
        return self.upper if value > self.upper else value

    def apply(self, value: float) -> None:
        self.agent.set_setpoint(self.measurement, self.clip(value))

    def descend(self, prices: Phasors, alpha: float) -> None:
        """Take a gradient step on the cost plus these prices."""
        self.apply(self.value - alpha * (self.cost * self.value + inner(self.share, prices)))

    def settle(self, prices: Phasors) -> None:
        """Go to where the cost plus these prices is least."""
        self.apply(-inner(self.share, prices) / self.cost)


class Curtailer(Actuator):
    """Active power less the available power, in kW: never positive."""

    def read(self, measurement: Measurement) -> None:
        self.measurement = measurement
        self.value = measurement.p_kw - measurement.p_available_kw
        self.lower = -measurement.p_available_kw

    def apply(self, value: float) -> None:
        self.agent.set_setpoint(self.measurement, 0.0, -self.clip(value))


class PriorityActuator(Actuator):
    """A request for reactive power, in kvar, that may go beyond what the inverter has.

    Requests are proportional to how much a bus can help. Curtailment starts only past `onset_kvar`, a
    multiple of the largest rating, and by then every inverter that can help much is at its limit.
    """

    def __init__(self, agent: BareAgent, der: Der, onset_kvar: float, r_over_x: float) -> None:
        super().__init__(agent, der)
        self.onset_kvar = onset_kvar
        self.r_over_x = r_over_x
        self.kvar_per_kw = r_over_x
        self.request_kvar = 0.0

    def read(self, measurement: Measurement) -> None:
        super().read(measurement)
        available_kw = measurement.p_available_kw
        if available_kw > 0:
            # A curtailed kW also frees reactive power along the inverter's circle, by p/q. Counting it
            # keeps the loop gain near that of plain reactive control.
            rating_kva = self.rating_kva
            headroom_kvar: float = max(rating_kva**2 - available_kw**2, (0.2 * rating_kva) ** 2) ** 0.5
            self.kvar_per_kw = self.r_over_x + available_kw / headroom_kvar
            self.lower = -self.onset_kvar - self.kvar_per_kw * available_kw
        self.value = self.clip(self.request_kvar)

    def apply(self, value: float) -> None:
        self.request_kvar = self.clip(value)
        curtail_kw = max(-self.request_kvar - self.onset_kvar, 0.0) / self.kvar_per_kw
        self.agent.set_setpoint(self.measurement, self.request_kvar, curtail_kw)


class Drive:
    """Which actuator the agents of a run use."""

    def __init__(self, power: str, onset_kvar: float, r_over_x: float) -> None:
        self.power = power
        self.onset_kvar = onset_kvar
        self.r_over_x = r_over_x

    def actuators(self, agent: BareAgent) -> list[Actuator]:
        """One for each of the agent's DERs."""
        return [self._actuator(agent, der) for der in agent.site.ders]

    def sensitivity(self, r_pu_per_kw: float, x_pu_per_kvar: float) -> float:
        """Pick the part of a cable's impedance through which the actuators move voltages."""
        return r_pu_per_kw if self.power == "active" else x_pu_per_kvar

    def _actuator(self, agent: BareAgent, der: Der) -> Actuator:
        if self.power == "joint":
            return PriorityActuator(agent, der, self.onset_kvar, self.r_over_x)
        return Curtailer(agent, der) if self.power == "active" else Actuator(agent, der)
