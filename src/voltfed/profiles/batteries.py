"""Where the batteries are, and how large."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from voltfed.arrays import Floats, Indices
from voltfed.errors import InputError
from voltfed.grid.model import Grid
from voltfed.grid.tree import SLACK
from voltfed.profiles.device_table import DeviceData, DeviceTable, drawn_units, own_loads
from voltfed.scenario.devices import StorageSettings

_SOC = 0.5
_EFFICIENCY = 0.95


class BatteryData(NamedTuple):
    unit: DeviceData
    energy_kwh: float
    soc: float
    """The share of a full charge at the start."""
    efficiency: float
    """One way."""


def load_batteries(settings: StorageSettings, grid: Grid, seed: int, notes: list[str]) -> list[BatteryData]:
    """This adds to `notes`."""
    batteries = _read(settings.file, settings, grid, notes) if settings.file else []
    if settings.from_grid:
        batteries += (own := [_of_grid(row, grid) for row in _own_rows(grid).tolist()])
        notes.append(
            f"The grid's {len(own)} storage unit(s) are batteries, and do not follow its set powers."
        )
    if settings.share:
        units = drawn_units(settings.share, settings.power_kw, settings.power_kw, grid, seed, "batteries")
        batteries += [BatteryData(unit, settings.energy_kwh, _SOC, _EFFICIENCY) for unit in units]
        notes.append(f"{len(units)} of the batteries are synthetic.")
    return batteries


def own_storage(grid: Grid) -> Indices:
    """Which of the grid's loads stand for storage."""
    return own_loads(grid, np.count_nonzero(grid.loads.storage, axis=1) > 0, "storage.from_grid", "storage")


def _read(path: Path, settings: StorageSettings, grid: Grid, notes: list[str]) -> list[BatteryData]:
    table = DeviceTable(path, "storage", settings, ("bus", "power_kw", "energy_kwh"))
    units = table.units(grid, kva_per_kw=1.0)
    columns = (
        table.numbers("energy_kwh"),
        table.numbers("soc", _SOC, zero=True),
        table.numbers("efficiency", _EFFICIENCY),
    )
    notes += table.notes()
    return list(map(BatteryData, units, *(column.tolist() for column in columns)))


def _own_rows(grid: Grid) -> Floats:
    """As `Feeder.storage`."""
    if grid.feeder and len(grid.feeder.storage):
        return grid.feeder.storage
    own = grid.loads.select(own_storage(grid))
    return np.column_stack([own.bus, own.connection, own.rating_kva, own.storage])


def _of_grid(row: list[float], grid: Grid) -> BatteryData:
    (bus, connection), (rating_kva, power_kw, energy_kwh, soc, efficiency) = map(int, row[:2]), row[2:]
    rating_kva = rating_kva or power_kw
    for fault, is_right in {
        "its place at a slack": bus != SLACK and not grid.tree.is_slack[bus],
        "no power": power_kw > 0,
        "no capacity": energy_kwh > 0,
        "a charge above its capacity": soc <= 1,
        "an efficiency of 0, or above 100%": efficiency != 0 and efficiency <= 1,
    }.items():
        if not is_right:
            raise InputError(f"storage.from_grid: the storage at {grid.bus_names[bus]!r} has {fault}.")
    unit = DeviceData(bus, connection, min(power_kw, rating_kva), rating_kva)
    return BatteryData(
        unit, energy_kwh, _SOC if soc < 0 else soc, _EFFICIENCY if efficiency < 0 else efficiency
    )
