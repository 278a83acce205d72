"""A run reduced to what a report shows of it. Its tables are read one part at a time."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from voltfed.arrays import Floats, Indices
from voltfed.report.plots.envelope import envelope
from voltfed.results import layout
from voltfed.results.dynamics import CHANGES
from voltfed.results.metrics import SLIGHT_PU

SLIGHT_LOADING = 0.01


class Stored(Protocol):
    """A run's tables, in a folder or in memory."""

    summary: dict[str, Any]
    run: dict[str, Any]

    def nodes(self) -> pd.DataFrame: ...
    def has(self, series: str) -> bool: ...
    def parts(self, series: str) -> Iterator[pd.DataFrame]: ...


@dataclass
class Excess:
    """When a quantity was beyond a limit."""

    steps: int = 0
    first: int = -1
    last: int = -1
    peak: float = -np.inf
    """How far beyond it at most. Negative if it never was."""
    peak_step: int = 0

    def add(self, first_step: int, beyond: Floats) -> None:
        if (over := first_step + np.flatnonzero(beyond > 0)).size:
            self.first, self.last = self.first if self.steps else int(over[0]), int(over[-1])
            self.steps += over.size
        if beyond.max() > self.peak:
            self.peak, self.peak_step = float(beyond.max()), first_step + int(beyond.argmax())


class Scan(NamedTuple):
    """A table with a column per node or branch."""

    frames: pd.DataFrame
    """Its rows at the overview's `frame_steps`."""
    highest: "pd.Series[float]"
    lowest: "pd.Series[float]"
    total: "pd.Series[float]"
    followed: pd.DataFrame
    """The columns of the AVV bus, thinned."""


class Overview:
    """The run must have a step."""

    def __init__(self, stored: Stored, label: str = "", max_loading: float | None = None) -> None:
        self.stored, self.label, self.max_loading = stored, label, max_loading
        self.summary, self.run = stored.summary, stored.run
        self.steps: int = self.summary["steps"]
        self.step_s: float = self.run["step_s"]
        self.excess: dict[str, Excess] = defaultdict(Excess)
        self._totals = envelope(self._counted_totals(), self.steps)
        self.frame_steps: Indices = np.array([self.worst_step])
        """The steps at which a scan keeps every column. To be set before the first one."""
        self._scans: dict[str, Scan] = {}

    @property
    def worst_step(self) -> int:
        """When a voltage was furthest beyond a limit, or else closest to one.

        The first step comes before any setpoint. If it is the worst, the run's first tenth is left out.
        """
        return self.excess["beyond"].peak_step or self.excess["later"].peak_step

    def time(self, step: Any) -> Any:
        return self.after(np.asarray(step) * self.step_s)

    def after(self, seconds: Any) -> Any:
        start = np.datetime64(pd.Timestamp(self.run["start"]).tz_localize(None), "us")
        return start + np.round(np.asarray(seconds) * 1e6).astype("timedelta64[us]")

    def clock(self, step: int) -> str:
        """A step's time, to the precision that tells it from the others."""
        time, whole = pd.Timestamp(self.time(step)), self.time(np.array([0, self.steps - 1]))
        day = f"{time:%Y-%m-%d} " if np.ptp(whole.astype("datetime64[D]")) else ""
        return f"{day}{time:%H:%M:%S}" + (f"{time:.%f}"[:4] if self.step_s % 1 else "")

    def total(self, *columns: str) -> pd.DataFrame:
        """Columns of the totals, thinned. Empty if the run did not record them."""
        if not set(columns) <= set(self._totals.columns) or self._totals[columns[0]].isna().all():
            return pd.DataFrame(columns=list(columns), dtype=float)
        return envelope([self._totals[list(columns)]], len(self._totals))

    @cached_property
    def nodes(self) -> pd.DataFrame:
        return self.stored.nodes()

    def scan(self, series: str) -> Scan:
        if series not in self._scans:
            at_avv_bus = self.nodes.index[self.nodes["bus"] == self.summary["avv_bus"]]
            followed = list(at_avv_bus) if series == layout.VOLTAGES else []
            self._scans[series] = _scan(self.stored.parts(series), self.steps, self.frame_steps, followed)
        return self._scans[series]

    def _counted_totals(self) -> Iterator[pd.DataFrame]:
        step, excess = 0, self.excess
        incidents = [one for one in self.run.get("incidents", ()) if one["kind"] not in CHANGES]
        starts_s, ends_s = (np.sort([one[key] for one in incidents]) for key in ("start_s", "end_s"))
        for part in self.stored.parts(layout.TOTALS):
            above = part["v_max_pu"].to_numpy() - self.run["v_max_pu"]
            below = self.run["v_min_pu"] - part["v_min_pu"].to_numpy()
            beyond, steps = np.maximum(above, below), step + np.arange(len(part))
            begun, ended = (
                np.searchsorted(times_s, steps * self.step_s, "right") for times_s in (starts_s, ends_s)
            )
            excess["above"].add(step, above)
            excess["below"].add(step, below)
            excess["beyond"].add(step, beyond)
            excess["later"].add(step, np.where(steps >= self.steps / 10, beyond, -np.inf))
            excess["well_beyond"].add(step, beyond - SLIGHT_PU)
            excess["in_incident"].add(step, (beyond - SLIGHT_PU) * (begun > ended))
            if "loading_max" in part:
                loading = part["loading_max"].to_numpy()
                excess["overload"].add(step, loading - 1)
                excess["over_limit"].add(step, loading - (self.max_loading or np.inf) - SLIGHT_LOADING)
            step += len(part)
            yield part


def _scan(parts: Iterator[pd.DataFrame], steps: int, frame_steps: Indices, followed: Sequence[str]) -> Scan:
    frames: list[Floats] = []
    reduced: list[Floats] = []
    columns: list[str] = []

    def followed_parts() -> Iterator[pd.DataFrame]:
        step = 0
        for part in parts:
            values = part.to_numpy(dtype=float)
            frames.append(
                values[frame_steps[(step <= frame_steps) & (frame_steps < step + len(part))] - step]
            )
            new = [np.fmax.reduce(values), np.fmin.reduce(values), values.sum(axis=0)]
            joined = zip((np.fmax, np.fmin, np.add), reduced, new, strict=False)
            reduced[:] = [join(old, latest) for join, old, latest in joined] or new
            columns[:] = part.columns
            step += len(part)
            yield part[list(followed)]

    thinned = envelope(followed_parts(), steps)
    highest, lowest, total = (pd.Series(row, columns) for row in reduced)
    return Scan(pd.DataFrame(np.concatenate(frames), frame_steps, columns), highest, lowest, total, thinned)
