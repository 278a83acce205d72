"""Photovoltaics."""

import numpy as np

from voltfed.arrays import Floats, Indices
from voltfed.devices.interface import Offer
from voltfed.grid.plants.interface import Demand
from voltfed.grid.state import NOTHING


class Pv:
    """Prefers all that the sun and its inverter allow, and can give any part of that."""

    def __init__(self, ders: Indices, rating_kva: Floats) -> None:
        self.ders = ders
        self.state = NOTHING
        self._rating_kva = rating_kva
        self._nothing_kw = np.zeros(len(ders))

    def offer(self, step: int, demand: Demand) -> Offer:
        available_kw = np.minimum(np.maximum(demand.pv_kw, 0.0), self._rating_kva)
        return Offer(available_kw, self._nothing_kw, available_kw, self._rating_kva)

    def deliver(self, step: int, p_kw: Floats) -> None:
        """PV stores nothing."""
