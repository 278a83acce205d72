"""A controller's own keys in `[controller]`: how they are declared and checked."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, ValidationError, create_model

from voltfed.errors import InputError
from voltfed.scenario.controller import ControllerSettings
from voltfed.scenario.fields import Duration, Section


@dataclass(frozen=True)
class Setting:
    type: Any
    default: object
    description: str
    unit: str
    check: Callable[[Any], Any] | None
    limits: Mapping[str, Any]


def setting(
    type: Any,
    default: object,
    description: str,
    *,
    unit: str = "",
    check: Callable[[Any], Any] | None = None,
    **limits: float,
) -> Any:
    """Declare a key, as an attribute of a `Controller`. On an instance, the attribute holds the value.

    Parameters
    ----------
    type : type or tuple
        Any that pydantic takes, or a tuple of choices. A name that ends in `_us` is a duration.
    default : object
        The value where a scenario gives none.
    description, unit : str
        What `voltfed check` shows.
    check : callable, optional
        Returns the value, or raises ValueError.
    **limits : float
        Any of `gt`, `ge`, `lt` and `le`.

    Examples
    --------
    >>> import voltfed
    >>> class Patient(voltfed.Controller):
    ...     wait_us = setting(int, 0, "How long to wait.")
    ...     def agent(self, site):
    ...         return voltfed.Agent(site)
    >>> voltfed.Bench(Patient, {"house": None}, {"wait": "50ms"}).controller.wait_us
    50000
    """
    if unknown := limits.keys() - {"gt", "ge", "lt", "le"}:
        raise TypeError(f"setting: {min(unknown)!r} is not one of unit, check, gt, ge, lt and le")
    return Setting(type, default, description, unit, check, limits)


def key_of(name: str) -> str:
    return name.removesuffix("_us")


def declared(owner: type) -> dict[str, Setting]:
    """A class's settings by attribute, the inherited ones first."""
    members = {name: member for base in reversed(owner.__mro__) for name, member in vars(base).items()}
    return {name: member for name, member in members.items() if isinstance(member, Setting)}


@cache
def section_of(owner: type) -> type[Section]:
    fields: dict[str, Any] = {}
    for name, one in declared(owner).items():
        if key_of(name) in ControllerSettings.model_fields:
            raise InputError(f"{owner.__name__}.{name}: controller.{key_of(name)} is a key of voltfed's own.")
        kind: Any = Duration if name.endswith("_us") else one.type
        kind = Annotated[Literal[kind] if isinstance(kind, tuple) else kind, Field(**one.limits)]
        if one.check:
            kind = Annotated[kind, AfterValidator(one.check)]
        description = f"{one.description} In {one.unit}." if one.unit else one.description
        fields[name] = (
            kind | None if one.default is None else kind,
            Field(one.default, description=description),
        )
    return create_model(f"{owner.__name__}Settings", __base__=Section, **fields)


def validated(owner: type, settings: ControllerSettings) -> Section:
    """The values that a scenario gives for this class's settings, and the defaults of the others."""
    given = {key: settings.own[key] for key in map(key_of, declared(owner)) if key in settings.own}
    try:
        return section_of(owner).model_validate(given)
    except ValidationError as error:
        causes = {
            str(one["loc"][0]): one["msg"].removeprefix("Value error, ") for one in error.errors()[::-1]
        }
        raise InputError(
            "\n".join(f"{settings.place(key)} = {given[key]!r}: {cause}" for key, cause in causes.items())
        ) from None
