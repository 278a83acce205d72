"""Play the profiles that came with a grid."""

from datetime import datetime

import numpy as np

from voltfed.arrays import Floats
from voltfed.errors import InputError, listing
from voltfed.grid.model import CONSTANT, Cycle, Grid
from voltfed.profiles.series import (
    EPOCH,
    MICROSECOND,
    Series,
    Signal,
    Times,
    clock_us,
    usual_interval_us,
)


def own_signal(grid: Grid, start: datetime) -> Signal:
    """The grid's profiles, repeating, with their year standing in for the year of `start`."""
    times_us = grid.shapes.times_us
    series = Series(times_us, grid.shapes.values)
    if grid.shapes.cycles:
        signals: list[Signal] = [series, *(_repeating(cycle, start) for cycle in grid.shapes.cycles)]
        return lambda times_us: np.hstack([signal(times_us) for signal in signals])
    if len(times_us) == 1:
        return series
    first_us = int(times_us[0])
    period_us = int(times_us[-1]) - first_us + usual_interval_us(times_us[:100])
    month = datetime(start.year, start.month, 1)
    shift_us = clock_us(month.replace(year=profile_year(grid))) - clock_us(month)

    def signal(times_us: Times) -> Floats:
        return series(first_us + (times_us + shift_us - first_us) % period_us)

    return signal


def _repeating(cycle: Cycle, start: datetime) -> Signal:
    series = Series(cycle.times_us, cycle.values)
    origin_us = clock_us(datetime(start.year, *((1, 1) if cycle.is_yearly else (start.month, start.day))))
    return lambda times_us: series((times_us - origin_us) % cycle.times_us[-1])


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
