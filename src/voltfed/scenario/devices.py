"""The `[storage]` and `[charging]` sections of a scenario. What their sources give adds up."""

import math
from typing import Annotated, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    PlainSerializer,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from voltfed.scenario.fields import US_PER_S, Location, Name, PositiveDuration, format_duration
from voltfed.scenario.profiles import TableSettings

US_PER_H = 3600 * US_PER_S
NEVER = "never"


def _or_never(value: object, as_duration: ValidatorFunctionWrapHandler) -> object:
    if value == NEVER:
        return value
    try:
        return as_duration(value)
    except ValueError:
        raise ValueError('expected a positive duration such as "4h", or "never"') from None


class DeviceSettings(TableSettings):
    file: Location | None = None
    sheet: Name | None = Field(None, description="The Excel sheet of `file`. Default: the first.")


class StorageSettings(DeviceSettings):
    file: Location | None = Field(
        None,
        description="Batteries: a table of bus, power_kw, energy_kwh, and optionally phase, soc, efficiency, "
        "rating_kva, cost, weight.",
    )
    from_grid: bool = Field(False, description="Take the grid file's own storage as batteries.")
    share: float = Field(0.0, ge=0, le=1, description="The share of customers that get a synthetic battery.")
    power_kw: float = Field(5.0, gt=0, description="Of each synthetic battery.")
    energy_kwh: float = Field(10.0, gt=0, description="Of each synthetic battery.")
    return_time_us: Annotated[
        PositiveDuration,
        WrapValidator(_or_never),
        PlainSerializer(lambda value: value if value == NEVER else format_duration(value)),
    ] = Field(
        4 * US_PER_H, description='The time constant of a battery\'s return to its first charge, or "never".'
    )

    @property
    def return_time_h(self) -> float:
        return math.inf if str(self.return_time_us) == NEVER else self.return_time_us / US_PER_H


class ChargingSettings(DeviceSettings):
    file: Location | None = Field(
        None,
        description="Cars' stays: a table of bus, power_kw, arrive, depart, energy_kwh, and optionally "
        "phase, rating_kva, cost, weight.",
    )
    from_grid: bool = Field(False, description="Take SimBench's charging profiles as stays at chargers.")
    stay_us: PositiveDuration = Field(
        8 * US_PER_H, description="With `from_grid`: how long a car stays, which SimBench does not say."
    )
    share: float = Field(
        0.0, ge=0, le=1, description="The share of customers that get a synthetic stay every evening."
    )
    power_kw: float = Field(11.0, gt=0, description="Of each synthetic charger.")
    energy_kwh: tuple[NonNegativeFloat, NonNegativeFloat] = Field(
        (5.0, 20.0), description="What a synthetic stay needs is drawn from this range."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.energy_kwh[0] > self.energy_kwh[1]:
            raise ValueError("charging.energy_kwh is [low, high], with the lower one first")
        return self
