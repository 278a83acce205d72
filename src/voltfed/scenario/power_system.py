"""The sections of a scenario that describe time, the grid, its DERs and their profiles."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from voltfed.scenario.fields import US_PER_S, Location, Name, PositiveDuration, Section


class TimeSettings(Section):
    start: datetime = Field(datetime(2016, 5, 13, 10), description="The time of the first step.")
    duration_us: PositiveDuration = Field(900 * US_PER_S, description="How long to simulate.")
    step_us: PositiveDuration = Field(2 * US_PER_S, description="The time between power flows.")
    static: bool = Field(False, description="Hold loads and sun at their values at `start`.")

    @property
    def steps(self) -> int:
        return -(-self.duration_us // self.step_us)


class GridSettings(Section):
    simbench: str | None = Field(None, description="A SimBench code.")
    file: Location | None = Field(None, description="A pandapower or power-grid-model JSON file.")
    slack: Literal["source", "lv_busbar"] = Field("source", description="Where the voltage is fixed.")
    slack_pu: float | None = Field(None, description="The slack's voltage. Default: the grid's own.")
    v_min: float = Field(0.95, description="The lower voltage limit, in pu.")
    v_max: float = Field(1.05, description="The upper voltage limit, in pu.")
    avv_bus: Name | None = Field(None, description="Where AVV is taken. Default: the largest X_ii.")
    model_error: float = Field(
        0.0, ge=0, lt=1, description="Each impedance that controllers know is off by up to this share."
    )


class DerSettings(Section):
    file: Location | None = Field(None, description="A table of DERs, in place of the grid's own.")
    pv_kw: tuple[float, float] | None = Field(None, description="A PV unit on every bus, sized in this range.")
    oversize: float = Field(1.2, gt=0, description="An inverter's kVA per kW of PV.")
    min_power_factor: float | None = Field(None, gt=0, le=1, description="The lowest power factor allowed.")


class ProfileSettings(Section):
    resolution_us: PositiveDuration | None = Field(None, description="Interpolate to this raster, then hold.")
    pv: Location | None = Field(None, description="A table of PV output. Default: the grid's own profiles.")
    pv_column: Name | None = Field(None, description="The column of `pv`, or the grid's own profile, to use.")
    pv_scale: float = Field(1.0, ge=0, description="A factor on the available PV power.")
    clouds_per_hour: float = Field(0.0, ge=0, le=15, description="Synthetic passing clouds, on average.")
    load: Location | None = Field(None, description="A table of loads, in place of the grid's own.")
    load_scale: float = Field(1.0, ge=0, description="A factor on all loads.")
    load_power_factor: float = Field(0.95, gt=0, le=1, description="Of the loads in `load`; lagging.")
    load_variation: float = Field(0.0, ge=0, le=1, description="The share of load that switches at random.")
