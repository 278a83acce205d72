"""What a section of a scenario states, and what its controller has a use for."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from voltfed.control.controller import NOBODY
from voltfed.scenario.fields import Section

if TYPE_CHECKING:
    from voltfed.engine.case import Case

Unused = Iterator[tuple[str, str]]
"""Keys that have no effect, each with the cause."""

TOO_LATE = "it starts after the run has ended"


def stated(section: Section) -> list[str]:
    """The names of the fields that are not at their default."""
    fields = type(section).model_fields
    return [name for name, field in fields.items() if getattr(section, name) != field.default]


def key(where: str, name: str) -> str:
    return f"{where}.{name.removesuffix('_us')}"


def is_passive(case: "Case") -> bool:
    """Whether no agent has anything to do."""
    design = case.design
    return acts_alone(case) and (design.foresees or not (design.needs_ders or design.signals))


def acts_alone(case: "Case") -> bool:
    """Whether an agent matters to nothing but its own DER."""
    return case.design.talks_to == NOBODY and not case.scenario.federation.with_role("agents")
