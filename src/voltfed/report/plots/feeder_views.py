"""The map, the voltage profile and one bus's traces. `feeder.js` moves them to other frames and buses."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from voltfed.report.overview import Overview
from voltfed.report.plots import description as look
from voltfed.report.plots.description import Axis, Panel, Plot, Shade, Trace
from voltfed.report.plots.feeder import FeederMap, Layer, at
from voltfed.report.plots.overlays import LOOKS, overlays_of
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

        def through(
            label: str, buses: Sequence[int], colour: str, dashes: str | None, marker: str | None, **more: Any
        ) -> Trace:
            more = {"width": 2.5, "size": size if marker == "x" else max(size + 6, 12), **more}
            return Trace(label, at(x, buses), at(y, buses), colour, dashes, marker, **more)

        branches = [*feeder.strokes.tolist(), -1, *feeder.ties]
        series = [through("", branches, "#9a9a9a", "solid", None, width=1.2 if size > 5 else 0.6)]
        loadings = [one for one in self.layers if one.key == "loading"]
        if loadings and self.overview.summary["loading_max"] > 1:
            fed = np.flatnonzero(loadings[0].by_bus(self.frame) > 100).tolist()
            over = [end for bus in fed for end in (feeder.parent[bus], bus, -1)]
            live = {"role": "overloaded"}
            series.append(through("Overloaded branch", over, "#b0002a", "solid", None, width=5, live=live))
        series.append(
            Trace("", x, y, dashes=None, marker="circle", size=size, values=values, live={"role": "buses"})
        )
        for label, overlay in overlays_of(self.overview, feeder, self.layers[0]).items():
            now = overlay.variants[overlay.variant_of_frame[self.frame]]
            series.append(through(label, now, *LOOKS[label], live={"role": "overlay", **overlay._asdict()}))
        series += [
            through("Slack", np.flatnonzero(feeder.parent < 0).tolist(), look.BLACK, None, "square-open"),
            through("Picked bus", [self.bus], look.BLUE, None, "circle-open", live={"role": "picked"}),
        ]
        time = self.overview.time(self._step)
        data = pd.DataFrame(
            {"bus": feeder.buses.index, "x": x, "y": y, "time": time, layer.scale.label: values}
        )
        caption = "The feeder. A branch's loading is drawn at the bus that it feeds."
        panel = Panel(Axis(scale="map"), Axis(scale="map"), series, scale=layer.scale, height=420)
        return Plot(f"map-{layer.key}", caption, [panel], data=data)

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
                own = marker if source == "run" else None
                series.append(Trace(label, x, y, colour, marker=own, width=1, size=4, live=live))
        # The axis stays still while the slider moves.
        ends = [
            *self.limits_pu,
            *(end(frames) for frames in shown.values() for end in (np.nanmin, np.nanmax)),
        ]
        margin = (max(ends) - min(ends)) / 25 or 0.01
        voltage = Axis("Voltage (pu)", span=(min(ends) - margin, max(ends) + margin))
        panel = Panel(feeder.distance_axis, voltage, series, self.limits_pu, height=420)
        caption = "The voltage against the distance from the slack, as an impedance."
        return Plot("profile", caption, [panel], data=pd.DataFrame(data))

    def bus_traces(self, shades: Sequence[Shade]) -> Plot:
        overview, panels = self.overview, []
        times = overview.time(overview.frame_steps)
        for layer in self.layers:
            series = []
            for source, frames in layer.sources.items():
                for phase, columns in layer.columns.items():
                    column = columns[self.bus]
                    values = frames[:, column] if column >= 0 else np.full(len(times), np.nan)
                    label, colour = self._look(source, phase)
                    live = {"role": "trace", "layer": layer.key, "source": source, "phase": phase}
                    series.append(Trace(label, times, values, colour, width=1.3, live=live))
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
