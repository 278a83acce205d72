"""One step of a `Simulation` as pandas objects, under the names of a result's columns."""

from functools import cached_property

import numpy as np
import pandas as pd

from voltfed.arrays import Floats
from voltfed.engine.case import Case
from voltfed.grid.state import State
from voltfed.results import layout
from voltfed.results.columns import Columns, merged_columns
from voltfed.results.devices import DeviceMetrics


class Labels:
    """The columns of a result: one per node, and then one for each node of a bus that was merged."""

    def __init__(self, case: Case, columns: Columns) -> None:
        self.case, self.columns, grid = case, columns, case.grid
        node_of = {name: node for node, name in enumerate(grid.nodes.names)}
        aliases = {alias: grid.bus_names[bus] for alias, bus in grid.aliases.items()}
        merged = merged_columns(aliases, node_of, columns.by_phase)
        node_of |= {alias: node_of[name] for alias, name in merged.items()}
        self.index, self.node = pd.Index(list(node_of)), np.array(list(node_of.values()))
        devices = case.ders.devices
        names = zip(devices.places.bus.tolist(), devices.labels, strict=True)
        self.devices = pd.Index(
            [f"{grid.bus_names[bus]}/{label}" for bus, label in names], dtype=self.index.dtype
        )
        self.device_metrics = DeviceMetrics(case.ders, grid.bus_names, case.step_us)

    def booked(self, power: Floats) -> "pd.Series[float]":
        by_column = self.columns.booked(power[np.newaxis])
        values = [rows[0] for rows in by_column.values()]
        return pd.Series(values, list(by_column), float).reindex(self.index, fill_value=0.0)


class Step:
    """One solved step. Each Series is indexed by the columns of the matching table of a `Result`.

    Attributes
    ----------
    time : pandas.Timestamp
    voltages_pu : pandas.Series
    reactive_kvar, active_kw : pandas.Series
        The kvar that all DERs injected, and the kW that PV did.
    available_kw, q_limit_kvar : pandas.Series
        What PV would feed in without control, and the reactive power that all DERs had room for.
    storage_kw, soc, charging_kw : pandas.Series
        A row of the result's `storage`, `soc` and `charging`.
    device_kw : pandas.Series
        What each battery and charger fed in, by the name that commands it.
    loading : pandas.Series
        Of each rated branch, as a share of its rating.
    positions : pandas.Series
        Each regulator's tap, and each switched capacitor's closed steps.
    losses_kw : float
    """

    def __init__(self, labels: Labels, number: int, state: State) -> None:
        self._labels, self._state = labels, state
        start = labels.case.scenario.time.start.replace(tzinfo=None)
        self.time = pd.Timestamp(start) + pd.Timedelta(microseconds=number * labels.case.step_us)
        self.losses_kw = state.losses_kw

    def __repr__(self) -> str:
        return f"<Step at {self.time}: {self.voltages_pu.min():.4f} to {self.voltages_pu.max():.4f} pu>"

    @cached_property
    def voltages_pu(self) -> "pd.Series[float]":
        return pd.Series(self._state.voltage_pu[self._labels.node], self._labels.index)

    @cached_property
    def reactive_kvar(self) -> "pd.Series[float]":
        return self._labels.booked(self._state.q_kvar)

    @cached_property
    def active_kw(self) -> "pd.Series[float]":
        return self._labels.booked(self._state.p_kw[self._labels.case.ders.of_pv])

    @cached_property
    def available_kw(self) -> "pd.Series[float]":
        return self._labels.booked(self._state.p_available_kw[self._labels.case.ders.of_pv])

    @cached_property
    def q_limit_kvar(self) -> "pd.Series[float]":
        return self._labels.booked(self._state.q_limit_kvar)

    @cached_property
    def storage_kw(self) -> "pd.Series[float]":
        return self._of_devices(layout.STORAGE)

    @cached_property
    def soc(self) -> "pd.Series[float]":
        return self._of_devices(layout.SOC)

    @cached_property
    def charging_kw(self) -> "pd.Series[float]":
        return self._of_devices(layout.CHARGING)

    @cached_property
    def device_kw(self) -> "pd.Series[float]":
        return pd.Series(self._state.p_kw[self._labels.case.ders.of_devices], self._labels.devices, copy=True)

    @cached_property
    def loading(self) -> "pd.Series[float]":
        columns = self._labels.columns
        return pd.Series(columns.loading(self._state.flow[np.newaxis])[0], list(columns.branch_names), float)

    @cached_property
    def positions(self) -> "pd.Series[float]":
        columns = self._labels.columns
        return pd.Series(self._state.positions, [*columns.regulators, *columns.capacitors], float, copy=True)

    def _of_devices(self, series: str) -> "pd.Series[float]":
        state = self._state
        block = state._replace(p_kw=state.p_kw[np.newaxis], device_state=state.device_state[np.newaxis])
        table = dict(self._labels.device_metrics.tables(block)).get(series, {})
        return pd.Series({bus: rows[0] for bus, rows in table.items()}, dtype=float)
