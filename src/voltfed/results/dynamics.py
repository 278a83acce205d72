"""Oscillation and settling. Each stretch between two changes is judged as a run of its own."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from voltfed.grid.state import State
from voltfed.results.effect import ControlEffect
from voltfed.results.linear_model import LinearModel
from voltfed.results.oscillation import Cycle, OscillationDetector, joined
from voltfed.results.settling import Settling
from voltfed.scenario.fields import US_PER_S

CHANGES = ("event", "fault")
"""The kinds of incident whose start and end move the voltages at which control comes to rest."""


def first_step_from(time_s: float, step_us: int) -> int:
    return -(-round(time_s * US_PER_S) // step_us)


def changes_by_step(incidents: Iterable[Mapping[str, Any]], step_us: int) -> dict[int, str]:
    """The start of the run, and the start and the end of each event and fault, in words."""
    found: dict[int, list[str]] = {}
    for one in incidents:
        if one["kind"] in CHANGES:
            for key, word in (("start_s", "Start"), ("end_s", "End")):
                found.setdefault(first_step_from(one[key], step_us), []).append(f"{word}: {one['label']}")
    return {0: "Start of the run"} | {step: "; ".join(found[step]) for step in sorted(found)}


class _Stretch:
    def __init__(self, model: LinearModel, noise_pu: float, first_step: int, first: State) -> None:
        self.first_step = first_step
        self._effect = ControlEffect(model, np.isfinite(first.voltage_pu))
        self.oscillation = OscillationDetector(self._effect, noise_pu, first_step)
        self.settling = Settling()
        self.had_trips = False

    def add(self, states: Sequence[State]) -> None:
        rows = self._effect.rows(states)
        self.had_trips |= bool(np.any([state.tripped_kw for state in states]))
        self.oscillation.add(rows)
        self.settling.add(*self._effect.voltage_and_effect_pu(rows))


class Dynamics:
    """Takes a run's states in blocks. Where the blocks are cut does not change the answers."""

    def __init__(self, model: LinearModel, noise_pu: float, changes: Mapping[int, str], step_us: int) -> None:
        self._model, self._noise_pu, self._changes, self._step_us = model, noise_pu, changes, step_us
        self._steps = 0
        self._stretch: _Stretch | None = None
        self._responses: list[dict[str, Any]] = []
        self.cycle: Cycle | None = None

    def add(self, states: Sequence[State]) -> None:
        first, self._steps = self._steps, self._steps + len(states)
        cuts = [step for step in self._changes if first < step < self._steps]
        for start, end in pairwise([first, *cuts, self._steps]):
            if start in self._changes or not self._stretch:
                self._close_stretch()
                self._stretch = _Stretch(self._model, self._noise_pu, start, states[start - first])
            self._stretch.add(states[start - first : end - first])

    def finish(self) -> dict[str, object]:
        """The figures for the summary."""
        self._close_stretch()
        times_s = [response["settling_s"] for response in self._responses]
        return {
            "oscillating": self.cycle is not None,
            "settling_s": None if None in times_s else max(times_s, default=None),
            "changes": self._responses,
        }

    def _close_stretch(self) -> None:
        stretch, self._stretch = self._stretch, None
        if stretch:
            self.cycle = joined(self.cycle, stretch.oscillation.cycle())
            settled = stretch.settling.settled(stretch.had_trips)
            self._responses.append(
                {
                    "time_s": stretch.first_step * self._step_us / US_PER_S,
                    "what": self._changes[stretch.first_step],
                    "settling_s": settled.steps * self._step_us / US_PER_S if settled else None,
                    "overshoot_pu": settled.overshoot_pu if settled else None,
                }
            )
