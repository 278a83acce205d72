"""Tell a meter's running total from the energies of intervals, and turn it into power."""

import re
from collections.abc import Mapping

import numpy as np

from voltfed.arrays import Floats
from voltfed.errors import InputError
from voltfed.profiles.coverage import HOUR_US, Samples, check_repeats
from voltfed.profiles.playback import Window
from voltfed.profiles.series import DAY_US, clock_text
from voltfed.profiles.source import Source
from voltfed.tables.names import unaccented

_COUNTER_WORDS = re.compile(
    r"[ck]umul|counter|running|lifetime|odometer|(zaehler|zahler|meter|teller|maler|maaler)s?tand|matarst|"
    r"mittarilukema|stan licznika|wskazani|\b[12]\.8\.\d\b|\be ?-?(total|day)\b|today|daily (yield|energy)|"
    r"tagesertrag|gesamtertrag|dagopbrengst"
)
_POSSIBLE_WORDS = re.compile(
    r"tota+l|gesamt|\bsum|reading|regist|index|stand\b|lectura|lettura|leitura|releve|lukema|odczyt|"
    r"daily|heute|vandaag|\b(day|jour|dia|giorn\w+)\b|calkowit|laczn|yhteensa|kokonais"
)
_ENOUGH_RISES = 6
_LONGEST_RAMP_US = 9 * HOUR_US
"""Neither the sun nor a load rises for longer than this without ever falling."""


def running_totals(
    samples: Mapping[str, Samples], titles: Mapping[str, str], kwh_per_unit: float, source: Source
) -> set[str]:
    """Return the names of the series that are counters."""
    if source.counter is not None:
        return set(samples) if source.counter else set()
    verdicts = {
        name: _is_counter(series.distinct(), unaccented(titles[name]), kwh_per_unit, source)
        for name, series in samples.items()
    }
    if True in verdicts.values():
        # Among counters, one that hardly moves is a counter too.
        return {name for name in samples if verdicts[name] is not False or _never_falls(samples[name])}
    for name, verdict in verdicts.items():
        if verdict is None:
            raise InputError(
                f"{source.path}, {name!r}: the values could be a meter's running total, or the energy of "
                f"each interval. Set {source.key('counter')} to true for a running total, or else to false."
            )
    return set()


def counted_power(name: str, samples: Samples, window: Window, source: Source) -> Samples:
    """The mean power from each reading to the next, per hour in the counter's unit."""
    where = f"{source.path}, {name!r}"
    check_repeats(where, samples, window)
    times_us, readings, lines = _without_dropouts(samples.distinct())
    if len(readings) < 2:
        raise InputError(f"{where}: a running total needs two readings. Check {source.key('counter')}.")
    steps, hours = np.diff(readings), np.diff(times_us) / HOUR_US
    power = np.where(steps < 0, np.nan, steps / hours)
    if (power > 0).any():
        # An exchanged meter, or a first reading of zero, is no burst of power.
        leaps = (power > 100 * np.quantile(power[power > 0], 0.9, method="lower")) & (steps > readings[:-1])
        power[leaps] = np.nan
    restarts = np.flatnonzero((steps < 0) & (readings[1:] <= readings[:-1] / 2))
    for i in restarts.tolist():
        power[i] = _power_at_restart(readings[i], readings[i + 1], hours[i], power[max(i - 1, 0) : i + 2])
    if len(restarts):
        source.note(f"{name!r} restarts {len(restarts)} time(s), first at line {lines[restarts[0] + 1]}.")
    unknown = np.isnan(power)
    faults = np.flatnonzero(unknown & (times_us[1:] > window.first_us) & (times_us[:-1] <= window.last_us))
    if unknown.all() or (len(faults) and not source.settings.max_gap_us):
        i = faults[0] if len(faults) else 0
        raise InputError(
            f"{where}: the running total jumps from {readings[i]:.10g} to {readings[i + 1]:.10g} at "
            f"{clock_text(times_us[i + 1])} (line {lines[i + 1]}). Set profiles.max_gap to interpolate "
            f"across it, or {source.key('counter')} = false if these are the energies of intervals."
        )
    return Samples(times_us[:-1], power, lines[:-1]).select(np.flatnonzero(~unknown))


def seems_counted(title: str, values: Floats) -> bool:
    """Whether a column without a unit looks like a running total."""
    words, steps = unaccented(title), np.diff(values[~np.isnan(values)])
    only_rises = np.count_nonzero(steps) >= _ENOUGH_RISES and bool((steps >= 0).all())
    return bool(_COUNTER_WORDS.search(words) or (only_rises and _POSSIBLE_WORDS.search(words)))


def _never_falls(samples: Samples) -> bool:
    return bool((np.diff(samples.values) >= 0).all())


def _is_counter(samples: Samples, title: str, kwh_per_unit: float, source: Source) -> bool | None:
    """Nothing, if neither the title nor the values decide it."""
    times_us, values, _ = _without_dropouts(samples)
    steps, span_us = np.diff(values), int(times_us[-1] - times_us[0])
    if not len(steps) or (np.diff(times_us).min() >= DAY_US and re.search("day|daily|tag|dag", title)):
        return False
    rises, falls = np.flatnonzero(steps > 0), np.flatnonzero(steps < 0)
    setbacks = np.count_nonzero(values[falls + 1] > values[falls] / 2)
    level = float(np.median(values))
    # A meter's reading dwarfs its steps, and would be a vast power if it were one interval's energy.
    is_vast = level * kwh_per_unit * len(steps) * HOUR_US / span_us > 100
    is_high = is_vast and len(rises) > 0 and level > 50 * np.median(steps[rises]) * min(len(steps), 10)
    climbs = len(falls) <= span_us // DAY_US + 1 + len(rises) // 50 and 2 * len(falls) <= len(rises)
    wanders = len(falls) > span_us // DAY_US + 1 + len(rises) // 5 and not is_high
    if _COUNTER_WORDS.search(title) and not wanders:
        is_steady_load = source.kind == "load" and not steps.any() and level > 0 and not is_vast
        return True if climbs and not is_steady_load else None
    may_be = _POSSIBLE_WORDS.search(title) is not None
    if not climbs or not len(rises):
        return False
    if is_high and (may_be or len(rises) >= _ENOUGH_RISES):
        return True if may_be or level > 20 * steps[rises].sum() or span_us >= _LONGEST_RAMP_US else None
    if setbacks:
        return None if len(rises) >= 20 * setbacks and span_us >= 2 * _LONGEST_RAMP_US else False
    if len(rises) < _ENOUGH_RISES:
        return None if len(rises) > 1 and not len(falls) and (may_be or is_high) else False
    if source.kind == "pv" and span_us <= times_us[-1] % DAY_US <= 14 * HOUR_US:
        return _is_morning_counter(steps, int(times_us[-1] % DAY_US), may_be, source)
    if may_be:
        return True
    return True if times_us[rises[-1]] - times_us[rises[0]] >= _LONGEST_RAMP_US else None


def _is_morning_counter(steps: Floats, ends_at_us: int, may_be: bool, source: Source) -> bool | None:
    """Until noon both kinds rise: a running total ever faster, the energies of intervals ever slower."""
    quarter = max(len(steps) // 4, 1)
    slows = steps[-quarter:].mean() < 0.95 * steps[-2 * quarter : -quarter].mean()
    if may_be:
        return None if slows else True
    if not slows and ends_at_us > 10 * HOUR_US:
        return None
    source.note(f"it rises all morning. If it is a running total, set {source.key('counter')} = true.")
    return False


def _without_dropouts(samples: Samples) -> Samples:
    """Loggers write 0 while a meter does not answer. Afterwards the total carries on where it was."""
    values = samples.values
    read = np.flatnonzero(values)
    keep = np.ones(len(values), bool)
    steps = np.diff(values[read])
    for i in np.flatnonzero(np.diff(read) > 1):
        if 0 <= steps[i] < values[read[i]] / 10 and np.mean(steps >= 0) > 0.9 and steps.any():
            keep[read[i] + 1 : read[i + 1]] = False
    return samples.select(np.flatnonzero(keep))


def _power_at_restart(before: float, after: float, hours: float, nearby: Floats) -> float:
    """Count past the last digit, or up from zero, if that fits the power nearby. Else take that power."""
    nearby = nearby[~np.isnan(nearby)]
    if not len(nearby) or before <= 0:
        return np.nan
    full = 10 ** np.ceil(np.log10(before))
    candidates = [full - before + after, after] if full >= 1000 else [after]
    fitting = (energy / hours for energy in candidates if 0 < energy / hours <= 3 * nearby.max())
    return float(next(fitting, nearby.mean()))
