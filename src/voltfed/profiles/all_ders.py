"""All DERs of a case in one order: PV, then the batteries, and then the chargers."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from voltfed.arrays import Floats, Mask
from voltfed.errors import InputError
from voltfed.grid.model import STORAGE_AS_LOADS, STORAGE_BY_OPENDSS, Grid
from voltfed.grid.phases import CONNECTIONS, Places
from voltfed.grid.var_limits import VarLimits
from voltfed.profiles.batteries import BatteryData, load_batteries, own_storage
from voltfed.profiles.ders import Ders
from voltfed.profiles.device_table import DeviceData
from voltfed.profiles.stays import Stay, load_stays, own_chargers
from voltfed.scenario.schema import Scenario


@dataclass(frozen=True, eq=False)
class Devices:
    """The DERs other than PV."""

    batteries: list[BatteryData]
    stays: list[list[Stay]]
    """Of each charger."""
    notes: tuple[str, ...]

    @classmethod
    def of(cls, scenario: Scenario, grid: Grid) -> Self:
        notes: list[str] = []
        batteries = load_batteries(scenario.storage, grid, scenario.seed, notes)
        devices = cls(batteries, load_stays(scenario, grid, notes), tuple(notes))
        if len(devices) and scenario.ders.min_power_factor:
            raise InputError("ders.min_power_factor cannot be applied to batteries and chargers.")
        return devices

    def __len__(self) -> int:
        return len(self.batteries) + len(self.stays)

    @cached_property
    def units(self) -> list[DeviceData]:
        return [*(battery.unit for battery in self.batteries), *(own[0].unit for own in self.stays)]

    @cached_property
    def places(self) -> Places:
        return Places(*np.array([unit[:2] for unit in self.units], np.intp).reshape(-1, 2).T)

    @cached_property
    def labels(self) -> list[str]:
        """What tells those of one bus apart: "battery", "battery2", "charger"."""
        seen: Counter[tuple[int, str]] = Counter()
        labels = []
        for number, unit in enumerate(self.units):
            kind = "battery" if number < len(self.batteries) else "charger"
            seen[unit.bus, kind] += 1
            labels.append(kind if seen[unit.bus, kind] == 1 else f"{kind}{seen[unit.bus, kind]}")
        return labels


@dataclass(frozen=True, eq=False, kw_only=True)
class AllDers(Ders):
    """PV keeps its places, so `bus` is ascending only up to where the devices begin."""

    pv: Ders
    devices: Devices
    weight: Floats
    """w in each one's cost. PV's is the controller's to set, and is 0 here."""
    has_reactive: Mask

    @classmethod
    def of(cls, pv: Ders, devices: Devices, by_phase: bool) -> Self:
        units, nothing = devices.units, np.zeros(len(devices))
        ratings_kva = [unit.rating_kva or unit.power_kw for unit in units]
        limits = pv.var_limits and VarLimits(
            *(np.append(own, ratings_kva) for own in (pv.var_limits.absorb_kvar, pv.var_limits.inject_kvar)),
            *(np.append(own, nothing - np.inf) for own in (pv.var_limits.start_kw, pv.var_limits.full_kw)),
        )
        return cls(
            np.append(pv.bus, devices.places.bus),
            (*pv.phases, *(CONNECTIONS[unit.connection] * by_phase for unit in units)),
            np.append(pv.pv_kw, nothing),
            np.append(pv.rating_kva, ratings_kva),
            np.append(pv.cost, [unit.cost for unit in units]),
            pv.from_grid,
            (*pv.notes, *devices.notes),
            None if pv.reserved_kvar is None else np.append(pv.reserved_kvar, nothing),
            limits,
            pv=pv,
            devices=devices,
            weight=np.append(np.zeros(len(pv.bus)), [unit.weight for unit in units]),
            has_reactive=np.array([True] * len(pv.bus) + [unit.rating_kva > 0 for unit in units], np.bool_),
        )

    @property
    def of_pv(self) -> slice:
        return slice(len(self.pv.bus))

    @property
    def of_devices(self) -> slice:
        return slice(len(self.pv.bus), None)

    @property
    def of_batteries(self) -> slice:
        return slice(len(self.pv.bus), len(self.pv.bus) + len(self.devices.batteries))

    @property
    def of_chargers(self) -> slice:
        return slice(self.of_batteries.stop, None)

    @cached_property
    def device_range_kw(self) -> Floats:
        """The least and the most that each device could feed in at any time, whatever came before."""
        power_kw = np.array([unit.power_kw for unit in self.devices.units])
        return np.array([-power_kw, power_kw * (np.arange(len(power_kw)) < len(self.devices.batteries))])


def without_taken_units(grid: Grid, scenario: Scenario) -> Grid:
    """The grid's own units that became devices draw nothing more by themselves."""
    if not (scenario.storage.from_grid or scenario.charging.from_grid):
        return grid
    kept = np.ones(len(grid.loads.bus))
    outdated = STORAGE_AS_LOADS, STORAGE_BY_OPENDSS
    notes = [note for note in grid.notes if not (scenario.storage.from_grid and note.startswith(outdated))]
    if scenario.storage.from_grid and (feeder := grid.feeder):
        followers = tuple(name for name in feeder.schedule.followers if not name.startswith("storage."))
        adjustments = feeder.adjustments + feeder.storage_off
        schedule = replace(feeder.schedule, followers=followers)
        grid = replace(grid, feeder=replace(feeder, adjustments=adjustments, schedule=schedule))
    elif scenario.storage.from_grid:
        kept[own_storage(grid)] = 0.0
    if scenario.charging.from_grid:
        kept[own_chargers(grid)] = 0.0
    loads = replace(grid.loads, p_kw=grid.loads.p_kw * kept, q_kvar=grid.loads.q_kvar * kept)
    return replace(grid, loads=loads, notes=tuple(notes))
