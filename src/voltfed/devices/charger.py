"""Chargers of cars."""

from collections.abc import Sequence

import numpy as np

from voltfed.arrays import Floats, Indices
from voltfed.devices.interface import Offer
from voltfed.grid.plants.interface import Demand
from voltfed.profiles.stays import Stay
from voltfed.scenario.devices import US_PER_H

_ROUNDING_KWH = 1e-9


class Chargers:
    """Each prefers its full power, and may be slowed until only that would still serve its car in time.

    In a step in which a car comes or goes, the power is the mean over the step.
    """

    def __init__(self, ders: Indices, stays: Sequence[Sequence[Stay]], step_us: int) -> None:
        self.ders, self._step_us = ders, step_us
        self._coming = [iter(own) for own in stays]
        self._power_kw = np.array([own[0].unit.power_kw for own in stays])
        self._reactive_kvar = np.array([own[0].unit.rating_kva for own in stays])
        self._arrive_us, self._depart_us, self._needed_kwh = np.zeros((3, len(stays)))
        """Of the car that is there, or else comes next."""
        self.state = np.zeros(len(stays))
        """What cars have left without, in kWh."""
        for charger in range(len(stays)):
            self._await_next_car(charger)

    def offer(self, step: int, demand: Demand) -> Offer:
        start_us, end_us, step_h = step * self._step_us, (step + 1) * self._step_us, self._step_us / US_PER_H
        plugged_us = np.minimum(self._depart_us, end_us) - np.maximum(self._arrive_us, start_us)
        share = np.maximum(plugged_us, 0.0) / self._step_us
        most_kw = np.minimum(self._power_kw * share, self._needed_kwh / step_h)
        later_kwh = self._power_kw * np.maximum(self._depart_us - end_us, 0.0) / US_PER_H
        least_kw = np.clip((self._needed_kwh - later_kwh) / step_h, 0.0, most_kw)
        return Offer(-most_kw, -most_kw, -least_kw, self._reactive_kvar * (share > 0))

    def deliver(self, step: int, p_kw: Floats) -> None:
        self._needed_kwh += p_kw * self._step_us / US_PER_H
        self._needed_kwh[self._needed_kwh < _ROUNDING_KWH] = 0.0
        for charger in np.flatnonzero(self._depart_us <= (step + 1) * self._step_us).tolist():
            self.state[charger] += self._needed_kwh[charger]
            self._await_next_car(charger)

    def _await_next_car(self, charger: int) -> None:
        if stay := next(self._coming[charger], None):
            before_start_kwh = stay.unit.power_kw * max(-stay.arrive_us, 0) / US_PER_H
            self._arrive_us[charger], self._depart_us[charger] = stay.arrive_us, stay.depart_us
            self._needed_kwh[charger] = max(stay.energy_kwh - before_start_kwh, 0.0)
        else:
            self._arrive_us[charger] = self._depart_us[charger] = np.inf
            self._needed_kwh[charger] = 0.0
