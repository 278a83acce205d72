"""The `[grid]` section of a scenario."""

from typing import Literal, Self

from pydantic import Field, model_validator

from voltfed.scenario.fields import Location, Name, Section


class GridSettings(Section):
    simbench: Name | None = Field(None, description="A SimBench code. Give this, `pandapower` or `file`.")
    pandapower: Name | None = Field(
        None, description="A function of `pandapower.networks` that makes a grid."
    )
    file: Location | None = Field(
        None,
        description="An OpenDSS master file, or a file of pandapower, power-grid-model or MATPOWER.",
    )
    phases: Literal[1, 3] | None = Field(
        None, description="3 solves by phase, and 1 balanced. Default: 3 for OpenDSS, else 1."
    )
    taps: Literal["auto", "held", "neutral"] = Field(
        "auto",
        description="OpenDSS's regulators and capacitors: follow their controls, stay as first solved, "
        "or have ratio 1 and stay as the file leaves them.",
    )
    slack: Literal["source", "lv_busbar"] = Field(
        "source", description="Where the voltage is fixed: at each source, or below its transformer."
    )
    slack_pu: float | None = Field(
        None,
        ge=0.5,
        le=1.5,
        description="Holds every slack at this voltage. Default: the grid's own sources.",
    )
    v_min: float = Field(0.95, gt=0, lt=2, description="The lower voltage limit, in pu.")
    v_max: float = Field(1.05, gt=0, le=2, description="The upper voltage limit, in pu.")
    max_loading: float | None = Field(
        None, gt=0, le=10, description="A limit on each branch's current, as a share of its rating."
    )
    avv_bus: Name | None = Field(None, description="Where AVV is taken. Default: the largest X_ii.")
    model_error: float = Field(
        0.0, ge=0, lt=1, description="Each impedance that controllers know is off by up to this share."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if [self.simbench, self.pandapower, self.file].count(None) != 2:
            raise ValueError("give exactly one of grid.simbench and grid.file, or grid.pandapower")
        if self.v_min >= self.v_max:
            raise ValueError(f"grid.v_min ({self.v_min}) must be below grid.v_max ({self.v_max})")
        return self
