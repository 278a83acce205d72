"""From a scenario's events to the stages of its run: the spans of steps in which no event begins or ends."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from voltfed.arrays import Floats, Mask
from voltfed.errors import InputError
from voltfed.grid.model import Grid
from voltfed.grid.phases import Places, connection_of
from voltfed.grid.plants.interface import GridConditions
from voltfed.grid.switching import Operations
from voltfed.profiles.ders import Ders
from voltfed.scenario.events import GridEvent
from voltfed.scenario.fields import format_duration
from voltfed.scenario.schema import Scenario


class Stage(NamedTuple):
    first_step: int
    conditions: GridConditions
    added_kw: Floats
    """At each of `Timeline.load_places`."""
    added_kvar: Floats
    ders_off: Mask


class EventEntry(NamedTuple):
    key: str
    """Such as "events[2]"."""
    event: GridEvent
    steps: range


class EventSchedule:
    """Where two events set the same thing, the one that began later holds."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, time = scenario, scenario.time
        entries = (
            EventEntry(f"events[{n}]", one, one.steps(time)) for n, one in enumerate(scenario.events, 1)
        )
        self.entries = sorted(entries, key=lambda entry: entry.steps.start)
        edges = {edge for one in self.entries if one.steps for edge in (one.steps.start, one.steps.stop)}
        self._first_steps = sorted((edges | {0}) - {time.steps})
        self._loads = [entry for entry in self.entries if entry.event.adds_load]

    @property
    def operations(self) -> Operations:
        keys = {
            name: f"{key}.{'close' if closes else 'open'}"
            for key, event, _ in reversed(self.entries)
            for name, closes in event.switching
        }
        switchings = (self._conditions(step).switching for step in self._first_steps if keys)
        return Operations(keys, tuple(dict.fromkeys(switchings)))

    def load_places(self, grid: Grid) -> Places:
        """Where each added load is."""
        places = []
        for key, event, _ in self._loads:
            bus, phases = grid.place(str(event.bus), f"{key}.bus")
            if len(phases) == 1 and not grid.has_return(bus):
                raise InputError(
                    f"{key}.bus: {grid.bus_names[bus]!r} has no neutral. Name two phases or none."
                )
            places.append((bus, connection_of(phases or grid.phases_at(bus))))
        return Places(*np.array(places, np.intp).reshape(-1, 2).T)

    def stages(self, grid: Grid, ders: Ders) -> list[Stage]:
        """The first begins at step 0, with or without an event."""
        leaving = [(_ders_at(entry, grid, ders), entry.steps) for entry in self.entries if entry.event.der]
        stages = []
        for step in self._first_steps:
            loads = [(e.load_kw or 0, e.load_kvar or 0) if step in s else (0, 0) for _, e, s in self._loads]
            added_kw, added_kvar = np.array(loads, np.float64).reshape(-1, 2).T
            off = np.zeros(len(ders.bus), np.bool_)
            for chosen, steps in leaving:
                off |= chosen & (step in steps)
            stages.append(Stage(step, self._conditions(step), added_kw, added_kvar, off))
        return stages

    def check(self, grid: Grid, ders: Ders) -> list[str]:
        """Refuse what cannot be done, and return warnings about what does not do as it says."""
        plants = self._scenario.federation.with_role("plant")
        for key, event, _ in self.entries:
            if plants and (event.slack_pu or event.switching):
                raise InputError(
                    f"{key}: the external plant {plants[0].name!r} takes only loads and DERs, so it cannot "
                    f"{'change its source' if event.slack_pu else 'open or close anything'}."
                )
        idle = ((entry.key, self._why_idle(entry, grid, ders)) for entry in self.entries)
        return [*(f"{key} has no effect: {why}." for key, why in idle if why), *self._contradictions(grid)]

    def _conditions(self, step: int) -> GridConditions:
        events = [event for _, event, steps in self.entries if step in steps]
        slack_pu = next((event.slack_pu for event in reversed(events) if event.slack_pu), None)
        closed: dict[str, bool] = {}
        for name, closes in (operation for event in events for operation in event.switching):
            closed.pop(name, None)
            closed[name] = closes
        return GridConditions(slack_pu, tuple(closed.items()))

    def _why_idle(self, entry: EventEntry, grid: Grid, ders: Ders) -> str:
        time, event = self._scenario.time, entry.event
        if entry.steps.start >= time.steps:
            return f"it starts after the last step, at {format_duration((time.steps - 1) * time.step_us)}"
        if not entry.steps:
            return f"it begins and ends between two steps, which are {format_duration(time.step_us)} apart"
        if event.der and not ders.rating_kva[_ders_at(entry, grid, ders)].any():
            return f"there is no DER at {event.bus!r}"
        done = {(grid.switches[name].buses, how) for _, one, _ in self.entries for name, how in one.switching}
        needless = [
            f"{switch.label} is {'closed' if closes else 'open'} already"
            for name, closes in event.switching
            if (switch := grid.switches[name]).closed == closes and (switch.buses, not closes) not in done
        ]
        return ", and ".join(needless) if len(needless) == len(event.switching) else ""

    def _contradictions(self, grid: Grid) -> Iterator[str]:
        settings: dict[str, list[tuple[EventEntry, float]]] = {}
        for entry in (entry for entry in self.entries if entry.steps):
            if entry.event.slack_pu:
                settings.setdefault("the source's voltage", []).append((entry, entry.event.slack_pu))
            for name, closes in entry.event.switching:
                settings.setdefault(grid.switches[name].label, []).append((entry, closes))
        for subject, found in settings.items():
            for (first, value), (second, other) in combinations(found, 2):
                if value == other or second.steps.start not in first.steps:
                    continue
                if first is second:
                    raise InputError(f"{first.key} both opens and closes {subject}.")
                if first.steps.start == second.steps.start:
                    raise InputError(
                        f"{first.key} and {second.key} contradict each other: they set {subject} at one step."
                    )
                if first.event.duration_us:
                    yield f"{second.key} overrides {first.key}, which sets {subject} and has not yet ended."


def _ders_at(entry: EventEntry, grid: Grid, ders: Ders) -> Mask:
    bus, named = grid.place(str(entry.event.bus), f"{entry.key}.bus")
    chosen: Mask = (ders.bus == bus) & np.array(
        [not named or bool({*named} & {*own}) for own in ders.phases], bool
    )
    return chosen
