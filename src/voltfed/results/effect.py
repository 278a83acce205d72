"""What control adds to the voltages at the ends of the feeders.

The controllers' model splits such a voltage in two: the *effect* of control, which is X·q − R·curtailment
plus the jumps of regulators and capacitors, and the *disturbance*, which is the rest.
"""

from collections.abc import Sequence

import numpy as np

from voltfed.arrays import Floats, Mask
from voltfed.grid.state import State
from voltfed.results.linear_model import LinearModel

_MOST_PROBES = 48


class ControlEffect:
    """For a stretch of a run in which the same nodes are live. The ends that it watches are its probes."""

    def __init__(self, model: LinearModel, is_live: Mask) -> None:
        self._rating_kva = model.rating_kva
        self.ders = np.flatnonzero(model.rating_kva > 0)
        ends = model.feeder_ends(is_live)
        self._probes = ends[np.linspace(0, len(ends) - 1, min(len(ends), _MOST_PROBES)).astype(np.intp)]
        slopes = np.stack([model.slopes(probe)[:, self.ders] for probe in self._probes], axis=-1)
        # In pu per rating, with a row per DER and a column per probe.
        self._x, self._r = slopes * self._rating_kva[self.ders, None]
        self._last: tuple[Floats, Floats, Floats] | None = None

    def rows(self, states: Sequence[State]) -> Floats:
        """Per step: q and curtailment in ratings; positions; sun in ratings; voltages and their jumps."""
        q_kvar, curtailed_kw, sun_kw, positions = (
            np.array([getattr(state, name) for state in states])
            for name in ("q_kvar", "curtailed_kw", "p_available_kw", "positions")
        )
        voltage_pu = np.array([state.voltage_pu[self._probes] for state in states])
        before = self._last or (positions[:1], voltage_pu[:1], np.zeros_like(voltage_pu[:1]))
        moves = np.diff(positions, axis=0, prepend=before[0])
        change_pu = np.diff(voltage_pu, axis=0, prepend=before[1])
        # A change against a device's move is what made it move, and not its effect.
        rose, fell = np.any(moves > 0, axis=1, keepdims=True), np.any(moves < 0, axis=1, keepdims=True)
        is_theirs = np.where(change_pu > 0, rose, fell)
        jumps_pu = np.vstack([before[2], change_pu * is_theirs]).cumsum(axis=0, dtype=np.float64)[1:]
        self._last = positions[-1:], voltage_pu[-1:], jumps_pu[-1:]
        ders = self.ders
        q, curtailed, sun = (kw[:, ders] / self._rating_kva[ders] for kw in (q_kvar, curtailed_kw, sun_kw))
        return np.hstack([q, curtailed, positions, sun, voltage_pu, jumps_pu])

    def devices(self, rows: Floats) -> Floats:
        """The columns that control sets: q, curtailment and positions."""
        return rows[:, : -len(self.ders) - 2 * len(self._probes)]

    def device_of(self, column: int) -> int:
        """A DER's place among the grid's, or after them a regulator's or capacitor's."""
        ders = len(self.ders)
        return (
            int(self.ders[column % ders]) if column < 2 * ders else len(self._rating_kva) + column - 2 * ders
        )

    def voltage_and_effect_pu(self, rows: Floats) -> tuple[Floats, Floats]:
        ders, probes = len(self.ders), len(self._probes)
        q, curtailed = rows[:, :ders], rows[:, ders : 2 * ders]
        voltage_pu, jumps_pu = np.split(rows[:, -2 * probes :], 2, axis=1)
        return voltage_pu, q @ self._x - curtailed @ self._r + jumps_pu

    def effect_and_disturbance_pu(self, rows: Floats) -> tuple[Floats, Floats]:
        """The sun also moves reactive power directly: by an inverter's limit, or a fixed power factor."""
        voltage_pu, effect_pu = self.voltage_and_effect_pu(rows)
        sun = rows[:, self.devices(rows).shape[1] : -2 * len(self._probes)]
        room = np.sqrt(np.maximum(1 - sun**2, 0.0))
        return effect_pu, np.hstack([voltage_pu - effect_pu, sun @ self._x / 2, room @ self._x / 2])
