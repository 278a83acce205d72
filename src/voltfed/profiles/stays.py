"""When cars stand at chargers, and what they need. Times are in µs from the run's start."""

import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from voltfed.arrays import Indices
from voltfed.errors import InputError
from voltfed.grid.model import Grid
from voltfed.profiles.device_table import DeviceData, DeviceTable, drawn_units, own_loads
from voltfed.profiles.own import own_shape
from voltfed.profiles.series import MICROSECOND, clock_us
from voltfed.profiles.time_columns import EXCEL_EPOCH
from voltfed.randomness import stream
from voltfed.scenario.devices import US_PER_H
from voltfed.scenario.fields import parse_duration
from voltfed.scenario.schema import Scenario
from voltfed.tables.timestamps import has_date, is_timestamp, parse_timestamps

_US_PER_DAY = 24 * US_PER_H
_SYNTHETIC_ARRIVAL_H, _SYNTHETIC_DEPARTURE_H = (17, 20), (30, 32)
# SimBench's profiles of single charging points, at home and at work. Each value lasts a quarter of an hour.
_SIMBENCH_CHARGING = re.compile(r"(HLS|APLS)_[A-Z]_[\d.]+_pload")
_SIMBENCH_INTERVAL_US = US_PER_H // 4


class Stay(NamedTuple):
    unit: DeviceData
    arrive_us: int
    depart_us: int
    energy_kwh: float
    """What the car is to draw from the grid."""


def load_stays(scenario: Scenario, grid: Grid, notes: list[str]) -> list[list[Stay]]:
    """For each charger, its stays within the run, in order. This adds to `notes`."""
    settings, step_us = scenario.charging, scenario.time.step_us
    stays = _read(settings.file, scenario, grid, notes) if settings.file else []
    if settings.from_grid:
        stays += _of_simbench(scenario, grid)
        notes.append("SimBench's charging profiles are stays at chargers, with synthetic departures.")
    if settings.share:
        stays += _synthetic(scenario, grid)
        notes.append("The evening stays that charging.share adds are synthetic.")
    within = [one for one in stays if one.depart_us > 0 and one.arrive_us < scenario.time.steps * step_us]
    if any(stay.arrive_us < 0 for stay in within):
        notes.append("A car that arrived before time.start has charged at full power since.")

    alike: dict[DeviceData, list[list[Stay]]] = {}
    for stay in sorted(within, key=lambda stay: stay.arrive_us):
        chargers = alike.setdefault(stay.unit, [])
        # A charger has one car in each step.
        first_us = stay.arrive_us - stay.arrive_us % step_us
        if free := next((own for own in chargers if own[-1].depart_us <= first_us), None):
            free.append(stay)
        else:
            chargers.append([stay])
    return [own for unit in sorted(alike) for own in alike[unit]]


def own_chargers(grid: Grid) -> Indices:
    """Which of the grid's loads stand for chargers."""
    is_charging = np.array([bool(_SIMBENCH_CHARGING.fullmatch(name)) for name in grid.shapes.names])
    chosen = is_charging[grid.loads.p_shape] & (grid.loads.p_kw > 0)
    return own_loads(grid, chosen, "charging.from_grid", "load with one of SimBench's charging profiles")


def _read(path: Path, scenario: Scenario, grid: Grid, notes: list[str]) -> list[Stay]:
    needed = ("bus", "power_kw", "arrive", "depart", "energy_kwh")
    table = DeviceTable(path, "charging", scenario.charging, needed)
    units, energy_kwh = table.units(grid, kva_per_kw=0.0), table.numbers("energy_kwh", zero=True)
    columns = table.column("arrive", "arrival"), table.column("depart", "departure")
    arrive_us, depart_us = _times_us(table, columns, scenario)
    table.refuse(columns[1], depart_us <= arrive_us, "the stay ends before it begins, or as it does")
    notes += table.notes()
    if outside := int(((depart_us <= 0) | (arrive_us >= scenario.time.duration_us)).sum()):
        notes.append(f"{path}: {outside} of {len(table)} stay(s) lie outside the run.")
    return list(map(Stay, units, arrive_us.tolist(), depart_us.tolist(), energy_kwh.tolist()))


def _times_us(table: DeviceTable, columns: tuple[int, int], scenario: Scenario) -> tuple[Indices, Indices]:
    """Each cell is a date with a time, a time of day, or a duration from the start."""
    cells = list(map(_without_serial, table.table.cells[:, columns].ravel().tolist()))
    start = scenario.time.start

    def place(number: int) -> str:
        return table.table.place(number // 2, columns[number % 2])

    def parsed(numbers: list[int]) -> dict[int, datetime]:
        texts, order = [cells[number] for number in numbers], scenario.profiles.date_order
        moments = parse_timestamps(texts, order, start.date(), lambda row: place(numbers[row]))
        return dict(zip(numbers, moments, strict=True))

    # The dates of both columns together show whether the day or the month comes first.
    moments = parsed([number for number, cell in enumerate(cells) if has_date(cell)])
    daily = np.array([is_timestamp(cell) and not has_date(cell) for cell in cells], np.bool_)
    for number in np.flatnonzero(daily).tolist():
        moments |= parsed([number])
    stated = (moment.tzinfo for moment in (start, *moments.values()) if moment.tzinfo)
    zone = ZoneInfo(scenario.profiles.timezone) if scenario.profiles.timezone else next(stated, UTC)

    def in_utc(moment: datetime) -> datetime:
        return moment.replace(tzinfo=moment.tzinfo or zone).astimezone(UTC)

    times_us = [
        (in_utc(moments[n]) - in_utc(start)) // MICROSECOND if n in moments else _elapsed_us(cell, place(n))
        for n, cell in enumerate(cells)
    ]
    arrive_us, depart_us = np.array(times_us, np.intp).reshape(-1, 2).T
    arrives_daily, departs_daily = daily.reshape(-1, 2).T
    table.refuse(columns[1], arrives_daily != departs_daily, "give both times of a stay a date, or neither")
    noon_us = _US_PER_DAY // 2 - clock_us(start) % _US_PER_DAY
    depart_us += _US_PER_DAY * (departs_daily & (depart_us < noon_us) & (noon_us <= arrive_us))
    later_us = _US_PER_DAY * (departs_daily & (depart_us <= 0))
    return arrive_us + later_us, depart_us + later_us


def _without_serial(cell: str) -> str:
    """A spreadsheet's date may be saved as its count of days. With a fraction, it can be nothing else."""
    if not re.fullmatch(r"[3-6]\d{4}[.,]\d+", cell):
        return cell
    return str(EXCEL_EPOCH + timedelta(seconds=round(float(cell.replace(",", ".")) * 86_400)))


def _elapsed_us(cell: str, place: str) -> int:
    """A bare number might be an hour of the day, or seconds."""
    try:
        if cell[-1:].isalpha() or cell == "0":
            return parse_duration(cell)
    except ValueError:
        pass
    raise InputError(
        f"{place}: {cell!r} is not a time. Expected a form such as 2016-06-21 18:00, 18:00, or 90min for "
        "a time after the start."
    )


def _synthetic(scenario: Scenario, grid: Grid) -> list[Stay]:
    """A day's stays depend on its date, and not on where the run starts."""
    settings, time, stays = scenario.charging, scenario.time, []
    units = drawn_units(settings.share, settings.power_kw, 0.0, grid, scenario.seed, "chargers")
    midnight_us = -(clock_us(time.start) % _US_PER_DAY)
    for day_us in range(midnight_us - _US_PER_DAY, time.duration_us, _US_PER_DAY):
        day = (time.start + timedelta(microseconds=day_us)).toordinal()
        for unit in units:
            draws = stream(scenario.seed, "stays", day, unit.bus, unit.connection)
            arrive_us, depart_us = (
                day_us + round(draws.uniform(*hours) * US_PER_H)
                for hours in (_SYNTHETIC_ARRIVAL_H, _SYNTHETIC_DEPARTURE_H)
            )
            stays.append(Stay(unit, arrive_us, depart_us, draws.uniform(*settings.energy_kwh)))
    return stays


def _of_simbench(scenario: Scenario, grid: Grid) -> list[Stay]:
    """Each unbroken spell of charging is a stay with its energy. It ends by the time the next begins."""
    time, stay_us, interval_us = scenario.time, scenario.charging.stay_us, _SIMBENCH_INTERVAL_US
    first_us = -_US_PER_DAY - stay_us
    first_us -= (clock_us(time.start) + first_us) % interval_us
    times_us = np.arange(first_us, time.duration_us + _US_PER_DAY + stay_us, interval_us)
    loads, stays = grid.loads, []
    shares = own_shape(grid, time.start, 0)[0](clock_us(time.start) + times_us)
    for load in own_chargers(grid).tolist():
        share, size_kw = shares[:, loads.p_shape[load]], float(loads.p_kw[load])
        power_kw = size_kw * max(float(share.max()), 1.0)
        unit = DeviceData(int(loads.bus[load]), int(loads.connection[load]), power_kw, 0.0)
        edges = np.flatnonzero(np.diff(share > 0, prepend=False, append=False)).tolist()
        for first, end, following in zip(edges[::2], edges[1::2], [*edges[2::2], len(share)], strict=False):
            length_us = min(max(stay_us, (end - first) * interval_us), (following - first) * interval_us)
            energy_kwh = size_kw * float(share[first:end].sum()) * interval_us / US_PER_H
            stays.append(Stay(unit, int(times_us[first]), int(times_us[first]) + length_us, energy_kwh))
    return stays
