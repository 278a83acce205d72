"""The price of a branch's loading limit, which is added to the price of every DER below it."""

import math
from typing import Final

from voltfed.control.phasors import Phasors, on_phase

# Reactive power alone can hardly lower a flow that is all active. This bounds the gain that it then gets.
_LEAST_EFFECT: Final = 0.1


class BranchPriceGains:
    """What an agent is told about one phase of the branch above it. `limit` is a share of `rating_kva`.

    Examples
    --------
    >>> gains = BranchPriceGains(1.0, 100.0, 2.0, 1.0, upper_bound=80.0, turn=-1j, imaginary_weight=0.0)
    >>> gains.effect(1.0, 0.0), gains.effect(0.0, 1.0)
    (1.0, 0.1)
    """

    def __init__(
        self,
        limit: float,
        rating_kva: float,
        response: float,
        least_share: float,
        upper_bound: float,
        turn: complex,
        imaginary_weight: float,
    ) -> None:
        self.limit = limit
        self.rating_kva = rating_kva
        self.response = response
        """The kvar by which a unit of price moves the DERs below: Σ 1/c over them."""
        self.least_share = least_share
        """Its part of that response when every branch has the same price."""
        self.upper_bound = upper_bound
        """The price at which those DERs have long since given all they can."""
        self.turn = turn
        """Prices are turned so that their real part is that of the power that is controlled."""
        self.imaginary_weight = imaginary_weight

    def effect(self, real: float, imaginary: float) -> float:
        """The share of `response` that a price in this direction, of size 1, has on the size of the flow."""
        least = min(self.imaginary_weight, 1.0) or _LEAST_EFFECT
        return max(real * real + self.imaginary_weight * imaginary * imaginary, least)


class BranchPrice:
    """Dual ascent on |f| ≤ limit, with a complex dual t: t ← t + k·f, shortened by k·limit.

    Along f, that is ν ← [ν + k(|f| − limit)]⁺, whose step is divided by its effect. Across it, t turns
    towards f slowly. Turning at once would close a fast loop, as the reactive power that t moves turns f.
    """

    def __init__(self, phase: int, gains: BranchPriceGains, loop_gain: float) -> None:
        self.phase = phase
        self.gains = gains
        self.step = loop_gain * gains.least_share * gains.rating_kva / gains.response
        self.real = 0.0
        self.imaginary = 0.0

    def update(self, flow: complex) -> Phasors:
        turned = flow * self.gains.turn
        real, imaginary = self.real + self.step * turned.real, self.imaginary + self.step * turned.imag
        size = math.sqrt(real * real + imaginary * imaginary)
        if size == 0.0:
            return on_phase(self.phase, 0.0)
        before = math.sqrt(self.real * self.real + self.imaginary * self.imaginary)
        growth = (size - self.step * self.gains.limit - before) / self.gains.effect(
            real / size, imaginary / size
        )
        kept = min(before + growth, self.gains.upper_bound)
        factor = kept / size if kept > 0.0 else 0.0
        self.real, self.imaginary = factor * real, factor * imaginary
        return on_phase(self.phase, self.real, self.imaginary)
