"""Runs over time: what happened to them, what the grid did, and what control spent."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from voltfed.errors import listing
from voltfed.report.overview import Overview
from voltfed.report.plots import description as look
from voltfed.report.plots.description import Axis, Panel, Plot, Shade, Trace, segments
from voltfed.results import layout

UNCONTROLLED = "Without control"
PHASE_COLOURS = {"": look.BLUE, "a": look.BLUE, "b": look.ORANGE, "c": look.GREEN}

_KINDS = {
    "event": ("Event", look.BLUE),
    "fault": ("Fault", look.BLACK),
    "outage": ("Outage", look.VERMILION),
    "failure": ("Failure", look.PURPLE),
    "spell": ("Slow spell", look.ORANGE),
    "taps": ("Taps", look.GREEN),
}
_MOST_MARKS = 3000
_MOST_SHADES = 40


class Mark(NamedTuple):
    kind: str
    start_s: float
    end_s: float
    note: str


class Drawn(NamedTuple):
    overview: Overview
    colour: str
    dashes: str


def marks_of(overview: Overview) -> list[Mark]:
    end_s = overview.steps * overview.step_s
    return [
        Mark(one["kind"], one["start_s"], min(one["end_s"], end_s), _incident_note(one))
        for one in overview.run.get("incidents", ())
        if one["start_s"] < end_s
    ] + list(_tap_moves(overview))


def _incident_note(incident: Mapping[str, Any]) -> str:
    if "label" in incident:
        return str(incident["label"])
    if incident["kind"] == "failure":
        return f"The agent at {listing(incident['buses'])} is down"
    links = (
        "all links" if incident["all_links"] else listing([" ↔ ".join(ends) for ends in incident["links"]], 2)
    )
    figures = ", ".join(f"{key} = {value}" for key, value in incident.get("figures", {}).items())
    return f"{figures} on {links}" if figures else f"Outage of {links}"


def _tap_moves(overview: Overview) -> Iterator[Mark]:
    step, last = 0, None
    for part in overview.stored.parts(layout.POSITIONS) if overview.stored.has(layout.POSITIONS) else ():
        after = part.to_numpy()
        before = np.vstack([after[:1] if last is None else last, after[:-1]])
        for row, column in np.argwhere(after != before).tolist():
            note = f"{part.columns[column]} moves from {before[row, column]:g} to {after[row, column]:g}"
            yield Mark("taps", (step + row) * overview.step_s, (step + row) * overview.step_s, note)
        step, last = step + len(part), after[-1:]


def time_axis(*overviews: Overview) -> Axis:
    start = min(one.time(0) for one in overviews)
    end = max(one.time(max(one.steps - 1, 1)) for one in overviews)
    return Axis("Time", "time", span=(start, end))


def shades_of(overview: Overview, marks: Sequence[Mark]) -> list[Shade]:
    """Where incidents of a kind overlap, they are shaded as one. An event has a line at each of its ends."""
    shades = []
    for kind, (_, colour) in _KINDS.items():
        joined: list[list[float]] = []
        spans = [mark[1:3] for mark in marks if mark.kind == kind and mark.end_s > mark.start_s]
        if kind == "event":
            spans = [(edge_s, edge_s) for span in spans for edge_s in span]
        for start_s, end_s in sorted(spans):
            if joined and start_s <= joined[-1][1]:
                joined[-1][1] = max(joined[-1][1], end_s)
            else:
                joined.append([start_s, end_s])
        if len(joined) <= _MOST_SHADES:
            shades += [Shade(overview.after(start), overview.after(end), colour) for start, end in joined]
    return shades


def near_limits(overviews: Sequence[Overview]) -> list[float]:
    """The voltage limits that these runs head for. The other would only waste room."""
    near: dict[float, bool] = {}
    for overview in overviews:
        low, high = overview.run["v_min_pu"], overview.run["v_max_pu"]
        for limit, side in ((low, "below"), (high, "above")):
            near[limit] = near.get(limit, False) or overview.excess[side].peak > -0.4 * (high - low)
    return [limit for limit in near if near[limit]] or list(near)


def run_timeline(overview: Overview, companions: Sequence[Overview] = ()) -> Plot:
    colours = iter(look.COLOURS[2:3] + look.COLOURS[4:] * len(companions))
    others = [
        Drawn(one, look.GREY, "solid") if one.label == UNCONTROLLED else Drawn(one, next(colours), "dashdot")
        for one in companions
    ]
    extremes, followed = overview.total("v_max_pu", "v_min_pu"), overview.scan(layout.VOLTAGES).followed
    phases = overview.nodes["phase"]
    voltages = [
        *_extremes(others, near_limits([overview, *companions])),
        Trace(
            "Range of all buses",
            extremes.index,
            extremes["v_max_pu"],
            look.SKY,
            floor=extremes["v_min_pu"],
            width=0.8,
        ),
        *(
            Trace(f"AVV bus: {node}", followed.index, followed[node], PHASE_COLOURS[phases[node]], width=1.3)
            for node in followed.columns
        ),
    ]
    marks, time = marks_of(overview), time_axis(overview)
    drawn = [*others, Drawn(overview, look.BLUE, "solid")]
    panels = _panels(drawn, voltages, time, shades_of(overview, marks))
    caption = "The run over time."
    if companions:
        caption += " Of the runs beside it, the voltage is that of the highest or lowest bus at each step."
    if len(marks) > _MOST_MARKS:
        caption += f" The first {_MOST_MARKS:,} of {len(marks):,} incidents are marked."
    return Plot(
        "timeline", caption, [_lanes(overview, marks[:_MOST_MARKS], time), *panels] if marks else panels
    )


def overlay(overviews: Sequence[Overview]) -> Plot:
    """Runs that start at different times are drawn from their starts."""
    drawn = [
        Drawn(overview, look.COLOURS[number % len(look.COLOURS)], look.DASHES[number % len(look.DASHES)])
        for number, overview in enumerate(overviews)
    ]
    time = time_axis(*overviews) if len({overview.run["start"] for overview in overviews}) == 1 else None
    voltages = _extremes(drawn, near_limits(overviews), elapsed=time is None)
    panels = _panels(drawn, voltages, time or Axis("Time from the start (s)"), [])
    caption = "The runs over time. The voltage is that of the highest or lowest bus at each step."
    return Plot("overlay", caption, panels)


def _line(drawn: Drawn, column: str, elapsed: bool, factor: float = 1.0, label: str = "") -> Trace:
    values = drawn.overview.total(column)[column]
    times = values.index.to_numpy("datetime64[us]")
    x = (times - drawn.overview.time(0)) / np.timedelta64(1, "s") if elapsed else times
    return Trace(
        label or drawn.overview.label, x, factor * values.to_numpy(), drawn.colour, drawn.dashes, width=1.3
    )


def _extremes(drawn: Sequence[Drawn], limits: Sequence[float], elapsed: bool = False) -> list[Trace]:
    return [
        _line(one, column, elapsed)
        for one in drawn
        for column in ("v_max_pu", "v_min_pu")
        if one.overview.run[column] in limits
    ]


def _panels(
    drawn: Sequence[Drawn],
    voltages: Sequence[Trace],
    time: Axis,
    shades: Sequence[Shade],
) -> list[Panel]:
    elapsed, overviews = time.scale != "time", [one.overview for one in drawn]

    def lines(column: str, factor: float = 1.0) -> list[Trace]:
        found = [_line(one, column, elapsed, factor) for one in drawn]
        return (
            [line for line in found if len(line.x)]
            if any(np.nansum(np.abs(line.y)) > 1e-9 for line in found)
            else []
        )

    ages = [line for line in lines("data_age_mean_s") if line.label != UNCONTROLLED]
    if len(ages) == 1:
        (aged,) = [one for one in drawn if one.overview.label == ages[0].label]
        oldest = aged._replace(colour=look.VERMILION, dashes="dot")
        ages.append(_line(oldest, "data_age_max_s", elapsed, label="Oldest data of any agent"))
    loading_limits = {100.0, *(100 * overview.max_loading for overview in overviews if overview.max_loading)}
    quantities = [
        (Axis("Data age (s)", from_zero=True), ages, []),
        (Axis("Top loading (%)"), lines("loading_max", 100), sorted(loading_limits)),
        (Axis("Unbalance (%)", from_zero=True), lines("vuf_percent"), []),
        (Axis("Σ|q| (kvar)", from_zero=True), lines("reactive_kvar"), []),
        (Axis("Curtailed (kW)", from_zero=True), lines("curtailed_kw"), []),
        (Axis("Batteries (kW)"), lines("storage_kw"), []),
        (Axis("State of charge (%)", from_zero=True), lines("soc", 100), []),
        (Axis("Charging (kW)", from_zero=True), lines("charging_kw"), []),
        (Axis("Tripped (kW)", from_zero=True), lines("tripped_kw"), []),
        (Axis("Losses (kW)", from_zero=True), lines("losses_kw"), []),
        (Axis("AVV so far (pu)", "log"), lines("avv_pu"), []),
    ]
    shown = [quantity for quantity in quantities if quantity[1]]
    return [
        Panel(time, Axis("Voltage (pu)"), voltages, near_limits(overviews), shades, height=270),
        *(
            Panel(time, axis, series, limits, shades, height=165 if number == len(shown) else 120)
            for number, (axis, series, limits) in enumerate(shown, start=1)
        ),
    ]


def _lanes(overview: Overview, marks: Sequence[Mark], time: Axis) -> Panel:
    kinds = [kind for kind in _KINDS if any(mark.kind == kind for mark in marks)]
    series = []
    for lane, kind in enumerate(kinds):
        own = [mark for mark in marks if mark.kind == kind]
        starts, ends = (overview.after(times) for times in zip(*(mark[1:3] for mark in own), strict=True))
        notes = [
            f"{mark.note}\nfrom {mark.start_s:g} s to {mark.end_s:g} s"
            if mark.end_s > mark.start_s
            else mark.note
            for mark in own
        ]
        name, colour = _KINDS[kind]
        lanes = np.full(len(own), float(lane))
        middles = starts + (ends - starts) / 2
        series += [
            Trace("", segments(starts, ends), segments(lanes, lanes), colour, width=7),
            Trace(name, middles, lanes, colour, None, "square", notes=notes, in_legend=False),
        ]
    return Panel(
        time, Axis("", "names", [_KINDS[kind][0] for kind in kinds]), series, height=16 + 18 * len(kinds)
    )
