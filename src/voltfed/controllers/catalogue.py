"""From a scenario's `controller.kind` to a controller whose settings and options have been checked."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np

from voltfed import _compiled
from voltfed.control.agent import Agent
from voltfed.control.controller import TALKS_TO, Controller, Timing
from voltfed.control.problem import Problem
from voltfed.control.settings import declared, key_of, validated
from voltfed.control.site import Site
from voltfed.controllers.plugins import ENTRY_POINT_GROUP, import_named, target_of
from voltfed.errors import InputError, VoltfedError, describe, suggestion
from voltfed.scenario import in_memory
from voltfed.scenario.controller import ControllerSettings

OPTIONS: dict[str, tuple[str, Callable[[Problem], bool]]] = {
    "active": ('controller.power = "active"', lambda problem: problem.power == "active"),
    "joint": ('controller.power = "joint"', lambda problem: problem.power == "joint"),
    "weighted": ('controller.objective = "weighted"', lambda problem: problem.objective == "weighted"),
    "phases": ("a grid by phase", lambda problem: problem.by_phase),
    "curtail_weight": ("controller.curtail_weight", lambda problem: problem.curtail_weight is not None),
    "max_loading": ("grid.max_loading", lambda problem: problem.max_loading is not None),
}
"""What a controller may list in `supports`: how a scenario asks for it, and whether this one does."""


@cache
def built_in() -> dict[str, type[Controller]]:
    """Every class in this package that gives itself a `kind`."""
    # By source file: an outdated build may have left modules that no longer exist.
    folder = Path(__file__).parent
    names = [path.stem for path in folder.glob("[!_]*.py")] + [
        path.parent.name for path in folder.glob("*/__init__.py")
    ]
    modules = [import_module(f"{__package__}.{name}") for name in sorted(names)]
    members = (member for module in modules for member in vars(module).values() if isinstance(member, type))
    return {one.kind: one for one in members if issubclass(one, Controller) and vars(one).get("kind")}


def find_controller(settings: ControllerSettings) -> type[Controller]:
    """Look the kind up, and check all of `[controller]` that needs no grid."""
    return checked_controller(_look_up(settings), settings)


def checked_controller(found: object, settings: ControllerSettings) -> type[Controller]:
    if isinstance(found, type) and issubclass(found, Agent):
        found = _controller_of(found)
    where = f"{settings.place('kind')}: {settings.kind!r}"
    if not (isinstance(found, type) and issubclass(found, Controller)):
        raise InputError(f"{where} is not a subclass of voltfed.Controller or voltfed.Agent.")
    for name, values, known in (
        ("talks_to", [found.talks_to], TALKS_TO),
        ("supports", found.supports, OPTIONS),
    ):
        if unknown := [value for value in values if value not in known]:
            raise InputError(f"{where}: {name} has {unknown[0]!r}, which is none of {', '.join(known)}.")
    if unknown := [name for name in settings.record if name not in found.signals]:
        offered = ", ".join(found.signals) or "none"
        raise InputError(
            f"{settings.place('record')}: {settings.kind} has no signal {unknown[0]!r}. It has {offered}."
        )
    validated(found, settings)
    _unused_keys(found, settings)
    return found


def make_controller(kind: type[Controller], problem: Problem, *, plain: bool = False) -> Controller:
    """Unless it must be `plain`, an unchanged built-in controller is made from its compiled twin."""
    settings = problem.settings
    for option, (asked_by, is_asked) in OPTIONS.items():
        if is_asked(problem) and option not in kind.supports:
            able = ", ".join(name for name, other in built_in().items() if option in other.supports)
            raise InputError(
                f"{settings.place('kind')}: {settings.kind} does not support {asked_by}. These do: {able}."
            )
    # A built-in controller that takes no phases is written for one DER per bus.
    if (
        settings.kind in built_in()
        and "phases" not in kind.supports
        and not problem.model.has_one_der_per_bus
    ):
        able = ", ".join(name for name, other in built_in().items() if "phases" in other.supports)
        raise InputError(
            f"{settings.place('kind')}: {settings.kind} does not support batteries and chargers. "
            f"These do: {able}."
        )
    if conflict := _conflict(problem):
        raise InputError(conflict)
    if kind.needs_ders and not problem.has_der.any():
        raise InputError(
            f"controller.kind: {settings.kind} has no DER to control. Set ders.pv_kw or ders.file."
        )
    with blamed_on(settings):
        values = validated(kind, settings)
        if not plain and _compiled.stands_in_for(kind):
            stated = {field.name: getattr(problem, field.name) for field in fields(problem)}
            controller = _compiled.twin(kind)(_compiled.twin(Problem)(**stated), values)
        else:
            controller = kind(problem, values)
    unused = _unused_keys(kind, settings) + ["options"] * bool(
        settings.options and settings.kind in built_in()
    )
    controller.warnings += [
        f"controller.{key} has no effect: {settings.kind} does not use it." for key in unused
    ]
    if settings.curtail_weight and not problem.curtail_weight:
        controller.warnings.append(
            'controller.curtail_weight has no effect without controller.power = "joint".'
        )
    if kind.needs_ders and not problem.curtail_weight and not np.isin(problem.model.weight, (0, 1)).all():
        controller.warnings.append(
            "The weights of batteries and chargers have no effect without joint control and a curtail_weight."
        )
    return controller


def _conflict(problem: Problem) -> str | None:
    """Options that no controller can honour together."""
    if problem.objective == "weighted" and (problem.by_phase or problem.curtail_weight):
        return 'controller.objective = "weighted" needs a balanced grid, and no controller.curtail_weight.'
    if problem.objective == "weighted" and not problem.model.has_one_der_per_bus:
        return 'controller.objective = "weighted" does not go with batteries and chargers.'
    if problem.max_loading and problem.power == "joint" and not problem.curtail_weight:
        return "grid.max_loading: under joint control it needs controller.curtail_weight."
    if problem.max_loading and np.isinf(problem.model.branch_rating_kva).all():
        return "grid.max_loading: no line or transformer of this grid has a rating."
    return None


@contextmanager
def blamed_on(settings: ControllerSettings) -> Iterator[None]:
    """Report a bug in a controller's own set-up with its line."""
    try:
        yield
    except VoltfedError:
        raise
    except Exception as error:
        raise InputError(f"controller.kind: cannot set up {settings.kind!r}: {describe(error)}") from error


def _look_up(settings: ControllerSettings) -> object:
    kind = settings.kind
    if found := built_in().get(kind) or in_memory.CLASSES.get(kind):
        return found
    if target_of(kind):
        return import_named(kind, settings.folder)
    known = [*built_in(), *sorted(entry_points(group=ENTRY_POINT_GROUP).names)]
    raise InputError(
        f'{settings.place("kind")} = {kind!r}: expected one of {", ".join(known)}, or "module:Class".'
        f"{suggestion(kind, known)}"
    )


def _unused_keys(kind: type[Controller], settings: ControllerSettings) -> list[str]:
    """The keys of other controllers that are not at their default. A sweep over kinds has such keys."""
    own, unused = [key_of(name) for name in declared(kind)], []
    owners = {key_of(name): (other, name) for other in built_in().values() for name in declared(other)}
    for key in sorted(settings.own.keys() - own):
        if key not in owners:
            hint = suggestion(key, [*own, *owners, *ControllerSettings.model_fields])
            if not (swept := _owner_among_swept(key, settings)):
                raise InputError(f"{settings.place(key)}: unknown key.{hint}")
            owners[key] = swept
        other, name = owners[key]
        if getattr(validated(other, settings.only(key)), name) != declared(other)[name].default:
            unused.append(key)
    return unused


def _owner_among_swept(key: str, settings: ControllerSettings) -> tuple[type[Controller], str] | None:
    """A scenario written for a controller of the user's keeps working when another kind is set over it."""
    for kind in settings.also_for:
        other = _look_up(settings.model_copy(update={"kind": kind}))
        if isinstance(other, type) and issubclass(other, Controller):
            for name in declared(other):
                if key_of(name) == key:
                    return other, name
    return None


def _controller_of(agent_class: type[Agent]) -> type[Controller]:
    class AgentsOnly(Controller):
        """An agent class by itself. It is told nothing of the options, and may do as it likes."""

        supports = tuple(OPTIONS)
        signals = getattr(agent_class, "signals", {})

        def tune(self, timing: Timing) -> None:
            self.warnings += [
                f"{asked_by} has no effect: {agent_class.__name__} is not told of it."
                for option, (asked_by, is_asked) in OPTIONS.items()
                if option in ("active", "joint", "weighted", "curtail_weight") and is_asked(self.problem)
            ]

        def agent(self, site: Site) -> Agent:
            return agent_class(site)

    return AgentsOnly
