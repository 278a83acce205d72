"""Values over time, and how they reach the buses."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from voltfed.arrays import Floats, Indices
from voltfed.grid.phases import Places

Times = NDArray[np.int64]
"""Microseconds since 1970 on the scenario's clock, which has no time zone and never jumps."""
Signal = Callable[[Times], Floats]
"""Gives a row per time."""

EPOCH = datetime(1970, 1, 1)
MICROSECOND = timedelta(microseconds=1)
DAY_US = timedelta(days=1) // MICROSECOND


def clock_us(moment: datetime) -> int:
    return (moment.replace(tzinfo=None) - EPOCH) // MICROSECOND


def clock_text(time_us: int | np.integer) -> str:
    return str(np.datetime64(int(time_us), "us")).removesuffix(".000000")


def usual_interval_us(times_us: Times) -> int:
    """The median time between ascending times, or 0 if there is only one."""
    return int(np.quantile(np.diff(times_us), 0.5, method="lower")) if len(times_us) > 1 else 0


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """Samples at ascending times: linear between them, and level beyond the first and the last."""

    times_us: Times
    values: Floats

    def __call__(self, times_us: Times) -> Floats:
        last = len(self.times_us) - 1
        before = np.clip(np.searchsorted(self.times_us, times_us, side="right") - 1, 0, last)
        after = np.minimum(before + 1, last)
        span_us = np.maximum(self.times_us[after] - self.times_us[before], 1)
        share = np.clip((times_us - self.times_us[before]) / span_us, 0.0, 1.0)
        values: Floats = self.values[before]
        values += share[:, np.newaxis] * (self.values[after] - values)
        return values


@dataclass(frozen=True, eq=False)
class Feed:
    """Adds `weight[i]` times column `column[i]` of a signal to entry `target[i]` of a demand, for every i."""

    signal: Signal
    column: Indices
    target: Indices
    weight: Floats

    def sums(self, times_us: Times, targets: int) -> Floats:
        # Unlike a matrix product, this adds in one order however many times are asked for.
        cells = np.arange(len(times_us))[:, np.newaxis] * targets + self.target
        terms = self.signal(times_us)[:, self.column] * self.weight
        sums = np.bincount(cells.ravel(), terms.ravel(), minlength=len(times_us) * targets)
        return sums.astype(np.float64, copy=False).reshape(len(times_us), targets)


class Powers(NamedTuple):
    """Of loads or generators. The feeds have an entry for each place, and its bus as their target."""

    places: Places
    active: Feed
    reactive: Feed
