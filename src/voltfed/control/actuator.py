"""The one number that an algorithm steers at a DER, and what the inverter makes of it."""

import math
from typing import Final

from voltfed.control.agent import Agent
from voltfed.control.measurement import Measurement
from voltfed.control.phasors import Phasors, cross, imaginary_part, inner, real_part
from voltfed.control.site import Der

_BISECTIONS: Final = 40
_UNMEASURED: Final = Measurement(-1, -1, 1.0, 0.0, 0.0, 0.0, 0.0)


class Actuator:
    """Steers one DER's reactive power, in kvar.

    After `read`, `value` is what the inverter applied, and `lower` and `upper` are that moment's limits.
    Before the first `read`, it orders nothing.

    Examples
    --------
    >>> from voltfed import Agent, Bench
    >>> bench = Bench(Agent, {"a": None})
    >>> (actuator,) = bench.controller.problem.drive.actuators(bench.agents["a"])
    >>> actuator.read(Measurement(0, 0, 1.06, 0.0, 8.0, 8.0, q_limit_kvar=6.0))
    >>> actuator.apply(-9.0)
    >>> bench.q_kvar
    {'a': -6.0}
    """

    def __init__(self, agent: Agent, der: Der) -> None:
        self.agent = agent
        self.share = der.share
        self.rating_kva = der.rating_kva
        self.cost = der.cost
        self.measurement = _UNMEASURED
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
        self._set(self.clip(value), 0.0)

    def descend(self, prices: Phasors, alpha: float) -> None:
        """Take a gradient step on the cost plus these prices."""
        self.apply(self.value - alpha * (self.cost * self.value + inner(self.share, prices)))

    def settle(self, prices: Phasors) -> None:
        """Go to where the cost plus these prices is least."""
        self.apply(-inner(self.share, prices) / self.cost)

    def _set(self, q_kvar: float, curtail_kw: float) -> None:
        # After a restart, messages may come before the first measurement, which gives the limits.
        if self.measurement.received_us >= 0:
            self.agent.set_setpoint(self.measurement, q_kvar, curtail_kw)


class Curtailer(Actuator):
    """Active power less the preferred power, in kW. For PV it is never positive."""

    def read(self, measurement: Measurement) -> None:
        self.measurement = measurement
        self.value = measurement.p_kw - measurement.p_available_kw
        self.lower = -measurement.room_kw(False)
        self.upper = measurement.room_kw(True)

    def apply(self, value: float) -> None:
        self._set(0.0, -self.clip(value))


class PriorityActuator(Actuator):
    """A request for reactive power, in kvar, that may go beyond what the inverter has.

    Requests are proportional to how much a bus can help. Curtailment starts only past `onset_kvar`, a
    multiple of the largest rating, and by then every inverter that can help much is at its limit.
    """

    def __init__(self, agent: Agent, der: Der, onset_kvar: float, r_over_x: float) -> None:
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
        self._set(self.request_kvar, curtail_kw)


class DiscActuator(Actuator):
    """Reactive power and curtailment together, at the cost ½c(q² + w·curtailed²).

    `value` is the reactive power. A price's imaginary part is minus the price of active power.
    """

    def __init__(self, agent: Agent, der: Der, weight: float, largest_q_per_p: float) -> None:
        super().__init__(agent, der)
        self.weight = weight
        self.largest_q_per_p = largest_q_per_p
        self.has_reactive = der.has_reactive

    def descend(self, prices: Phasors, alpha: float) -> None:
        curtailed_kw = self.measurement.p_available_kw - self.measurement.p_kw
        self._order(
            self.value - alpha * (self.cost * self.value + inner(self.share, prices)),
            curtailed_kw - alpha * (self.cost * curtailed_kw + cross(self.share, prices) / self.weight),
        )

    def settle(self, prices: Phasors) -> None:
        self._order(
            -inner(self.share, prices) / self.cost, -cross(self.share, prices) / (self.cost * self.weight)
        )

    def _order(self, q_kvar: float, curtail_kw: float) -> None:
        """Order the nearest point that the inverter can give, in the cost's norm w·Δp² + Δq².

        The nearest in the plain norm would stop short of the optimum wherever the disc binds.
        """
        available_kw = self.measurement.p_available_kw
        wanted_kw = available_kw - curtail_kw
        low_kw, high_kw = self.measurement.p_lowest_kw, self.measurement.p_highest_kw
        p_kw = min(max(wanted_kw, low_kw), high_kw)
        if not self.has_reactive:
            q_kvar = 0.0
        elif abs(q_kvar) > self._room_kvar(p_kw):
            # The distance is convex in p.
            for _ in range(_BISECTIONS):
                p_kw = (low_kw + high_kw) / 2
                short_kvar = max(abs(q_kvar) - self._room_kvar(p_kw), 0.0)
                if self.weight * (p_kw - wanted_kw) > short_kvar * self._room_per_kw(p_kw):
                    high_kw = p_kw
                else:
                    low_kw = p_kw
            p_kw = high_kw
        room_kvar = self._room_kvar(p_kw)
        self._set(min(max(q_kvar, -room_kvar), room_kvar), available_kw - p_kw)

    def _circle_kvar(self, p_kw: float) -> float:
        return math.sqrt(max(self.rating_kva * self.rating_kva - p_kw * p_kw, 0.0))

    def _room_kvar(self, p_kw: float) -> float:
        circle_kvar = self._circle_kvar(p_kw)
        return circle_kvar if self.largest_q_per_p < 0 else min(circle_kvar, self.largest_q_per_p * p_kw)

    def _room_per_kw(self, p_kw: float) -> float:
        circle_kvar = self._circle_kvar(p_kw)
        return (
            self.largest_q_per_p if self._room_kvar(p_kw) < circle_kvar else -p_kw / max(circle_kvar, 1e-12)
        )


class Drive:
    """Makes the actuators for the power that a scenario controls: reactive, active or both.

    Examples
    --------
    >>> from voltfed import Agent, Bench
    >>> Bench(Agent, {"a": None}).controller.problem.drive.sensitivity(r_pu_per_kw=0.2, x_pu_per_kvar=0.1)
    0.1
    """

    def __init__(
        self, power: str, onset_kvar: float, r_over_x: float, curtail_weight: float, min_power_factor: float
    ) -> None:
        """The last two are 0 where the scenario has none."""
        self.power = power
        self.onset_kvar = onset_kvar
        self.r_over_x = r_over_x
        self.curtail_weight = curtail_weight
        self.imaginary_weight = 1 / curtail_weight if curtail_weight else 0.0
        """How much a price's imaginary part moves, for each unit that its real part does."""
        self.largest_q_per_p = math.tan(math.acos(min_power_factor)) if min_power_factor else -1.0

    def size_on(self, prices: Phasors, phase: int) -> float:
        """A price's size by what it moves, in the cost's norm."""
        real, imaginary = real_part(prices, phase), imaginary_part(prices, phase)
        if not self.imaginary_weight:
            return abs(real)
        return math.sqrt(real * real + self.imaginary_weight * imaginary * imaginary)

    def size(self, prices: Phasors) -> float:
        return max(self.size_on(prices, 0), max(self.size_on(prices, 1), self.size_on(prices, 2)))

    def actuators(self, agent: Agent) -> list[Actuator]:
        """One for each of the agent's DERs."""
        return [self._actuator(agent, der) for der in agent.site.ders]

    def sensitivity(self, r_pu_per_kw: float, x_pu_per_kvar: float) -> float:
        """Pick the part of a cable's impedance through which the actuators move voltages."""
        return r_pu_per_kw if self.power == "active" else x_pu_per_kvar

    def _actuator(self, agent: Agent, der: Der) -> Actuator:
        if self.curtail_weight:
            return DiscActuator(agent, der, der.weight or self.curtail_weight, self.largest_q_per_p)
        if self.power == "joint":
            return PriorityActuator(agent, der, self.onset_kvar, self.r_over_x)
        return Curtailer(agent, der) if self.power == "active" else Actuator(agent, der)
