"""How long voltages take to come to rest after a change, and how far they overshoot on the way.

A voltage is *away* if it is more than a band above its last value, and the effect of control is that far
above its own last value too; or if both are below. What sun and load alone move is therefore never away.
"""

from typing import NamedTuple

import numpy as np

from voltfed.arrays import Floats

_BAND_PU = 1e-3
# Every trace is near its last value just before the end, so rest counts only if it lasts.
_RESTING_SHARE = 0.25
_LEAST_RESTING_STEPS = 5
# Steps that agree in this many leading bits are kept as one span: the first 512 are exact, the rest to 0.4%.
_SIGNIFICANT_BITS = 9


class Settled(NamedTuple):
    steps: int
    overshoot_pu: float


class Settling:
    """Takes the steps after a change in blocks. Its memory grows with the logarithm of their number."""

    def __init__(self) -> None:
        self._steps = 0
        self._span_ends = np.empty(0, np.intp)
        self._peaks_pu: list[Floats] = []
        self._last_pu = np.empty(0)

    def add(self, voltage_pu: Floats, effect_pu: Floats) -> None:
        """Both have a row per step. With a negated copy of each, a maximum keeps the troughs as well."""
        rows = np.hstack([voltage_pu, -voltage_pu, effect_pu, -effect_pu])
        steps = self._steps + np.arange(len(rows))
        widths = 2 ** np.maximum(np.frexp(steps)[1] - _SIGNIFICANT_BITS, 0)
        ends = np.append(self._span_ends, (steps // widths + 1) * widths)
        self._span_ends, firsts = np.unique(ends, return_index=True)
        self._peaks_pu = [np.maximum.reduceat(np.vstack([*self._peaks_pu, rows]), firsts)]
        self._steps, self._last_pu = self._steps + len(rows), rows[-1].copy()

    def settled(self, had_trips: bool) -> Settled | None:
        """None unless the voltages came to rest. Where inverters tripped, any move counts."""
        voltage_pu, effect_pu = np.split(self._peaks_pu[0] - self._last_pu, 2, axis=1)
        is_away = (voltage_pu > _BAND_PU) & ((effect_pu > _BAND_PU) | had_trips)
        steps = int(self._span_ends[is_away.any(axis=1)].max(initial=0))
        if self._steps - steps < max(_RESTING_SHARE * self._steps, _LEAST_RESTING_STEPS):
            return None
        came_from_there = voltage_pu[0] > _BAND_PU
        return Settled(steps, float(voltage_pu[is_away & ~came_from_there].max(initial=0.0)))
