"""Writes a run as it goes, in bounded memory, so that whatever stops it leaves a folder that opens."""

import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from voltfed.errors import VoltfedError
from voltfed.grid.state import State
from voltfed.profiles.all_ders import AllDers
from voltfed.results import layout
from voltfed.results.columns import ByColumn, Columns, named
from voltfed.results.devices import DeviceMetrics
from voltfed.results.dynamics import Dynamics
from voltfed.results.equipment import EquipmentMetrics
from voltfed.results.feasibility import Feasibility
from voltfed.results.harm import cycle_warning
from voltfed.results.metrics import Metrics, Objective
from voltfed.results.unmet import LimitsToHold, UnmetLimits

_FLUSH_EVERY_S = 2.0
# Tables with thousands of columns are slow to write: keep that to a share of the run's time.
_MOST_TIME_FLUSHING = 0.1
_MOST_BUFFERED_VALUES = 2_000_000
_MOST_BUFFERED_STEPS = 2048
# A part costs time for each of its columns, so ever shorter parts would cost the square of a grid's size.
_LEAST_BUFFERED_STEPS = 100


@dataclass(frozen=True)
class RunHeader:
    scenario_toml: str
    run: Mapping[str, object]
    columns: Columns
    ders: AllDers
    buses: Mapping[str, NDArray[Any]]
    start: datetime
    step_us: int
    steps: int
    v_min_pu: float
    v_max_pu: float
    avv_bus: int
    traffic_keys: tuple[str, ...]
    signals: Sequence[str]
    signal_columns: Sequence[str]
    inputs: Mapping[str, Path]
    """Files that exist nowhere else for long, by the path that `scenario_toml` gives them."""
    objective: Objective | None
    limits_to_hold: LimitsToHold | None
    dynamics: Dynamics
    feasibility: Feasibility | None


class Recorder:
    """Leaving the `with` block without `finish` marks the run as incomplete."""

    def __init__(self, folder: Path, header: RunHeader) -> None:
        self.folder = folder
        self.header = header
        self.columns = header.columns
        nodes, limits = self.columns.nodes, header.limits_to_hold
        self.metrics = Metrics(
            header.step_us,
            header.v_min_pu,
            header.v_max_pu,
            nodes.at(header.avv_bus),
            header.objective,
            header.ders.of_pv,
        )
        self.devices = DeviceMetrics(header.ders, self.columns.bus_names, header.step_us)
        self.equipment = EquipmentMetrics(header.step_us, self.columns)
        self.unmet = (
            UnmetLimits(limits, header.step_us, nodes.names, self.columns.branch_names) if limits else None
        )
        self.capacity = min(
            _MOST_BUFFERED_STEPS, max(_MOST_BUFFERED_VALUES // len(nodes), _LEAST_BUFFERED_STEPS)
        )
        self.buffer: list[State] = []
        self.flush_due_s = time.monotonic() + _FLUSH_EVERY_S
        self.summary: dict[str, object] = {}
        self.closed = False
        self._run_file_lock = threading.Lock()  # A federation's warnings come on another thread.
        self.lock = layout.lock_folder(folder)
        try:
            with self._writing():
                layout.set_aside(folder)
                self._write_header()
        except BaseException:
            self.lock.release()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.abort(str(error or "") or "The run was interrupted.")

    def add(self, state: State) -> None:
        self.buffer.append(state)
        if len(self.buffer) >= self.capacity or time.monotonic() >= self.flush_due_s:
            self.flush()

    def warn(self, warning: str) -> None:
        """Add a warning that arose after the run began."""
        self._extend("warnings", [warning])

    def note(self, notes: Sequence[str]) -> None:
        """Add the notes of the profiles, which only the power system loads."""
        self._extend("notes", notes)

    def flush(self) -> None:
        began_s = time.monotonic()
        if self.buffer:
            with self._writing():
                self._write_parts()
                self._write_summary(self._figures())
        now_s = time.monotonic()
        self.flush_due_s = now_s + max(_FLUSH_EVERY_S, (now_s - began_s) / _MOST_TIME_FLUSHING)

    def finish(self, traffic: Mapping[str, object], links: list[dict[str, object]]) -> None:
        self.flush()
        if self.metrics.steps != self.header.steps:
            raise VoltfedError(f"{self.metrics.steps} of {self.header.steps} steps were recorded.")
        dynamics = self._judge_dynamics()
        for check in (self.header.feasibility, self.unmet):
            self._extend("warnings", list(check.warnings()) if check else [])
        with self._writing():
            _write_table(self.folder / layout.LINKS, pa.Table.from_pylist(links))
            self._write_summary({**traffic, **dynamics, "complete": True})
        self._close()

    def abort(self, cause: str) -> None:
        """Save what can be saved. If the disk is full, the last summary still holds."""
        if self.closed:
            return
        # The cause goes first: there may be no time for more.
        with suppress(OSError):
            self._write_summary({"error": cause})
        with suppress(VoltfedError):
            # After a flush that was cut short, the metrics are ahead of the files.
            if self.metrics.steps == self.summary["steps"]:
                self.flush()
                with self._writing():
                    self._write_summary(self._judge_dynamics())
        self._close()

    def _figures(self) -> dict[str, object]:
        return {
            "steps": self.metrics.steps,
            "avv_bus": self.columns.bus_names[self.header.avv_bus],
            **self.metrics.figures(),
            "dead_buses": self.columns.buses_of(self.metrics.was_dead),
            **self.equipment.figures(),
            **self.devices.figures(),
        }

    def _judge_dynamics(self) -> dict[str, object]:
        figures = self.header.dynamics.finish()
        if cycle := self.header.dynamics.cycle:
            self.warn(cycle_warning(cycle, self.columns.device_name(cycle.device), self.header.step_us / 1e6))
        return figures

    def _extend(self, key: str, entries: Sequence[str]) -> None:
        with self._writing(), self._run_file_lock:
            run = layout.read_json(self.folder / layout.RUN)
            layout.write_json(self.folder / layout.RUN, run | {key: [*run[key], *entries]})

    def _close(self) -> None:
        self.closed = True
        self.lock.release()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            time_s = (self.metrics.steps + len(self.buffer)) * self.header.step_us / 1e6
            raise VoltfedError(f"Cannot write to {self.folder} at {time_s:g} s: {error}") from error

    def _write_header(self) -> None:
        header = self.header
        self._write_summary(
            {
                "format_version": layout.FORMAT_VERSION,
                "oscillating": None,
                "worse_than_none": None,
                "complete": False,
                **self._figures(),
                "settling_s": None,
                "changes": [],
                **dict.fromkeys(header.traffic_keys),
                "error": None,
            }
        )
        timing = {"start": header.start.isoformat(), "step_s": header.step_us / 1e6, "steps": header.steps}
        limits = {"v_min_pu": header.v_min_pu, "v_max_pu": header.v_max_pu}
        run = {"format_version": layout.FORMAT_VERSION, **header.run, **timing, **limits}
        layout.write_json(self.folder / layout.RUN, run)
        layout.write_text(self.folder / layout.SCENARIO, header.scenario_toml)
        for name, source in header.inputs.items():
            (self.folder / name).parent.mkdir(exist_ok=True)
            with layout.replacing(self.folder / name) as draft:
                draft.write_bytes(source.read_bytes())
        _write_table(self.folder / layout.BUSES, pa.table({"name": self.columns.bus_names, **header.buses}))
        _write_table(self.folder / layout.NODES, pa.table(self.columns.node_table()))
        _write_table(self.folder / layout.BRANCHES, pa.table(self.columns.branch_table()))
        for series in (*layout.SERIES, *map(layout.signal_series, header.signals)):
            (self.folder / series).mkdir(parents=True)

    def _write_summary(self, changes: Mapping[str, object]) -> None:
        """The summary's `steps` says how many rows of each table are sure to be there."""
        summary = {**self.summary, **changes}
        layout.write_json(self.folder / layout.SUMMARY, summary)
        self.summary = summary

    def _write_parts(self) -> None:
        first_step, count = self.metrics.steps, len(self.buffer)
        block = State(*(np.array(rows) for rows in zip(*self.buffer, strict=True)))  # type: ignore[arg-type]
        for check in (self.header.dynamics, self.header.feasibility):
            if check:
                check.add(self.buffer)
        self.buffer = []
        elapsed_us = (first_step + np.arange(count)) * self.header.step_us
        start = np.datetime64(self.header.start.replace(tzinfo=None), "us")
        times = start + elapsed_us.astype("timedelta64[us]")
        for series, table in self._tables(block):
            (self.folder / series).mkdir(exist_ok=True)
            _write_table(
                self.folder / series / f"{first_step:010d}.parquet", pa.table({"time": times, **table})
            )

    def _tables(self, block: State) -> Iterator[tuple[str, ByColumn]]:
        """Add the steps to the metrics, and yield their tables: one at a time, as each may be large."""
        voltage_pu, q_kvar, p_kw, columns = block.voltage_pu, block.q_kvar, block.p_kw, self.columns
        totals = self.metrics.add(block)
        totals |= dict(zip(("data_age_mean_s", "data_age_max_s"), block.data_age_s.T.copy(), strict=False))
        loading = columns.loading(block.flow)
        if self.unmet:
            self.unmet.add(voltage_pu, loading)
        totals |= self.equipment.add(loading, block.vuf_percent, block.positions) | self.devices.add(block)

        yield layout.VOLTAGES, named(columns.nodes.names, voltage_pu)
        yield layout.REACTIVE, columns.booked(q_kvar)
        yield layout.ACTIVE, columns.booked(p_kw[:, self.header.ders.of_pv])
        yield from self.devices.tables(block)
        if loading.size:
            yield layout.LOADING, named(columns.branch_names, loading)
        if block.positions.size:
            yield layout.POSITIONS, named([*columns.regulators, *columns.capacitors], block.positions)
        names, places = self.header.signals, self.header.signal_columns
        signals = block.signals.reshape(len(voltage_pu), len(names), len(places))
        for name, rows in zip(names, signals.transpose(1, 2, 0).copy(), strict=True):
            yield layout.signal_series(name), dict(zip(places, rows, strict=True))
        yield layout.TOTALS, totals


def _write_table(path: Path, table: pa.Table) -> None:
    with layout.replacing(path) as draft, draft.open("wb") as file:
        pq.write_table(table, file, use_dictionary=False, write_statistics=False, store_schema=False)
