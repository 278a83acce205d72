"""All the devices of a case as one."""

import numpy as np

from voltfed.arrays import Floats
from voltfed.devices.interface import Device, Offer
from voltfed.devices.pv import Pv
from voltfed.grid.plants.interface import Demand
from voltfed.profiles.ders import Ders


class Fleet:
    """Its arrays have an entry per DER. This is the only place that knows which kinds there are."""

    def __init__(self, ders: Ders) -> None:
        self._count = len(ders.bus)
        self.devices: list[Device] = [Pv(np.arange(self._count), ders.rating_kva)]

    def offer(self, step: int, demand: Demand) -> Offer:
        if len(self.devices) == 1:  # The usual case needs no copy.
            return self.devices[0].offer(step, demand)
        joined = np.zeros((len(Offer._fields), self._count))
        for device in self.devices:
            joined[:, device.ders] = device.offer(step, demand)
        return Offer(*joined)

    def deliver(self, step: int, p_kw: Floats) -> None:
        for device in self.devices:
            device.deliver(step, p_kw[device.ders])
