"""The figures of what a run does to the grid's equipment: loading, unbalance and switching."""

import numpy as np

from voltfed.arrays import Floats
from voltfed.results.columns import Columns
from voltfed.scenario.fields import US_PER_S


class EquipmentMetrics:
    """Adds up blocks of steps. A figure stays None if the grid has nothing of its kind."""

    def __init__(self, step_us: int, columns: Columns) -> None:
        self._step_us, self._columns = step_us, columns
        self._peak_loading = self._peak_vuf_percent = self._operations = self._last_positions = np.empty(0)
        self._overloaded_steps = 0

    def add(self, loading: Floats, vuf_percent: Floats, positions: Floats) -> dict[str, Floats]:
        """Take a row per step, and return more columns for the table of totals."""
        totals = {}
        if loading.size:
            self._peak_loading = _peaks(self._peak_loading, loading)
            totals["loading_max"] = loading.max(axis=1).astype(np.float64)
            totals["overloaded_branches"] = np.count_nonzero(loading > 1, axis=1).astype(np.float64)
            self._overloaded_steps += int(np.count_nonzero(totals["overloaded_branches"]))
        if vuf_percent.size:
            self._peak_vuf_percent = _peaks(self._peak_vuf_percent, vuf_percent)
            totals["vuf_percent"] = vuf_percent[:, 0].copy()
        if positions.size:
            if not self._operations.size:
                self._operations, self._last_positions = np.zeros(positions.shape[1]), positions[:1]
            self._operations += np.abs(np.diff(positions, axis=0, prepend=self._last_positions)).sum(axis=0)
            self._last_positions = positions[-1:]
        return totals

    def figures(self) -> dict[str, float | str | None]:
        peaks, vuf = self._peak_loading, self._peak_vuf_percent
        taps, switchings = np.split(self._operations, [len(self._columns.regulators)])
        return {
            "loading_max": float(peaks.max()) if peaks.size else None,
            "loading_branch": self._columns.branch_names[int(peaks.argmax())] if peaks.size else None,
            "overloaded_s": self._overloaded_steps * self._step_us / US_PER_S if peaks.size else None,
            "overloaded_branches": int(np.count_nonzero(peaks > 1)) if peaks.size else None,
            "vuf_max_percent": float(vuf[0]) if vuf.size else None,
            "tap_operations": round(taps.sum()) if taps.size else None,
            "capacitor_operations": round(switchings.sum()) if switchings.size else None,
        }


def _peaks(so_far: Floats, rows: Floats) -> Floats:
    highest: Floats = np.fmax.reduce(rows, initial=0.0)
    return np.maximum(so_far, highest) if so_far.size else highest
