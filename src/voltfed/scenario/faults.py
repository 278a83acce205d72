"""The `[[faults]]` of a scenario: sensors and agents that give wrong numbers."""

from typing import Self

from pydantic import Field, model_validator

from voltfed.scenario.events import Timed
from voltfed.scenario.fields import Name


class Fault(Timed):
    bus: Name = Field(description="The agent's bus, `BUS.a` for one phase's sensor, or `coordinator`.")
    bias_pu: float | None = Field(None, ge=-1, le=1, description="Its sensor reads this much too high.")
    stuck_pu: float | None = Field(
        None, ge=0, le=2, description="Its sensor reads this, whatever the voltage."
    )
    message_scale: float | None = Field(
        None, ge=-1e6, le=1e6, description="The numbers that it sends are multiplied by this."
    )

    @model_validator(mode="after")
    def _has_one_kind(self) -> Self:
        if [self.bias_pu, self.stuck_pu, self.message_scale].count(None) != 2:
            raise ValueError("give exactly one of bias_pu, stuck_pu and message_scale")
        return self

    @property
    def label(self) -> str:
        if self.message_scale is not None:
            return f"messages from {self.bus} scaled by {self.message_scale:g}"
        error = f"off by {self.bias_pu:+g}" if self.stuck_pu is None else f"stuck at {self.stuck_pu:g}"
        return f"sensor at {self.bus} {error} pu"
