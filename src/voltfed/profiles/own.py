"""Play the profiles that came with a grid."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from voltfed.arrays import Floats
from voltfed.errors import InputError, listing
from voltfed.grid.formats.opendss.feeder import Feeder
from voltfed.grid.model import CONSTANT, Grid, Units
from voltfed.profiles.series import (
    EPOCH,
    MICROSECOND,
    Feed,
    Powers,
    Signal,
    Times,
    TimeSeries,
    clock_us,
    usual_interval_us,
)


def own_powers(grid: Grid, start: datetime, with_loads: bool, with_generators: bool) -> tuple[Powers, Powers]:
    """What the grid's loads draw and its generators inject. A kind that is not wanted has no entries."""
    loads = grid.loads.select(np.full(len(grid.loads.bus), with_loads))
    generators = grid.generators.select(np.full(len(grid.generators.bus), with_generators))
    feeder = grid.feeder
    if feeder is None or not feeder.schedule.kind or not len(loads.bus) + len(generators.bus):
        signal = _signal(grid, start)
        return _scaled(signal, loads), _scaled(signal, generators)

    elements = feeder.loads * with_loads + feeder.generators * with_generators
    signal, units_of = _asked_of_opendss(feeder, start, elements), Counter(elements)
    shares = np.array([1 / units_of[name] for name in elements])

    def powers(units: Units, first: int, sign: int) -> Powers:
        rows = first + np.arange(len(units.bus))
        feeds = (
            Feed(signal, 1 + offset + rows, units.bus, sign * shares[rows]) for offset in (0, len(elements))
        )
        return Powers(units.places, *feeds)

    return powers(loads, 0, 1), powers(generators, len(loads.bus), -1)


def own_shape(grid: Grid, start: datetime, column: int) -> tuple[Signal, int]:
    """A signal with this profile of the grid's, and its column there."""
    if grid.feeder and column != CONSTANT:
        return _asked_of_opendss(grid.feeder, start, (), grid.shapes.names[column]), 0
    return _signal(grid, start), column


def _scaled(signal: Signal, units: Units) -> Powers:
    active = Feed(signal, units.p_shape, units.bus, units.p_kw)
    return Powers(units.places, active, Feed(signal, units.q_shape, units.bus, units.q_kvar))


def _asked_of_opendss(
    feeder: Feeder, start: datetime, elements: Sequence[str], shape: str | None = None
) -> Signal:
    from voltfed.grid.formats.opendss.powers import PowerSeries  # OpenDSS takes long to import.

    return PowerSeries(feeder, elements, shape, clock_us(feeder.schedule.hour_zero(start)))


def _signal(grid: Grid, start: datetime) -> Signal:
    """The grid's profiles, repeating, with their year standing in for the year of `start`."""
    times_us = grid.shapes.times_us
    series = TimeSeries(times_us, grid.shapes.values)
    if len(times_us) == 1:
        return series
    first_us = int(times_us[0])
    period_us = int(times_us[-1]) - first_us + usual_interval_us(times_us[:100])
    month = datetime(start.year, start.month, 1)
    shift_us = clock_us(month.replace(year=profile_year(grid))) - clock_us(month)

    def signal(times_us: Times) -> Floats:
        return series(first_us + (times_us + shift_us - first_us) % period_us)

    return signal


def profile_year(grid: Grid) -> int:
    return (EPOCH + int(grid.shapes.times_us[0]) * MICROSECOND).year


def pv_shape(grid: Grid, name: str | None) -> int:
    """The column of the named profile, or else of the PV profile that has the most power in the grid."""
    names = grid.shapes.names
    if name is None:
        power_kw = np.bincount(grid.generators.p_shape, grid.generators.p_kw, len(names))
        solar = [column for column, known in enumerate(names) if known.startswith("PV")]
        solar += np.unique(grid.generators.p_shape).tolist() if grid.feeder else []
        return max(solar, key=lambda column: power_kw[column], default=CONSTANT)
    if name not in names:
        choices = [repr(known) for known in names if not known.endswith("load")]
        raise InputError(
            f"profiles.pv_profile: the grid has no profile {name!r}, only {listing(choices, 12)}."
        )
    return names.index(name)
