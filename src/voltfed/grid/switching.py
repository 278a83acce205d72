"""The lines and switches that events open and close."""

from dataclasses import dataclass
from typing import NamedTuple

Switching = tuple[tuple[str, bool], ...]
"""Names as the scenario writes them, each with whether it closes. They apply in this order."""


class Operations(NamedTuple):
    """All that the events of a run do to a grid's branches."""

    entries: dict[str, str]
    """For each name, the first key that gives it, such as "events[2].open"."""
    switchings: tuple[Switching, ...]
    """Each one that some step has."""


NO_OPERATIONS = Operations({}, ())


@dataclass(frozen=True)
class Switch:
    """A line, a transformer or a switch that an event names."""

    label: str
    """Its kind and its own name, the same however the scenario spells that."""
    buses: tuple[int, ...]
    closed: bool
    """In the grid's file."""
