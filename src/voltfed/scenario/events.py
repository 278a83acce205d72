"""The `[[events]]` section of a scenario: what happens to the grid during a run."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from voltfed.scenario.fields import Duration, Name, PositiveDuration, Section
from voltfed.scenario.timing import TimeSettings


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str | int) else value


_Names = Annotated[tuple[Name, ...], BeforeValidator(_as_list)]


class Timed(Section):
    start_us: Duration = Field(0, description="From the start of the run.")
    duration_us: PositiveDuration | None = Field(None, description="Default: to the end.")

    def steps(self, time: TimeSettings) -> range:
        """The steps of the run that are solved while this lasts."""
        end_us = self.start_us + (self.duration_us or time.duration_us)
        return range(-(-self.start_us // time.step_us), min(-(-end_us // time.step_us), time.steps))


class GridEvent(Timed):
    slack_pu: float | None = Field(None, ge=0.5, le=1.5, description="The voltage of every source.")
    bus: Name | None = Field(
        None, description="Where a load is added or DERs go off. By phase, also `BUS.a`."
    )
    load_kw: float | None = Field(None, description="An added load of constant power.")
    load_kvar: float | None = Field(None, description="Its reactive power, positive if it draws that.")
    der: Literal["off"] | None = Field(None, description='`"off"` disconnects the DERs at `bus`.')
    open: _Names = Field((), description="Lines, transformers and switches, as the grid's file names them.")
    close: _Names = Field((), description="The same, to be closed after those of `open` have opened.")

    @property
    def adds_load(self) -> bool:
        return self.load_kw is not None or self.load_kvar is not None

    @property
    def switching(self) -> tuple[tuple[str, bool], ...]:
        """Each name, and whether it closes."""
        return (*((name, False) for name in self.open), *((name, True) for name in self.close))

    @model_validator(mode="after")
    def _is_one_change(self) -> Self:
        if [self.slack_pu is not None, self.adds_load, bool(self.switching), bool(self.der)].count(True) != 1:
            raise ValueError(
                'an event is exactly one of: slack_pu; load_kw and load_kvar; open and close; der = "off"'
            )
        if (self.adds_load or bool(self.der)) != (self.bus is not None):
            raise ValueError("bus goes with load_kw, load_kvar or der, and each of those needs it")
        return self
