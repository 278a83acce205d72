"""The `[time]` section of a scenario."""

from datetime import datetime
from typing import Self

from pydantic import Field, model_validator

from voltfed.scenario.fields import US_PER_S, PositiveDuration, Section

MAX_STEPS = 20_000_000
SHORTEST_STEP_US = 1000


class TimeSettings(Section):
    start: datetime = Field(datetime(2016, 5, 13, 10), description="The time of the first step.")
    duration_us: PositiveDuration = Field(900 * US_PER_S, description="How long to simulate.")
    step_us: PositiveDuration = Field(2 * US_PER_S, description="The time between power flows: 1 ms or more.")
    static: bool = Field(False, description="Hold loads and sun at their values at `start`.")

    @property
    def steps(self) -> int:
        return -(-self.duration_us // self.step_us)

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        if self.step_us < SHORTEST_STEP_US:
            raise ValueError("time.step must be at least 1ms")
        if self.steps > MAX_STEPS:
            raise ValueError(f"time.duration / time.step is {self.steps:,} steps; the limit is {MAX_STEPS:,}")
        if not 1900 <= self.start.year <= 2200:
            raise ValueError("time.start must be between the years 1900 and 2200")
        return self
