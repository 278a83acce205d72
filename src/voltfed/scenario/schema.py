"""The schema of a scenario: the one place that gives each key's type, default and meaning."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from voltfed.scenario.controller import ControllerSettings
from voltfed.scenario.devices import ChargingSettings, StorageSettings
from voltfed.scenario.events import GridEvent
from voltfed.scenario.faults import Fault
from voltfed.scenario.federation import FederationSettings
from voltfed.scenario.fields import Name, Section
from voltfed.scenario.grid import GridSettings
from voltfed.scenario.network import AgentSettings, FailureSettings, NetworkSettings
from voltfed.scenario.profiles import DerSettings, ProfileSettings
from voltfed.scenario.timing import TimeSettings

_DEFAULTS: Any = Field({}, validate_default=True)


class SweepSettings(Section):
    vary: dict[str, tuple[str | int | float | bool, ...]] = Field(
        {}, description="What `voltfed sweep` varies when it is given no `--vary`."
    )
    choices: dict[str, dict[str, dict[str, Any]]] = Field(
        {}, description="`choices.AXIS.LABEL` holds keys to set. Vary or set AXIS to a LABEL to apply them."
    )


class Scenario(Section):
    format_version: Literal[1] = Field(1, description="The version of this schema.")
    name: Name = Field(description="For reports and the default results folder. Default: the file's name.")
    seed: int = Field(0, ge=0, strict=True, description="Every random draw follows from it.")
    time: TimeSettings = _DEFAULTS
    grid: GridSettings
    ders: DerSettings = _DEFAULTS
    storage: StorageSettings = _DEFAULTS
    charging: ChargingSettings = _DEFAULTS
    profiles: ProfileSettings = _DEFAULTS
    events: tuple[GridEvent, ...] = Field((), description="What happens to the grid during the run.")
    controller: ControllerSettings = _DEFAULTS
    network: NetworkSettings = _DEFAULTS
    agents: AgentSettings = _DEFAULTS
    failures: FailureSettings = _DEFAULTS
    faults: tuple[Fault, ...] = Field((), description="Sensors and agents that give wrong numbers.")
    federation: FederationSettings = _DEFAULTS
    sweep: SweepSettings = _DEFAULTS

    @model_validator(mode="after")
    def _margin_leaves_a_band(self) -> Self:
        if 2 * self.controller.margin_pu >= self.grid.v_max - self.grid.v_min:
            raise ValueError("controller.margin_pu leaves no band between grid.v_min and grid.v_max")
        return self

    @property
    def network_seed(self) -> int:
        return self.seed if self.network.seed is None else self.network.seed
