"""All the devices of a case as one."""

import numpy as np

from voltfed.arrays import Floats
from voltfed.devices.battery import Batteries
from voltfed.devices.charger import Chargers
from voltfed.devices.interface import Device, Offer
from voltfed.devices.pv import Pv
from voltfed.grid.plants.interface import Demand
from voltfed.profiles.all_ders import AllDers
from voltfed.scenario.devices import US_PER_H, StorageSettings


class Fleet:
    """Its arrays have an entry per DER. The rest of a step does not know which kinds there are."""

    def __init__(self, ders: AllDers, storage: StorageSettings, step_us: int) -> None:
        self._count = len(ders.bus)
        places = np.arange(self._count)
        self.devices: list[Device] = [Pv(places[ders.of_pv], ders.pv.rating_kva)]
        if data := ders.devices.batteries:
            self.devices.append(
                Batteries(places[ders.of_batteries], data, storage.return_time_h, step_us / US_PER_H)
            )
        if stays := ders.devices.stays:
            self.devices.append(Chargers(places[ders.of_chargers], stays, step_us))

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

    def state(self) -> Floats:
        return np.concatenate([device.state for device in self.devices])
