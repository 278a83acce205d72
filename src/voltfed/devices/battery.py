"""Batteries."""

from collections.abc import Sequence

import numpy as np

from voltfed.arrays import Floats, Indices
from voltfed.devices.interface import Offer
from voltfed.grid.plants.interface import Demand
from voltfed.profiles.batteries import BatteryData


class Batteries:
    """Each prefers to drift back to its first charge, and offers only what leaves it between empty and full.

    A kWh drawn stores `efficiency` kWh, and a kWh fed in takes 1/`efficiency` kWh.
    """

    def __init__(
        self, ders: Indices, data: Sequence[BatteryData], return_time_h: float, step_h: float
    ) -> None:
        self.ders, self._step_h = ders, step_h
        rows = [
            (one.unit.power_kw, one.unit.rating_kva, one.energy_kwh, one.soc, one.efficiency) for one in data
        ]
        self._power_kw, self._reactive_kvar, self._energy_kwh, soc, self._efficiency = np.array(rows).T
        self.state = self._first_kwh = soc * self._energy_kwh
        """The stored energy, in kWh."""
        # With a shorter time, one step would carry a battery past its first charge.
        self._return_time_h = np.maximum(return_time_h, step_h / self._efficiency)

    def offer(self, step: int, demand: Demand) -> Offer:
        room_kwh, efficiency = self._energy_kwh - self.state, self._efficiency
        lowest_kw = -np.minimum(self._power_kw, room_kwh / efficiency / self._step_h)
        highest_kw = np.minimum(self._power_kw, self.state * efficiency / self._step_h)
        preferred_kw = np.clip((self.state - self._first_kwh) / self._return_time_h, lowest_kw, highest_kw)
        return Offer(preferred_kw, lowest_kw, highest_kw, self._reactive_kvar)

    def deliver(self, step: int, p_kw: Floats) -> None:
        taken_kw = np.where(p_kw > 0, p_kw / self._efficiency, p_kw * self._efficiency)
        self.state = np.clip(self.state - taken_kw * self._step_h, 0.0, self._energy_kwh)  # Against rounding.
