"""The grid's geometry, and its quantities at some steps: for the map, the profile and a bus's traces."""

from base64 import b64encode
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from voltfed.arrays import Floats, Indices
from voltfed.grid.tree import Tree
from voltfed.report.overview import Overview
from voltfed.report.plots.description import Axis, Scale
from voltfed.report.plots.on_screen import colouring, listed, text
from voltfed.results import layout
from voltfed.results.reader import RunFolder

MOST_VALUES = 1_800_000
"""At two bytes each, in Base64, they take 5 MB of the page at most."""
_MOST_FRAMES = 1500
_MISSING = 2**16 - 1
_COLD, _COOL, _NEUTRAL, _WARM, _HOT, _BURNT = "#08306b", "#2b83c6", "#f1f1ec", "#fbc56b", "#ea6a1b", "#7a0025"


class FeederMap:
    def __init__(self, run: RunFolder, nodes: pd.DataFrame) -> None:
        self.buses, self.nodes, self.branches = run.buses(), nodes, run.branches()
        self.parent: Indices = self.buses["parent"].to_numpy()
        self.x, self.y = self.buses["position_x"].to_numpy(), self.buses["position_y"].to_numpy()
        self.phases: list[str] = sorted(set(self.nodes["phase"]))
        self.ties = self.joining(run.run.get("ties", ()))
        self._lowest_kv = float(self.buses["rated_kv"].min())

    def joining(self, groups: Iterable[Sequence[str]]) -> list[int]:
        """The buses of each group, and then -1. A group with a relay or a coordinator has no place."""
        index = self.buses.index
        placed = (names for names in groups if all(name in index for name in names))
        return [bus for names in placed for bus in (*map(index.get_loc, names), -1)]  # type: ignore[misc]

    @cached_property
    def distance_ohm(self) -> Floats:
        """The impedance between each bus and its source, referred to the lowest voltage level."""
        r, x = self.buses["r_pu_per_kw"].to_numpy(), self.buses["x_pu_per_kvar"].to_numpy()
        tree, fed = Tree(self.parent, r, x), self.parent >= 0
        ohm: Floats = np.hypot(tree.path_sums(r * fed), tree.path_sums(x * fed)) * 1000 * self._lowest_kv**2
        return ohm

    @property
    def distance_axis(self) -> Axis:
        return Axis(f"Distance from the slack (Ω at {self._lowest_kv:.3g} kV)")

    @cached_property
    def strokes(self) -> Indices:
        """Buses in an order that draws every branch, with -1 where the pen lifts."""
        order: list[int] = []
        for bus, parent in enumerate(self.parent.tolist()):
            if parent >= 0:
                order += [bus] if order and order[-1] == parent else [-1, parent, bus]
        return np.array(order[1:], dtype=np.intp)


def at(values: Floats, places: Indices | Sequence[int]) -> Floats:
    """NaN where a place is -1."""
    return np.append(values, np.nan)[np.asarray(places, np.intp)]


@dataclass(frozen=True, eq=False)
class Layer:
    key: str
    scale: Scale
    neutral: float
    """Of a bus's phases, the map shows the one furthest from this."""
    frames: Floats
    """A row per frame."""
    columns: Mapping[str, Indices]
    """For each phase, each bus's column of `frames`, or -1."""
    uncontrolled: Floats | None = None

    @property
    def sources(self) -> dict[str, Floats]:
        """In the order of drawing."""
        beneath = {} if self.uncontrolled is None else {"uncontrolled": self.uncontrolled}
        return beneath | {"run": self.frames}

    def by_bus(self, frame: int) -> Floats:
        rows = np.array([at(self.frames[frame], columns) for columns in self.columns.values()])
        furthest = np.nan_to_num(np.abs(rows - self.neutral), nan=-1).argmax(axis=0)
        return np.take_along_axis(rows, furthest[None], axis=0)[0]  # type: ignore[no-any-return]


def choose_frames(overview: Overview, feeder: FeederMap, beside: bool, wanted: Sequence[int]) -> Indices:
    """Evenly spaced steps, as many as the page has room for, and the steps that matter."""
    # By phase, powers are stored only where there is a DER.
    has_der = feeder.buses["rating_kva"].reindex(feeder.nodes["bus"]) > 0
    powered = len(feeder.nodes) if feeder.phases == [""] else int(has_der.sum())
    signals = len(overview.run.get("signals", ())) * len(feeder.nodes)
    width = (1 + beside) * (len(feeder.nodes) + len(feeder.branches)) + 2 * powered + signals
    count = int(np.clip(MOST_VALUES // width, 2, min(_MOST_FRAMES, max(overview.steps, 2))))
    peaks = [overview.excess[name].peak_step for name in ("above", "below", "overload")]
    starts_s = [incident["start_s"] for incident in overview.run.get("incidents", ())][: count // 4]
    steps = [
        *np.linspace(0, overview.steps - 1, count),
        *peaks,
        *wanted,
        *np.ceil(np.divide(starts_s, overview.step_s)),
    ]
    return np.unique(np.minimum(np.round(steps), overview.steps - 1)).astype(np.intp)


def layers_of(overview: Overview, feeder: FeederMap, uncontrolled: Overview | None) -> Iterator[Layer]:
    def layer(key: str, series: str, scale: Scale, neutral: float = 0.0, factor: float = 1.0) -> Layer:
        frames = overview.scan(series).frames
        places = (feeder.branches if series == layout.LOADING else feeder.nodes).loc[frames.columns]
        columns = {phase: np.full(len(feeder.buses), -1) for phase in feeder.phases}
        for phase, own in columns.items():
            chosen = np.flatnonzero((places["phase"] == phase) & (places.get("is_tie", 0) == 0))
            own[feeder.buses.index.get_indexer(pd.Index(places["bus"].iloc[chosen]))] = chosen
            if series in (layout.REACTIVE, layout.ACTIVE):
                own[feeder.buses["rating_kva"].to_numpy() == 0] = -1
        beside = None
        if uncontrolled and series in (layout.VOLTAGES, layout.LOADING):
            beside = factor * uncontrolled.scan(series).frames[frames.columns].to_numpy()
        return Layer(key, scale, neutral, factor * frames.to_numpy(), columns, beside)

    low, high = overview.run["v_min_pu"], overview.run["v_max_pu"]
    middle, half = (low + high) / 2, (high - low) / 2
    places = (low - half / 4, low, middle, middle + 0.6 * half, high, high + half / 4)
    stops = list(zip(places, (_COLD, _COOL, _NEUTRAL, _WARM, _HOT, _BURNT), strict=True))
    yield layer("voltage", layout.VOLTAGES, Scale("Voltage (pu)", stops), middle)
    if overview.stored.has(layout.LOADING):
        stops = [(0, _NEUTRAL), (60, _WARM), (100, _HOT), (130, _BURNT)]
        yield layer("loading", layout.LOADING, Scale("Loading (%)", stops), factor=100)
    for key, series, label in (
        ("reactive", layout.REACTIVE, "Reactive power (kvar)"),
        ("active", layout.ACTIVE, "Active power (kW)"),
        *(
            (f"signal-{name}", layout.signal_series(name), f"Signal: {name}")
            for name in overview.run.get("signals", ())
        ),
    ):
        values = overview.scan(series).frames.to_numpy()
        if key.startswith("signal") or feeder.buses["rating_kva"].any():
            size = float(np.abs(values[np.isfinite(values)]).max(initial=0)) or 1.0
            stops = [(-size, _COOL), (0, _NEUTRAL), (size, _HOT)]
            yield layer(key, series, Scale(label, stops[key == "active" :]))


def feeder_data(
    overview: Overview, feeder: FeederMap, layers: Sequence[Layer], frame: int, bus: int
) -> dict[str, object]:
    """What `feeder.js` needs. The page opens at this frame and bus."""
    return {
        "frame": frame,
        "bus": bus,
        "names": list(feeder.buses.index),
        "parent": feeder.parent.tolist(),
        "strokes": feeder.strokes.tolist(),
        "times": listed(overview.time(overview.frame_steps)),
        "layers": {
            layer.key: {
                "label": text(layer.scale.label),
                "colouring": colouring(layer.scale),
                "neutral": layer.neutral,
                "columns": {phase: columns.tolist() for phase, columns in layer.columns.items()},
                **{source: _quantised(frames) for source, frames in layer.sources.items()},
            }
            for layer in layers
        },
    }


def _quantised(frames: Floats) -> dict[str, object]:
    """Two bytes for a value: a count of steps above the least. 0 stays 0."""
    finite = np.isfinite(frames)
    least, most = (frames[finite].min(), frames[finite].max()) if finite.any() else (0.0, 0.0)
    step = float(most - least) / (_MISSING - 2) or 1.0
    offset = round(least / step) if most > least else least
    counts = np.where(finite, np.round(frames / step - offset), _MISSING).astype("<u2")
    return {
        "step": step,
        "offset": float(offset),
        "width": frames.shape[1],
        "counts": b64encode(counts.tobytes()).decode(),
    }
