"""What each kind of device contributed to control."""

import pandas as pd

from voltfed.report.overview import Overview
from voltfed.report.plots.description import BLUE, GREEN, ORANGE, Axis, Panel, Plot, Trace
from voltfed.report.plots.timeline import time_axis

_KINDS = {
    "PV": (ORANGE, "curtailed_kw", "pv_reactive_kvar"),
    "Batteries": (GREEN, "storage_shifted_kw", "storage_reactive_kvar"),
    "Chargers": (BLUE, "charging_held_back_kw", "charging_reactive_kvar"),
}


def contributions_plot(overview: Overview) -> Plot:
    def lines(place: int) -> list[Trace]:
        found: dict[tuple[str, str], pd.DataFrame] = {
            (label, colour): overview.total(columns[place]) for label, (colour, *columns) in _KINDS.items()
        }
        return [
            Trace(label, table.index, table.iloc[:, 0], colour, width=1.3)
            for (label, colour), table in found.items()
            if len(table)
        ]

    panels = [
        Panel(time_axis(overview), Axis(label, from_zero=True), lines(place), height=180)
        for place, label in enumerate(("Off preferred (kW)", "Σ|q| (kvar)"))
    ]
    caption = (
        "What each kind of device contributed: how far control moved it from the active power that it "
        "prefers, and its reactive power."
    )
    return Plot("contributions", caption, panels)
