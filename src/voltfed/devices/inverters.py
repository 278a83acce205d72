"""What the inverters make of a command, whatever kind of device stands behind them."""

import math
from dataclasses import dataclass

import numpy as np

from voltfed.arrays import Floats, Mask
from voltfed.devices.interface import DISCONNECT, Command, Offer
from voltfed.grid.state import Output
from voltfed.grid.var_limits import VarLimits


@dataclass(frozen=True, eq=False)
class Inverters:
    """An entry per DER."""

    rating_kva: Floats
    min_power_factor: float | None = None
    reserved_kvar: Floats | None = None
    """What a generator's own reactive power takes of its rating."""
    reactive_first: Mask | None = None
    """Those that give up active power to keep their reactive setpoint. For the others it has priority."""
    var_limits: VarLimits | None = None

    def output(self, offer: Offer, command: Command) -> Output:
        """Clip p to the offer's range, and then q to what that leaves: |q| ≤ sqrt(S² − p²) − reserved."""
        p_kw = np.minimum(
            np.maximum(offer.preferred_kw - command.curtail_kw, offer.lowest_kw), offer.highest_kw
        )
        wanted_kvar = command.q_kvar
        if stated := self.var_range_kvar(p_kw):
            wanted_kvar = np.clip(wanted_kvar, -stated[0], stated[1])
        if self.reactive_first is not None:
            p_kw = np.where(self.reactive_first, np.minimum(p_kw, self._room_kw(wanted_kvar)), p_kw)
        curtailed_kw = offer.preferred_kw - p_kw
        if DISCONNECT in command.curtail_kw:
            is_off = command.curtail_kw == DISCONNECT
            p_kw, curtailed_kw, wanted_kvar = np.where(is_off, 0.0, [p_kw, curtailed_kw, wanted_kvar])
        limit_kvar = np.minimum(self._limit_kvar(p_kw), offer.reactive_kvar)
        if stated := self.var_range_kvar(p_kw):  # Giving up active power may have narrowed it.
            wanted_kvar = np.clip(wanted_kvar, -stated[0], stated[1])
            limit_kvar = np.minimum(limit_kvar, np.maximum(*stated))
        q_kvar = np.minimum(np.maximum(wanted_kvar, -limit_kvar), limit_kvar)
        return Output(q_kvar, p_kw, offer.preferred_kw, limit_kvar, curtailed_kw)

    def var_range_kvar(self, p_kw: Floats) -> tuple[Floats, Floats] | None:
        """The most that the grid's file lets control absorb and inject, if it says."""
        if self.var_limits is None:
            return None
        absorb_kvar, inject_kvar = self.var_limits.at(p_kw)
        reserved_kvar = 0.0 if self.reserved_kvar is None else self.reserved_kvar
        return np.maximum(absorb_kvar - reserved_kvar, 0.0), np.maximum(inject_kvar - reserved_kvar, 0.0)

    def _limit_kvar(self, p_kw: Floats) -> Floats:
        limit_kvar: Floats = np.sqrt(self.rating_kva * self.rating_kva - p_kw * p_kw)
        if self.reserved_kvar is not None:
            limit_kvar = np.maximum(limit_kvar - self.reserved_kvar, 0.0)
        if self.min_power_factor is not None:
            limit_kvar = np.minimum(limit_kvar, np.abs(p_kw) * math.tan(math.acos(self.min_power_factor)))
        return limit_kvar

    def _room_kw(self, q_kvar: Floats) -> Floats:
        """The active power that leaves room for this reactive power, or for all that may be given of it."""
        reserved_kvar = 0.0 if self.reserved_kvar is None else self.reserved_kvar
        squared_kva = self.rating_kva * self.rating_kva
        room_kw: Floats = np.sqrt(np.maximum(squared_kva - (np.abs(q_kvar) + reserved_kvar) ** 2, 0.0))
        if (cosine := self.min_power_factor) is None:
            return room_kw
        # Below the point where the power factor's line meets the circle, less p only allows less q.
        beyond_kva = np.sqrt(np.maximum(squared_kva - (cosine * reserved_kvar) ** 2, 0.0))
        return np.maximum(room_kw, cosine * (beyond_kva - math.sqrt(1 - cosine**2) * reserved_kvar))
