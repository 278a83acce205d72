"""What a device is to the rest of voltfed: it makes an offer, and is told what it then delivered."""

import math
from typing import Final, NamedTuple, Protocol, Self

import numpy as np

from voltfed.arrays import Floats, Indices
from voltfed.grid.plants.interface import Demand

DISCONNECT: Final = math.inf
"""The curtailment that takes a DER off the grid. No controller can order it, since setpoints are finite."""


class Offer(NamedTuple):
    """What DERs can feed in during one step, with an entry for each."""

    preferred_kw: Floats
    """What each gives if it is left alone."""
    lowest_kw: Floats
    highest_kw: Floats
    reactive_kvar: Floats
    """The most either way. The inverter's rating may leave less."""

    def within(self, allowed_kw: Floats) -> "Offer":
        """With no more active power than this either way. A DER that is allowed none is off the grid."""
        *active_kw, reactive_kvar = self
        preferred_kw, lowest_kw, highest_kw = np.clip(active_kw, -allowed_kw, allowed_kw)
        return Offer(preferred_kw, lowest_kw, highest_kw, np.where(allowed_kw > 0, reactive_kvar, 0.0))


class Command(NamedTuple):
    """What control asks of each DER. The inverter gives the nearest that it can."""

    q_kvar: Floats
    curtail_kw: Floats
    """How far below its preferred power. A negative one asks for more, as far as the offer goes."""

    @classmethod
    def idle(cls, count: int) -> Self:
        return cls(np.zeros(count), np.zeros(count))


class Device(Protocol):
    """All units of one kind. Its arrays have an entry for each of `ders`."""

    ders: Indices
    """Its units' places among the case's DERs."""
    state: Floats
    """A number per unit for the results, or none."""

    def offer(self, step: int, demand: Demand) -> Offer:
        """Say what it can do in this step. Asking changes nothing."""

    def deliver(self, step: int, p_kw: Floats) -> None:
        """Bring its own state to the end of the step, in which it fed in this power."""
