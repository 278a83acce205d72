"""Turn what a meter records into power: running totals, and the energies of intervals."""

from collections.abc import Mapping

import numpy as np

from voltfed.errors import InputError, listing
from voltfed.profiles.counters import counted_power, running_totals
from voltfed.profiles.coverage import HOUR_US, Samples
from voltfed.profiles.intervals import intervals_us
from voltfed.profiles.playback import Window
from voltfed.profiles.series import Times
from voltfed.profiles.source import Source
from voltfed.scenario.fields import format_duration
from voltfed.tables.units import Unit


def as_power(
    samples: Mapping[str, Samples],
    titles: Mapping[str, str],
    unit: Unit,
    stamped_at_end: bool,
    window: Window,
    source: Source,
) -> dict[str, Samples]:
    """Each value stands at the start of its interval. Energies become energy per hour."""
    if source.counter and not unit.per_interval:
        raise InputError(
            f"{source.path}: {source.key('counter')} needs a unit of energy. Set {source.key('unit')}."
        )
    counters = running_totals(samples, titles, unit.factor, source) if unit.per_interval else set()
    if counters:
        source.note(
            f"read as a running total: {listing([repr(name) for name in samples if name in counters])}. "
            f"{source.key('counter')} changes that."
        )
    return {
        name: counted_power(name, series, window, source)
        if name in counters
        else _of_intervals(series, unit, stamped_at_end, source)
        for name, series in samples.items()
    }


def _of_intervals(samples: Samples, unit: Unit, stamped_at_end: bool, source: Source) -> Samples:
    if not unit.per_interval and not stamped_at_end:
        return samples
    times_us, values, lines = samples
    lengths_us = _lengths_us(times_us, stamped_at_end, source)
    if stamped_at_end and source.start is None:
        source.note("its times are the ends of intervals, so each value counts from one interval earlier.")
        times_us = times_us - lengths_us
    if unit.per_interval:
        if not lengths_us.all():
            raise InputError(f"{source.path}: a single energy needs {source.key('interval')}.")
        if len(different := np.unique(lengths_us)) > 1:
            lengths = listing([format_duration(length) for length in different.tolist()])
            source.note(f"its interval changes ({lengths}). Each energy is divided by its own.")
        values = values * (HOUR_US / lengths_us)
    return Samples(times_us, values, lines).select(np.argsort(times_us, kind="stable"))


def _lengths_us(times_us: Times, stamped_at_end: bool, source: Source) -> Times:
    distinct_us, position = np.unique(times_us, return_inverse=True)
    if len(distinct_us) == 1:
        return np.full(len(times_us), source.interval_us or 0)
    lengths_us = intervals_us(-distinct_us[::-1])[::-1] if stamped_at_end else intervals_us(distinct_us)
    return lengths_us[position]
