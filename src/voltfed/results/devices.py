"""The tables and figures of batteries and chargers."""

from collections.abc import Iterator, Sequence

import numpy as np

from voltfed.arrays import Floats
from voltfed.grid.state import State
from voltfed.profiles.all_ders import AllDers
from voltfed.results import layout
from voltfed.results.columns import ByColumn, named
from voltfed.scenario.devices import US_PER_H

_ENERGIES = {
    "storage_charged_kwh": "storage_charging_kw",
    "storage_discharged_kwh": "storage_discharging_kw",
    "storage_shifted_kwh": "storage_shifted_kw",
    "storage_reactive_kvarh": "storage_reactive_kvar",
    "charging_kwh": "charging_kw",
    "charging_held_back_kwh": "charging_held_back_kw",
    "charging_reactive_kvarh": "charging_reactive_kvar",
}
"""Each figure of the summary, and the column of the totals that it adds up."""


class DeviceMetrics:
    """Its methods take a state with a row per step. Sums round alike wherever the blocks are cut."""

    def __init__(self, ders: AllDers, bus_names: Sequence[str], step_us: int) -> None:
        self._ders, self._bus_names, self._step_h = ders, bus_names, step_us / US_PER_H
        self._energy_kwh = np.array([[battery.energy_kwh for battery in ders.devices.batteries]])
        self._sums: dict[str, float] = {}
        self._unserved_kwh: float | None = None

    def tables(self, block: State) -> Iterator[tuple[str, ByColumn]]:
        """With a column for each bus that has such a device."""
        ders, count = self._ders, self._energy_kwh.size
        if count:
            yield layout.STORAGE, self._by_bus(block.p_kw[:, ders.of_batteries], ders.of_batteries)
            stored = self._by_bus(block.device_state[:, :count], ders.of_batteries)
            full = self._by_bus(self._energy_kwh, ders.of_batteries)
            yield layout.SOC, {bus: stored[bus] / full[bus] for bus in stored}
        if ders.devices.stays:
            yield layout.CHARGING, self._by_bus(-block.p_kw[:, ders.of_chargers], ders.of_chargers)

    def add(self, block: State) -> dict[str, Floats]:
        """Return the columns for the table of totals."""
        ders, count, totals = self._ders, self._energy_kwh.size, dict[str, Floats]()
        if count:
            p_kw = block.p_kw[:, ders.of_batteries]
            totals |= {
                "storage_kw": p_kw.sum(axis=1),
                "storage_charging_kw": np.maximum(-p_kw, 0.0).sum(axis=1),
                "storage_discharging_kw": np.maximum(p_kw, 0.0).sum(axis=1),
                "storage_shifted_kw": np.abs(block.curtailed_kw[:, ders.of_batteries]).sum(axis=1),
                "storage_reactive_kvar": np.abs(block.q_kvar[:, ders.of_batteries]).sum(axis=1),
                "soc": block.device_state[:, :count].sum(axis=1) / self._energy_kwh.sum(),
            }
        if ders.devices.stays:
            totals |= {
                "charging_kw": np.abs(block.p_kw[:, ders.of_chargers]).sum(axis=1),
                "charging_held_back_kw": np.abs(block.curtailed_kw[:, ders.of_chargers]).sum(axis=1),
                "charging_reactive_kvar": np.abs(block.q_kvar[:, ders.of_chargers]).sum(axis=1),
            }
            self._unserved_kwh = float(block.device_state[-1, count:].sum())
        for name, rows in totals.items():
            self._sums[name] = float(np.cumsum([self._sums.get(name, 0.0), *rows])[-1])
        return totals

    def figures(self) -> dict[str, float | None]:
        """None for a kind that the run does not have."""
        energies = {
            key: self._sums[name] * self._step_h if name in self._sums else None
            for key, name in _ENERGIES.items()
        }
        return energies | {"unserved_kwh": self._unserved_kwh}

    def _by_bus(self, rows: Floats, kind: slice) -> ByColumn:
        buses, column = np.unique(self._ders.bus[kind], return_inverse=True)
        sums = np.zeros((len(rows), len(buses)))
        np.add.at(sums.T, column, rows.T)
        return named([self._bus_names[bus] for bus in buses.tolist()], sums)
