"""Which limits a controller could not meet: those that stayed broken after it had had time to act."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from voltfed.arrays import Floats
from voltfed.errors import listing
from voltfed.results.metrics import SLIGHT_PU
from voltfed.scenario.fields import US_PER_S

# Feedback is always a little late, so less than this, or for a shorter time, is no failure of its.
_LASTING_STEPS = 150
_FEEDBACK_TOLERANCES = (SLIGHT_PU, 0.02)
_EXACT_TOLERANCES = (1e-5, 1e-3)


@dataclass(frozen=True)
class LimitsToHold:
    """The limits that a controller set out to hold."""

    v_min_pu: float
    v_max_pu: float
    max_loading: float | None
    at_once: bool
    """Whether it claims the best possible at every step, so that a broken limit shows that none was."""


class _LastingExcess:
    """For each of some limits, the steps in which an excess had lasted."""

    def __init__(self, names: Sequence[str], tolerance: float, least_steps: int) -> None:
        self.names, self._tolerance, self._least_steps = names, tolerance, least_steps
        self._running = np.zeros(len(names), np.intp)
        self.worst = np.zeros(len(names))
        self.steps = 0
        self.first_step: int | None = None

    def add(self, excess: Floats, first_step: int) -> None:
        for step, row in enumerate(excess, start=first_step):
            self._running = (self._running + 1) * (row > self._tolerance)
            if (lasting := self._running >= self._least_steps).any():
                self.worst[lasting] = np.maximum(self.worst[lasting], row[lasting])
                self.steps += 1
                self.first_step = step - self._least_steps + 1 if self.first_step is None else self.first_step

    def places(self) -> str:
        order = np.argsort(-self.worst, kind="stable")[: np.count_nonzero(self.worst)]
        return listing([repr(self.names[place]) for place in order.tolist()], 3)


class UnmetLimits:
    def __init__(
        self, limits: LimitsToHold, step_us: int, nodes: Sequence[str], branches: Sequence[str]
    ) -> None:
        self._limits, self._step_s, self._steps = limits, step_us / US_PER_S, 0
        tolerances, least_steps = (
            (_EXACT_TOLERANCES, 1) if limits.at_once else (_FEEDBACK_TOLERANCES, _LASTING_STEPS)
        )
        self._voltage = _LastingExcess(nodes, tolerances[0], least_steps)
        self._loading = _LastingExcess(branches, tolerances[1], least_steps)

    def add(self, voltage_pu: Floats, loading: Floats) -> None:
        limits = self._limits
        self._voltage.add(np.maximum(voltage_pu - limits.v_max_pu, limits.v_min_pu - voltage_pu), self._steps)
        if limits.max_loading and loading.size:
            self._loading.add(loading - limits.max_loading, self._steps)
        self._steps += len(voltage_pu)

    def warnings(self) -> list[str]:
        found = {
            "the voltage limits": (self._voltage, "{:.2g} pu"),
            "grid.max_loading": (self._loading, "{:.1%} of a rating"),
        }
        return [
            f"{self._verdict(excess)} {limit} at {excess.places()}: "
            f"first at {excess.first_step * self._step_s:,g} s, by up to {size.format(excess.worst.max())}."
            for limit, (excess, size) in found.items()
            if excess.first_step is not None
        ]

    def _verdict(self, excess: _LastingExcess) -> str:
        if self._limits.at_once:
            return f"{excess.steps:,} of {self._steps:,} steps have no feasible point. The nearest breaks"
        return f"For {_LASTING_STEPS * self._step_s:,g} s or more on end, control could not hold"
