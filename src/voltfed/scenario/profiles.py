"""The `[ders]` and `[profiles]` sections of a scenario."""

from datetime import datetime
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, NonNegativeFloat, model_validator

from voltfed.scenario.fields import Duration, Location, Name, PositiveDuration, Section
from voltfed.tables.units import LOAD_UNITS, PV_UNITS, unit_among
from voltfed.tables.zones import named_zone

FILE_DETAILS = ("column", "unit", "interval_us", "start", "sheet", "counter", "timezone")
"""The keys that both profile files have, as in `pv_column` and `load_column`."""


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


def _zone_or_offset(name: str) -> str:
    named_zone(name)
    return name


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
        description="Replaces the grid's DERs: a table of bus, pv_kw and optionally phase, rating_kva, cost.",
    )
    sheet: Name | None = Field(None, description="The Excel sheet of `file`. Default: the first.")
    pv_kw: tuple[NonNegativeFloat, NonNegativeFloat] | None = Field(
        None,
        description="A PV unit on every bus of the lowest voltage level, or by phase at every load, "
        "sized at random in this range.",
    )
    oversize: float = Field(
        1.2, gt=0, le=100, description="An inverter's kVA per kW of PV, where no rating is given."
    )
    min_power_factor: float | None = Field(None, gt=0, le=1, description="The lowest power factor allowed.")
    response_us: Duration = Field(0, description="An inverter's time to 90% of a step in its setpoint.")
    trip: Literal["never", "category_i", "category_ii", "category_iii"] = Field(
        "never",
        description="Inverters trip on abnormal voltage and return, as in this category of IEEE 1547.",
    )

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
        None, description=f"One of {', '.join(PV_UNITS)}. Default: as the file says, else pu."
    )
    pv_interval_us: PositiveDuration | None = Field(
        None, description="The time between rows, if `pv` has no times."
    )
    pv_start: datetime | None = Field(None, description="Move `pv` so that its first row is at this time.")
    pv_counter: bool | None = Field(
        None,
        description="Whether `pv` holds a meter's running total. Default: as its header and values show.",
    )
    pv_timezone: Annotated[str, AfterValidator(_zone_or_offset)] | None = Field(
        None,
        description="The zone of the times in `pv`, such as UTC+1. Default: the file's, else `timezone`.",
    )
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
    cloud_crossing_us: PositiveDuration | None = Field(
        None,
        description="How long any change of the sun takes from the source to the furthest DER. "
        "Default: all DERs see it at once.",
    )

    load: Location | None = Field(None, description="A table of loads, in place of the grid's own.")
    load_column: Name | None = Field(None, description="The column of `load` to use, if not one per bus.")
    load_unit: Annotated[str, AfterValidator(unit_among(LOAD_UNITS))] | None = Field(
        None, description=f"One of {', '.join(LOAD_UNITS)}. Default: as the file says, else kW."
    )
    load_interval_us: PositiveDuration | None = Field(
        None, description="The time between rows, if `load` has no times."
    )
    load_start: datetime | None = Field(
        None, description="Move `load` so that its first row is at this time."
    )
    load_counter: bool | None = Field(
        None,
        description="Whether `load` holds a meter's running total. Default: as its header and values show.",
    )
    load_timezone: Annotated[str, AfterValidator(_zone_or_offset)] | None = Field(
        None,
        description="The zone of the times in `load`, such as UTC+1. Default: the file's, else `timezone`.",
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
        None, description="The zone of `time.start` and of files that name none, such as Europe/Berlin."
    )
    max_gap_us: PositiveDuration | None = Field(
        None, description="Interpolate across gaps up to this long. Default: 1.5 times the usual interval."
    )

    @model_validator(mode="after")
    def _files_given(self) -> Self:
        for file in ("pv", "load"):
            for detail in (*FILE_DETAILS, "peak_kw"):
                if getattr(self, file) is None and getattr(self, f"{file}_{detail}", None) is not None:
                    key = f"profiles.{file}_{detail}".removesuffix("_us")
                    raise ValueError(f"{key} describes profiles.{file}, which is not given")
        return self
