"""The building blocks of the schema: a strict section, and values with units."""

import re
from decimal import Decimal
from pathlib import Path
from typing import Annotated

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationInfo,
)

US_PER_S = 1_000_000
_US_PER_UNIT = {"d": 86_400 * US_PER_S, "h": 3600 * US_PER_S, "min": 60 * US_PER_S, "s": US_PER_S}
_US_PER_UNIT |= {"ms": 1000, "us": 1, "µs": 1}
_DURATION = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?)\s*(d|h|min|s|ms|us|µs)?")
_LONGEST_US = 3660 * _US_PER_UNIT["d"]


class Section(BaseModel):
    """A table of a scenario. A field `delay_us` is written `delay` in the file, with its unit."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        defer_build=True,
        alias_generator=lambda name: name.removesuffix("_us"),
        use_attribute_docstrings=False,
    )


def parse_duration(value: object) -> int:
    """Turn "50ms", "1.5 h" or a number of seconds into whole microseconds."""
    match = _DURATION.fullmatch(str(value).strip().lower())
    if not match:
        raise ValueError('expected a duration such as "50ms", "2s", "15min" or "4h"')
    duration_us = Decimal(match[1]) * _US_PER_UNIT[match[2] or "s"]
    if duration_us < 0:
        raise ValueError("a duration cannot be negative")
    if duration_us > _LONGEST_US:
        raise ValueError("a duration cannot exceed ten years")
    return round(duration_us)


def format_duration(duration_us: int) -> str:
    """Write a duration exactly, in the largest unit that divides it."""
    if duration_us == 0:
        return "0s"
    unit = next(unit for unit, size in _US_PER_UNIT.items() if duration_us % size == 0)
    return f"{duration_us // _US_PER_UNIT[unit]}{unit}"


def _at_least_a_millisecond(duration_us: int) -> int:
    if duration_us < _US_PER_UNIT["ms"]:
        raise ValueError("must be at least 1ms, or the run would never end")
    return duration_us


def _beside_scenario(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path.cwd())
    return (folder / path.expanduser()).resolve()


def _forward_slashes(value: object) -> object:
    return value.replace("\\", "/") if isinstance(value, str) else value


def _number_as_text(value: object) -> object:
    return str(value) if type(value) is int else value


Duration = Annotated[int, BeforeValidator(parse_duration), PlainSerializer(format_duration)]
PositiveDuration = Annotated[Duration, Field(gt=0)]
Interval = Annotated[Duration, AfterValidator(_at_least_a_millisecond)]
"""The time between events that recur at every agent."""
Location = Annotated[
    Path, BeforeValidator(_forward_slashes), AfterValidator(_beside_scenario), PlainSerializer(str)
]
"""A file or folder, given relative to the scenario's file and held as an absolute path."""
Name = Annotated[str, BeforeValidator(_number_as_text), Field(min_length=1)]
