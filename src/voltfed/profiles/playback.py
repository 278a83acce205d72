"""Hand out the demand step by step, computing it a block of steps at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from voltfed.arrays import Floats, Indices
from voltfed.grid.phases import Places
from voltfed.grid.plants.interface import Demand
from voltfed.profiles.series import Powers, Times, clock_us
from voltfed.scenario.timing import TimeSettings

BLOCK_VALUES = 2**15
"""Enough to spread NumPy's cost per call, and few enough to stay in the processor's cache."""


@dataclass(frozen=True)
class Window:
    """The clock times at which a run looks at its profiles."""

    start_us: int
    step_us: int
    steps: int
    raster_us: int

    @classmethod
    def of(cls, time: TimeSettings, resolution_us: int | None) -> Self:
        return cls(clock_us(time.start), 0 if time.static else time.step_us, time.steps, resolution_us or 1)

    @property
    def first_us(self) -> int:
        """The raster may put this before the start."""
        return int(self.times_us(0, 1)[0])

    @property
    def last_us(self) -> int:
        return int(self.times_us(self.steps - 1, 1)[0])

    def times_us(self, first_step: int, count: int) -> Times:
        times_us = self.start_us + np.arange(first_step, first_step + count, dtype=np.int64) * self.step_us
        return times_us - times_us % self.raster_us


class Profiles:
    """The demand of one run. Memory does not grow with its length."""

    def __init__(
        self,
        evaluate: Callable[[Times], Demand],
        window: Window,
        loads: Places,
        added: Indices,
        generators: Powers,
        notes: tuple[str, ...],
    ) -> None:
        """`evaluate` gives a row per time in each of the demand's arrays. `loads` are its loads' places."""
        self.loads, self.notes = loads, notes
        self.added = added
        """Which of `loads` takes each load that an event adds."""
        self._evaluate, self._generators = evaluate, generators
        self._window = window
        self._block_steps = max(
            1, min(BLOCK_VALUES // max(len(loads), len(generators.places), 1), window.steps)
        )
        self._block_number = -1
        self._block: list[Demand] = []

    def at(self, step: int) -> Demand:
        """Return the demand at a step, as read-only arrays. Any order works; ascending is fastest."""
        number, offset = divmod(step, self._block_steps)
        if number != self._block_number:
            self._block, self._block_number = self._compute(step - offset), number
        return self._block[offset]

    def generated(self, step: int) -> tuple[Floats, Floats]:
        """The kW and kvar that each of the grid's own generators gives by itself, if they are the DERs."""
        active, reactive = self._generators.active, self._generators.reactive
        row = active.signal(self._window.times_us(step, 1))[0]
        return row[active.column] * active.weight, row[reactive.column] * reactive.weight

    def _compute(self, first_step: int) -> list[Demand]:
        times_us, rows = np.unique(self._window.times_us(first_step, self._block_steps), return_inverse=True)
        arrays = self._evaluate(times_us)
        for array in arrays:
            array.flags.writeable = False
        distinct = list(map(Demand, *arrays))
        return [distinct[row] for row in rows.tolist()]
