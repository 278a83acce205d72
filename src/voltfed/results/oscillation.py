"""Whether control keeps up a cycle that sun, load and noise do not explain.

A window of steps holds a cycle if the swings last through it without dying away, and either

- the effect moves back and forth over twice as far as disturbance and noise move, regularly or not, or
- one device swings like a sine wave, and the disturbance has no such wave.

Each window is also averaged in pairs of steps into one that is twice as long. So every period is seen, and
memory grows only with the logarithm of the run's length.
"""

from dataclasses import dataclass, replace

import numpy as np

from voltfed.arrays import Floats, Mask
from voltfed.results.effect import ControlEffect

_WINDOW = 60
_HOP = 20
_SHORTEST_WINDOW = 12
# Smaller swings harm nothing. They are from peak to peak, and a DER's is a share of its rating.
_LEAST_SWING = 0.04
_LEAST_EFFECT_PU = 0.002
# The last third of a window must swing this much of each earlier one, or the cycle is dying away.
_SUSTAINED = 0.8
# Control that works cancels a disturbance, so its effect is about as large. This leaves room for overshoot.
_AMPLIFICATION = 2.0
_LEAST_WAVES = 5
# Swings, and the share of its variance that must lie in one wave for each. Small ones must be purer, since
# healthy control rings a little after every cloud.
_WAVE_SHARES = ((0.25, 0.6), (0.85, 0.7))
_DRIVING_SHARE = 0.4
# Swings that sensor noise may cause, in ratings per pu: those of a curve that spans 0.02 pu.
_NOISE_GAIN = 50.0


@dataclass(frozen=True)
class Cycle:
    """When control oscillated, and the device that swung furthest."""

    first_step: int
    last_step: int
    period_steps: float
    device: int
    """A DER's place among the grid's, or after them a regulator's or capacitor's."""
    swing: float
    """From peak to peak, as a share of the DER's rating, or in taps."""


class OscillationDetector:
    """Takes the rows of a `ControlEffect` in blocks. Where the blocks are cut does not change the answer."""

    def __init__(self, effect: ControlEffect, noise_pu: float, first_step: int) -> None:
        self._effect, self._noise_pu, self._first_step = effect, noise_pu, first_step
        self._scales: list[_Scale] = []
        self._cycle: Cycle | None = None

    def add(self, rows: Floats) -> None:
        for level in range(64):
            if level == len(self._scales):
                self._scales.append(_Scale(rows[:0], 2**level))
            scale = self._scales[level]
            windows, rows = scale.add(rows)
            for end, window in windows:
                self._cycle = joined(self._cycle, self._cycle_in(window, end, scale.steps_per_row))
            if not len(rows):
                break

    def cycle(self) -> Cycle | None:
        """So far. The end of the run is also judged in shorter windows, which leave out a start-up."""
        cycle = self._cycle
        for scale in self._scales:
            for length in sorted({min(len(scale.rows), most) // 3 * 3 for most in (_WINDOW, 45, 33, 24)}):
                if length >= _SHORTEST_WINDOW:
                    found = self._cycle_in(scale.rows[-length:], scale.count, scale.steps_per_row)
                    cycle = joined(cycle, found)
        return cycle

    def _cycle_in(self, window: Floats, end: int, steps_per_row: int) -> Cycle | None:
        ders, devices = len(self._effect.ders), self._effect.devices(window)
        swinging = np.flatnonzero(_keeps_swinging(devices, _LEAST_SWING))
        if not swinging.size:
            return None
        effect_pu, disturbance_pu = self._effect.effect_and_disturbance_pu(window)
        if not self._amplifies(effect_pu, disturbance_pu):
            least = np.where(swinging < 2 * ders, _LEAST_SWING + _NOISE_GAIN * self._noise_pu, _LEAST_SWING)
            swinging = swinging[_has_own_wave(devices[:, swinging], least, effect_pu, disturbance_pu)]
            if not swinging.size:
                return None
        column = int(swinging[np.argmax(_travel(devices[:, swinging]))])
        trace = devices[:, column]
        power = np.abs(np.fft.rfft(trace - np.linspace(trace[0], trace[-1], len(trace)))[2:])
        return Cycle(
            self._first_step + (end - len(window)) * steps_per_row,
            self._first_step + end * steps_per_row - 1,
            len(trace) / (2 + int(power.argmax())) * steps_per_row,
            self._effect.device_of(column),
            float(np.ptp(trace[-len(trace) // 3 :])),
        )

    def _amplifies(self, effect_pu: Floats, disturbance_pu: Floats) -> bool:
        effect, disturbance = _thirds(effect_pu), _thirds(disturbance_pu)
        explained_pu = _travel(disturbance).max(axis=1) + self._noise_pu * len(effect)
        is_larger = (2 * _back_and_forth(effect) > _AMPLIFICATION * explained_pu[:, None]).all(axis=0)
        return bool((is_larger & _keeps_swinging(effect_pu, _LEAST_EFFECT_PU)).any())


class _Scale:
    """The latest rows of a run, each the mean of some steps."""

    def __init__(self, rows: Floats, steps_per_row: int) -> None:
        self.rows, self.steps_per_row, self.count = rows, steps_per_row, 0

    def add(self, new: Floats) -> tuple[list[tuple[int, Floats]], Floats]:
        """Return the windows that these rows complete, each after its end, and the next scale's new rows."""
        rows, before = np.vstack([self.rows, new]), self.count
        self.count += len(new)
        self.rows, first = rows[-_WINDOW:].copy(), self.count - len(rows)
        ends = range(max(2 * _HOP, before + _HOP - before % _HOP), self.count + 1, _HOP)
        paired = rows[before // 2 * 2 - first : self.count // 2 * 2 - first]
        windows = [(end, rows[: end - first][-(min(end, _WINDOW) // 3 * 3) :]) for end in ends]
        return windows, (paired[::2] + paired[1::2]) / 2


def _thirds(window: Floats) -> Floats:
    """Indexed by step, third and column."""
    return window.reshape(3, len(window) // 3, -1).swapaxes(0, 1)


def _travel(traces: Floats) -> Floats:
    travel: Floats = np.abs(np.diff(traces, axis=0)).sum(axis=0)
    return travel


def _back_and_forth(traces: Floats) -> Floats:
    """How far each trace rises or falls in all, whichever is less."""
    distance: Floats = (_travel(traces) - np.abs(traces[-1] - traces[0])) / 2
    return distance


def _keeps_swinging(window: Floats, least: float | Floats) -> Mask:
    thirds = _thirds(window)
    rise = (thirds - np.minimum.accumulate(thirds)).max(axis=0)
    fall = (np.maximum.accumulate(thirds) - thirds).max(axis=0)
    swing = np.minimum(rise, fall)
    keeps: Mask = (swing.min(axis=0) >= least) & (swing[-1] >= _SUSTAINED * swing.max(axis=0))
    return keeps


def _waves(traces: Floats, lag: int) -> tuple[Floats, Floats]:
    """For each frequency and trace, the amplitude of the changes over `lag` rows, and its share of them."""
    changes = traces[lag:] - traces[:-lag]
    changes = changes - changes.mean(axis=0)
    size = np.abs(np.fft.rfft(changes, 4 * _WINDOW, axis=0)) / len(changes)
    frequency = np.arange(len(size))[:, None] / (4 * _WINDOW)
    # Near a period of two rows, a wave and its mirror image fall together.
    images = np.where((0.5 - frequency) * len(changes) < 0.5, 1, 2)
    share = images * size**2 / np.maximum(changes.var(axis=0), 1e-30)
    return images * size, share * (frequency * len(traces) >= _LEAST_WAVES)


def _has_own_wave(devices: Floats, least: Floats, effect_pu: Floats, disturbance_pu: Floats) -> Mask:
    """Changes are free of drift. Those over two rows also make a square wave look like a sine."""
    found = np.zeros(devices.shape[1], np.bool_)
    needed_share = np.interp(np.ptp(_thirds(devices), axis=0).min(axis=0), *_WAVE_SHARES)
    for lag in (1, 2) if len(devices) >= _WINDOW // 2 else ():
        size, share = _waves(devices, lag)
        is_wave = (share.max(axis=0) >= needed_share) & _keeps_swinging(devices, least)
        if is_wave.any():
            peak = share.argmax(axis=0)
            drive_pu, drive_share = (values[peak] for values in _waves(disturbance_pu, lag))
            # An error of the model leaves a little of the effect in the disturbance.
            needed_pu = np.maximum(
                _waves(effect_pu, lag)[0][peak].max(axis=1) / _AMPLIFICATION,
                size[peak, np.arange(len(peak))] * _LEAST_EFFECT_PU / 2,
            )
            found |= is_wave & ~((drive_share >= _DRIVING_SHARE) & (drive_pu >= needed_pu[:, None])).any(
                axis=1
            )
    return found


def joined(first: Cycle | None, second: Cycle | None) -> Cycle | None:
    if not (first and second):
        return first or second
    widest = max(first, second, key=lambda cycle: (cycle.swing, cycle.first_step, cycle.period_steps))
    return replace(
        widest,
        first_step=min(first.first_step, second.first_step),
        last_step=max(first.last_step, second.last_step),
    )
