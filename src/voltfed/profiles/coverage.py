"""Check that samples cover a run. Faults outside its window do no harm, and are let pass."""

from typing import NamedTuple, Self

import numpy as np

from voltfed.arrays import Floats, Indices
from voltfed.errors import InputError
from voltfed.profiles.intervals import intervals_us
from voltfed.profiles.playback import Window
from voltfed.profiles.series import Times, TimeSeries, clock_text, usual_interval_us
from voltfed.profiles.source import Source
from voltfed.scenario.fields import US_PER_S, format_duration
from voltfed.tables.table import check_cells

HOUR_US = 3600 * US_PER_S


class Samples(NamedTuple):
    """One series of a file, in the order of time and without missing values."""

    times_us: Times
    values: Floats
    lines: Indices

    def select(self, rows: Indices | slice) -> Self:
        return type(self)(self.times_us[rows], self.values[rows], self.lines[rows])

    def distinct(self) -> Self:
        """Keep the first sample of each time."""
        return self.select(np.flatnonzero(np.diff(self.times_us, prepend=self.times_us[0] - 1)))


def known_samples(where: str, times_us: Times, values: Floats, lines: Indices) -> Samples:
    known = np.flatnonzero(~np.isnan(values))
    if len(known) == 0:
        raise InputError(f"{where}: there are no values.")
    return Samples(times_us, values, lines).select(known[np.argsort(times_us[known], kind="stable")])


def covering_series(
    samples: dict[str, Samples], are_energies: bool, window: Window, source: Source
) -> TimeSeries:
    """Join named series over the window."""
    parts, bridged_us = [], 0
    for name, series in samples.items():
        where = f"{source.path}, {name!r}"
        times_us, values, lines = series.distinct()
        lengths_us = intervals_us(times_us) if len(times_us) > 1 else np.array([source.interval_us or 0])
        if not are_energies:  # A stretch of closer readings of power makes no gap of the usual step.
            lengths_us = np.maximum(lengths_us, usual_interval_us(times_us))
        _check_span(where, times_us, int(lengths_us[-1]), window, source)
        check_repeats(where, series, window)
        needed = _bracketing(times_us, window)
        bridged_us = max(
            bridged_us, _check_gaps(where, times_us[needed], lines[needed], lengths_us[needed], source)
        )
        parts.append((times_us[needed], values[needed]))
    if bridged_us:
        source.note(f"interpolated across gaps of up to {format_duration(bridged_us)}.")

    times_us = np.unique(np.concatenate([times for times, _ in parts]))
    check_cells(str(source.path), len(times_us) * len(parts))
    columns = [np.interp(times_us - times_us[0], times - times_us[0], values) for times, values in parts]
    return TimeSeries(times_us, np.column_stack(columns))


def _bracketing(times_us: Times, window: Window) -> slice:
    """The samples in the window and the nearest on either side, with all their repeats."""
    first = max(int(np.searchsorted(times_us, window.first_us, side="right")) - 1, 0)
    last = min(int(np.searchsorted(times_us, window.last_us)), len(times_us) - 1)
    return slice(
        np.searchsorted(times_us, times_us[first]), np.searchsorted(times_us, times_us[last], side="right")
    )


def _check_span(where: str, times_us: Times, interval_us: int, window: Window, source: Source) -> None:
    """The last sample stands for one more interval."""
    if times_us[0] > window.start_us or times_us[-1] + interval_us < window.last_us:
        raise InputError(
            f"{where}: the data runs from {clock_text(times_us[0])} to {clock_text(times_us[-1])}, but "
            f"the run needs {clock_text(window.start_us)} to {clock_text(window.last_us)}. Change time.start "
            f"or time.duration, or move the data with {source.key('start')}."
        )


def check_repeats(where: str, samples: Samples, window: Window) -> None:
    times_us, values, lines = samples.select(_bracketing(samples.times_us, window))
    conflicts = np.flatnonzero((np.diff(times_us) == 0) & (np.diff(values) != 0))
    if len(conflicts):
        i = conflicts[0]
        raise InputError(
            f"{where}: lines {lines[i]} and {lines[i + 1]} differ, but both are for "
            f"{clock_text(times_us[i])}. If this is the hour that daylight saving repeats, "
            "set profiles.timezone."
        )


def _check_gaps(where: str, times_us: Times, lines: Indices, lengths_us: Times, source: Source) -> int:
    """Return the longest gap that the scenario allows to be bridged, or 0 if there is none."""
    steps_us = np.diff(times_us)
    gaps_us = np.where(steps_us > 1.5 * lengths_us[:-1], steps_us, 0)
    if not gaps_us.any():
        return 0
    i = int(gaps_us.argmax())
    gap_us, interval_us = int(gaps_us[i]), int(lengths_us[i])
    if gap_us <= (source.settings.max_gap_us or 0):
        return gap_us
    is_an_hour = gap_us - interval_us == HOUR_US
    raise InputError(
        f"{where}: there is a gap of {format_duration(gap_us)} after {clock_text(times_us[i])} "
        f"(line {lines[i]}), where values come every {format_duration(interval_us)}. Set profiles.max_gap = "
        f'"{format_duration(gap_us)}" to interpolate across it.'
        + (" If daylight saving begins here, set profiles.timezone instead." if is_an_hour else "")
    )
