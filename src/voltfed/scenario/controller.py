"""The `[controller]` section of a scenario: the keys that all controllers share."""

from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, JsonValue, PrivateAttr, field_validator

from voltfed.scenario.fields import Duration, Location, Section


class ControllerSettings(Section):
    """Any other key is a controller's own, and is checked against what that controller declares."""

    model_config = ConfigDict(extra="allow")

    kind: str = Field(
        "nested", description='A controller below, an installed one, or your own "module:Class".'
    )
    power: Literal["reactive", "active", "joint"] = Field("reactive", description="What is controlled.")
    curtail_weight: float | None = Field(
        None, gt=0, description="`joint`: w in the cost ½Σc(q² + w·curtailed²). Default: curtail only last."
    )
    objective: Literal["cost", "weighted"] = Field("cost", description="Minimise q'Cq, or q'Xq.")
    margin_pu: float = Field(0.0, ge=0, description="Regulate this far inside both voltage limits.")
    told_after_us: Duration | None = Field(
        None, description="This long after a switching, agents start anew on the new tree. Default: never."
    )
    record: tuple[Annotated[str, Field(pattern=r"^\w+$")], ...] = Field(
        (), description="Signals of the agents to store, such as `dual`."
    )
    folder: Location | None = Field(None, description="Where your module is. Default: beside the scenario.")
    options: dict[str, JsonValue] = Field({}, description="Handed to your own agents as `site.options`.")
    also_for: tuple[str, ...] = Field(
        (), description="Other kinds whose keys may stand here. Default: those overridden or swept."
    )

    _origins: dict[str, str] = PrivateAttr(default_factory=dict)

    @field_validator("record", mode="before")
    @classmethod
    def _one_or_more(cls, names: Any) -> Any:
        names = [names] if isinstance(names, str) else names
        return list(dict.fromkeys(map(str, names))) if isinstance(names, list) else names

    @property
    def own(self) -> dict[str, Any]:
        return {key: value for key, value in (self.model_extra or {}).items() if value is not None}

    def only(self, key: str) -> Self:
        """With no key of a controller's own but this one."""
        copy = type(self).model_validate({key: self.own[key]})
        copy.note_origins(self._origins)
        return copy

    def note_origins(self, origins: dict[str, str]) -> None:
        """Remember the file that gave each key, for errors that are found later."""
        self._origins.update(origins)

    def place(self, key: str) -> str:
        return ": ".join(filter(None, (self._origins.get(key), f"controller.{key}")))
