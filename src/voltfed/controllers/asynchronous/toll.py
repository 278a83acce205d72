"""The price of a branch's loading limit, for agents that wait for nobody."""

import math
from typing import Final, final

from voltfed.control import Phasors, TollGains, on_phase
from voltfed.controllers.asynchronous.dual import Dual, NodeGains

_TURNING: Final = 0.5


@final
class PacedToll:
    """Its size is a `Dual`, as for a voltage. Its direction follows the flow's, the slower the larger it is,
    because the reactive power that the toll moves also turns the flow.
    """

    def __init__(self, phase: int, gains: TollGains) -> None:
        self.phase = phase
        self.gains = gains
        lone_gain = gains.rating_kva / gains.response
        self.size = Dual(NodeGains(1.0, lone_gain, gains.least_share, 1.0, math.inf, gains.ceiling, 0.0, 0.0))
        self.real = 0.0
        self.imaginary = 0.0

    def update(self, flow: complex, price: float, moved_below_kvar: float, rate: float) -> Phasors:
        """`price` is the size of this bus's, and `moved_below_kvar` what tolls further down move."""
        gains, turned = self.gains, flow * self.gains.turn
        loading = math.sqrt(turned.real * turned.real + turned.imag * turned.imag)
        total = max(price, self.size.value) + moved_below_kvar / gains.response
        if loading > 0.0:
            turning_gain = total * gains.response / (gains.rating_kva * loading)
            pace = _TURNING * rate / (1.0 + turning_gain) if self.size.value else 1.0
            self._turn(turned.real / loading, turned.imag / loading, pace)
        self.size.update((loading - gains.limit) / gains.effect(self.real, self.imaginary), total, rate)
        return on_phase(self.phase, self.size.value * self.real, self.size.value * self.imaginary)

    def moved_kvar(self) -> float:
        return self.size.value * self.gains.response

    def _turn(self, real: float, imaginary: float, pace: float) -> None:
        real = self.real + pace * (real - self.real)
        imaginary = self.imaginary + pace * (imaginary - self.imaginary)
        length = math.sqrt(real * real + imaginary * imaginary)
        if length > 0.0:
            self.real, self.imaginary = real / length, imaginary / length
