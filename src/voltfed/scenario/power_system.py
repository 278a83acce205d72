"""The sections of a scenario that describe time, the grid, its DERs and their profiles."""

from datetime import datetime
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, NonNegativeFloat, model_validator

from voltfed.scenario.fields import US_PER_S, Location, Name, PositiveDuration, Section
from voltfed.scenario.units import LOAD_UNITS, PV_UNITS, unit_among

MAX_STEPS = 20_000_000
SHORTEST_STEP_US = 1000


def _known_code_page(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError('expected a code page such as "cp1250" or "shift_jis"') from None
    return name


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        raise ValueError('expected a time zone such as "Europe/Berlin" or "UTC"') from None
    return name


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


class GridSettings(Section):
    simbench: Name | None = Field(None, description="A SimBench code. Give this or `file`.")
    file: Location | None = Field(None, description="A pandapower or power-grid-model JSON file.")
    slack: Literal["source", "lv_busbar"] = Field(
        "source", description="Where the voltage is fixed: at the grid's source, or below its transformer."
    )
    slack_pu: float | None = Field(
        None, ge=0.5, le=1.5, description="The slack's voltage. Default: the grid's own."
    )
    v_min: float = Field(0.95, gt=0, lt=2, description="The lower voltage limit, in pu.")
    v_max: float = Field(1.05, gt=0, le=2, description="The upper voltage limit, in pu.")
    avv_bus: Name | None = Field(None, description="Where AVV is taken. Default: the largest X_ii.")
    model_error: float = Field(
        0.0, ge=0, lt=1, description="Each impedance that controllers know is off by up to this share."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.simbench is None) == (self.file is None):
            raise ValueError("give exactly one of grid.simbench and grid.file")
        if self.v_min >= self.v_max:
            raise ValueError(f"grid.v_min ({self.v_min}) must be below grid.v_max ({self.v_max})")
        return self


class TableSettings(Section):
    """What a table's content cannot always show."""

    decimal: Literal[".", ","] | None = Field(
        None, description="The decimal mark. Default: as the numbers show."
    )
    code_page: Annotated[str, AfterValidator(_known_code_page)] = Field(
        "cp1252", description="The encoding of a table that is neither UTF-8 nor UTF-16."
    )


class DerSettings(TableSettings):
    file: Location | None = Field(
        None,
        description="A table that replaces the grid's DERs: bus, pv_kw, and optionally rating_kva and cost.",
    )
    sheet: Name | None = Field(None, description="The Excel sheet of `file`. Default: the first.")
    pv_kw: tuple[NonNegativeFloat, NonNegativeFloat] | None = Field(
        None, description="A PV unit on every bus of the lowest voltage level, sized at random in this range."
    )
    oversize: float = Field(
        1.2, gt=0, le=100, description="An inverter's kVA per kW of PV, where no rating is given."
    )
    min_power_factor: float | None = Field(None, gt=0, le=1, description="The lowest power factor allowed.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.file and self.pv_kw:
            raise ValueError("give ders.file or ders.pv_kw, not both")
        if self.pv_kw and self.pv_kw[0] > self.pv_kw[1]:
            raise ValueError("ders.pv_kw is [low, high], with the lower size first")
        return self


class ProfileSettings(TableSettings):
    resolution_us: PositiveDuration | None = Field(
        None, description="Interpolate to this raster, then hold. Default: interpolate at every step."
    )

    pv: Location | None = Field(None, description="A table of PV output. Default: the grid's own profiles.")
    pv_column: Name | None = Field(None, description="The column of `pv` to use, if not one per bus.")
    pv_unit: Annotated[str, AfterValidator(unit_among(PV_UNITS))] | None = Field(
        None, description=f"One of {', '.join(PV_UNITS)}. Default: as the header says, else pu."
    )
    pv_interval_us: PositiveDuration | None = Field(
        None, description="The time between rows, if `pv` has no times."
    )
    pv_start: datetime | None = Field(None, description="Move `pv` so that its first row is at this time.")
    pv_sheet: Name | None = Field(None, description="The Excel sheet of `pv`. Default: the first.")
    pv_peak_kw: float | None = Field(
        None,
        gt=0,
        description="The size of the system that one column of `pv` measures. Default: its highest value.",
    )
    pv_profile: Name | None = Field(
        None,
        description="Without `pv`: the SimBench profile that all DERs follow. Default: each generator's own, "
        "or for added PV the grid's most used.",
    )
    pv_scale: float = Field(1.0, ge=0, le=100, description="A factor on the available PV power.")
    clouds_per_hour: float = Field(0.0, ge=0, le=15, description="Synthetic passing clouds, on average.")

    load: Location | None = Field(None, description="A table of loads, in place of the grid's own.")
    load_column: Name | None = Field(None, description="The column of `load` to use, if not one per bus.")
    load_unit: Annotated[str, AfterValidator(unit_among(LOAD_UNITS))] | None = Field(
        None, description=f"One of {', '.join(LOAD_UNITS)}. Default: as the header says, else kW."
    )
    load_interval_us: PositiveDuration | None = Field(
        None, description="The time between rows, if `load` has no times."
    )
    load_start: datetime | None = Field(
        None, description="Move `load` so that its first row is at this time."
    )
    load_sheet: Name | None = Field(None, description="The Excel sheet of `load`. Default: the first.")
    load_power_factor: float = Field(0.95, gt=0, le=1, description="Of the loads in `load`; lagging.")
    load_scale: float = Field(1.0, ge=0, le=1000, description="A factor on all loads.")
    load_variation: float = Field(
        0.0, ge=0, le=1, description="The share of each bus's load that comes in synthetic bursts."
    )

    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="How to read a date such as 01/02/2024. Default: as the other dates show."
    )
    timezone: Annotated[str, AfterValidator(_known_zone)] | None = Field(
        None, description="The zone of `time.start` and of times without an offset, such as Europe/Berlin."
    )
    max_gap_us: PositiveDuration | None = Field(
        None, description="Interpolate across gaps up to this long. Default: 1.5 times the usual interval."
    )

    @model_validator(mode="after")
    def _files_given(self) -> Self:
        for file in ("pv", "load"):
            for detail in ("column", "unit", "interval_us", "start", "sheet", "peak_kw"):
                if getattr(self, file) is None and getattr(self, f"{file}_{detail}", None) is not None:
                    key = f"profiles.{file}_{detail}".removesuffix("_us")
                    raise ValueError(f"{key} describes profiles.{file}, which is not given")
        return self
