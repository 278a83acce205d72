"""What the map draws over the grid at each frame: events, faults, failures, outages and dead buses."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from voltfed.report.overview import Overview
from voltfed.report.plots import description as look
from voltfed.report.plots.feeder import FeederMap, Layer
from voltfed.results.dynamics import first_step_from
from voltfed.scenario.fields import US_PER_S

# The colour, dashes and marker of each, in the order of drawing.
LOOKS = {
    "Dead link": (look.BLACK, "dot", None),
    "Opened": (look.VERMILION, "dash", "square-open"),
    "Closed": (look.GREEN, "solid", "square-open"),
    "Dead bus": (look.BLACK, None, "x"),
    "Event": (look.BLUE, None, "diamond-open"),
    "Wrong data": (look.BLACK, None, "triangle-up-open"),
    "Failed agent": (look.PURPLE, None, "x-open"),
}
_AT_BUSES = {"event": "Event", "fault": "Wrong data", "failure": "Failed agent"}


class Overlay(NamedTuple):
    variants: list[tuple[int, ...]]
    """Each is some buses, with -1 where the pen lifts."""
    variant_of_frame: list[int]


def overlays_of(overview: Overview, feeder: FeederMap, voltage: Layer) -> dict[str, Overlay]:
    """Only those that some frame has."""
    incidents, step_us = overview.run.get("incidents", ()), round(overview.step_s * US_PER_S)
    starts, ends = (
        np.array([first_step_from(one[key], step_us) for one in incidents]) for key in ("start_s", "end_s")
    )
    frames = []
    for frame, step in enumerate(overview.frame_steps):
        lasting = [incidents[number] for number in np.flatnonzero((starts <= step) & (step < ends))]
        dead = np.flatnonzero(np.isnan(voltage.by_bus(frame))).tolist()
        frames.append(_places(lasting, feeder) | {"Dead bus": dead})
    return {
        label: _packed(one[label] for one in frames) for label in LOOKS if any(one[label] for one in frames)
    }


def _places(incidents: Sequence[Mapping[str, Any]], feeder: FeederMap) -> dict[str, list[int]]:
    """Of two events that operate a branch, the later holds."""
    places: dict[str, list[int]] = {label: [] for label in LOOKS}
    operated: dict[tuple[str, ...], str] = {}
    for one in incidents:
        if one["kind"] == "outage":
            places["Dead link"] += (
                [*feeder.strokes.tolist(), -1] if one["all_links"] else feeder.joining(one["links"])
            )
        elif one.get("branches"):
            operated |= {
                tuple(ends): how for how in ("Opened", "Closed") for ends in one.get(how.lower(), ())
            }
        elif one["kind"] in _AT_BUSES:
            places[_AT_BUSES[one["kind"]]] += feeder.joining([name] for name in one["buses"])
    for ends, how in operated.items():
        places[how] += feeder.joining([ends])
    return places


def _packed(frames: Iterable[list[int]]) -> Overlay:
    numbers: dict[tuple[int, ...], int] = {}
    variant_of_frame = [numbers.setdefault(tuple(places), len(numbers)) for places in frames]
    return Overlay(list(numbers), variant_of_frame)
