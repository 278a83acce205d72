"""The map, the voltage profile and one bus's traces. `feeder.js` moves them to other frames and buses."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from voltfed.report.overview import Overview
from voltfed.report.plots import description as look
from voltfed.report.plots.description import Axis, Panel, Plot, Series, Shade, segments
from voltfed.report.plots.feeder import FeederMap, Layer, at, troubles
from voltfed.report.plots.timeline import PHASE_COLOURS, UNCONTROLLED, time_axis

_MOST_MARKED_BUSES = 500


@dataclass(frozen=True, eq=False)
class FeederViews:
    overview: Overview
    feeder: FeederMap
    layers: Sequence[Layer]
    """The first is the voltage."""
    limits_pu: Sequence[float]
    frame: int
    bus: int

    def map(self, layer: Layer) -> Plot:
        feeder, values = self.feeder, layer.by_bus(self.frame)
        size = float(np.clip(28 / len(feeder.buses) ** 0.25, 3, 13))
        x, y = feeder.x, feeder.y

        def dots(label: str, buses: Sequence[int], colour: str, marker: str, role: str = "") -> Series:
            chosen = list(buses)
            return Series(
                label, x[chosen], y[chosen], colour, None, marker, size=max(size + 6, 12), live={"role": role}
            )

        def strokes(
            label: str, ends: Sequence[Sequence[int]], colour: str, dashes: str, width: float, role: str
        ) -> Series:
            first, second = np.array(ends, dtype=np.intp).reshape(-1, 2).T
            return Series(
                label,
                segments(x[first], x[second]),
                segments(y[first], y[second]),
                colour,
                dashes,
                width=width,
                live={"role": role},
            )

        series = [
            Series(
                "", at(x, feeder.strokes), at(y, feeder.strokes), "#9a9a9a", width=1.2 if size > 5 else 0.6
            )
        ]
        loadings = [one for one in self.layers if one.key == "loading"]
        if loadings and self.overview.summary["loading_max"] > 1:
            over = [
                (feeder.parent[bus], int(bus)) for bus in np.flatnonzero(loadings[0].by_bus(self.frame) > 100)
            ]
            series.append(strokes("Overloaded branch", over, "#b0002a", "solid", 5, "overloaded"))
        series.append(
            Series("", x, y, dashes=None, marker="circle", size=size, values=values, live={"role": "buses"})
        )
        ever, now_s = troubles(self.overview, feeder), self._step * self.overview.step_s
        now = [one for one in ever if one["start_s"] <= now_s < one["end_s"]]
        if any(one["links"] or one["all_links"] for one in ever):
            every = [(parent, bus) for bus, parent in enumerate(feeder.parent.tolist()) if parent >= 0]
            dead = [ends for one in now for ends in (every if one["all_links"] else one["links"])]
            series.append(strokes("Dead link", dead, look.BLACK, "dot", 2.5, "dead"))
        series.append(dots("Slack", np.flatnonzero(feeder.parent < 0).tolist(), look.BLACK, "square-open"))
        series.append(dots("Picked bus", [self.bus], look.BLUE, "circle-open", "picked"))
        if any(one["buses"] for one in ever):
            series.append(
                dots(
                    "Failed agent",
                    [bus for one in now for bus in one["buses"]],
                    look.PURPLE,
                    "x-open",
                    "failed",
                )
            )
        data = pd.DataFrame(
            {
                "bus": feeder.buses.index,
                "x": x,
                "y": y,
                "time": self.overview.time(self._step),
                layer.scale.label: values,
            }
        )
        caption = "The feeder. A branch's loading is drawn at the bus that it feeds."
        return Plot(
            f"map-{layer.key}",
            caption,
            [Panel(Axis(scale="map"), Axis(scale="map"), series, scale=layer.scale, height=420)],
            data=data,
        )

    def profile(self) -> Plot:
        feeder, layer = self.feeder, self.layers[0]
        marker = "circle" if len(feeder.buses) <= _MOST_MARKED_BUSES else None
        time, series = self.overview.time(self._step), []
        data = {"bus": feeder.buses.index, "distance_ohm": feeder.distance_ohm, "time": time}
        shown = layer.sources
        for source, frames in shown.items():
            for phase, columns in layer.columns.items():
                label, colour = self._look(source, phase)
                values = data[f"{source}_{phase}_pu".replace("__", "_")] = at(frames[self.frame], columns)
                live = {"role": "profile", "source": source, "phase": phase}
                x, y = at(feeder.distance_ohm, feeder.strokes), at(values, feeder.strokes)
                series.append(
                    Series(
                        label,
                        x,
                        y,
                        colour,
                        marker=marker if source == "run" else None,
                        width=1,
                        size=4,
                        live=live,
                    )
                )
        # The axis stays still while the slider moves.
        ends = [
            *self.limits_pu,
            *(end(frames) for frames in shown.values() for end in (np.nanmin, np.nanmax)),
        ]
        margin = (max(ends) - min(ends)) / 25 or 0.01
        voltage = Axis("Voltage (pu)", span=(min(ends) - margin, max(ends) + margin))
        panel = Panel(feeder.distance_axis, voltage, series, self.limits_pu, height=420)
        return Plot(
            "profile",
            "The voltage against the distance from the slack, as an impedance.",
            [panel],
            data=pd.DataFrame(data),
        )

    def bus_traces(self, shades: Sequence[Shade]) -> Plot:
        overview, panels = self.overview, []
        times = overview.time(overview.frame_steps)
        for layer in self.layers:
            series = []
            for source, frames in layer.sources.items():
                for phase, columns in layer.columns.items():
                    values = (
                        frames[:, columns[self.bus]]
                        if columns[self.bus] >= 0
                        else np.full(len(times), np.nan)
                    )
                    label, colour = self._look(source, phase)
                    live = {"role": "trace", "layer": layer.key, "source": source, "phase": phase}
                    series.append(Series(label, times, values, colour, width=1.3, live=live))
            limits = {"voltage": self.limits_pu, "loading": [100.0]}.get(layer.key, [])
            label = layer.scale.label.replace(" power", "").removeprefix("Signal: ")
            height = 160 if layer is self.layers[-1] else 120
            panels.append(Panel(time_axis(overview), Axis(label), series, limits, shades, height=height))
        caption = "The picked bus, its branch, its DER and its agent. Negative reactive power is absorbed."
        if len(times) < overview.steps:
            caption += (
                f" The slider and these traces have {len(times):,} of the {overview.steps:,} steps, "
                "with the worst among them."
            )
        return Plot("bus", caption, panels)

    @property
    def _step(self) -> int:
        return int(self.overview.frame_steps[self.frame])

    def _look(self, source: str, phase: str) -> tuple[str, str]:
        if source == "uncontrolled":
            return UNCONTROLLED, "#a8a8a8"
        return f"Phase {phase}" if phase else self.overview.label, PHASE_COLOURS[phase]
