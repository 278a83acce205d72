"""Between the engine's arrays and the named columns of a result: a step going out, and commands coming in."""

from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from voltfed.arrays import Floats
from voltfed.devices.interface import Command
from voltfed.engine.case import Case
from voltfed.errors import InputError, suggestion
from voltfed.grid.state import State
from voltfed.results.columns import Columns, merged_columns

Setpoints: TypeAlias = "Mapping[str, float] | pd.Series[float]"
_ROUNDING = 1e-9


class Labels:
    """The columns of a result: one per node, and then one for each node of a bus that was merged."""

    def __init__(self, case: Case, columns: Columns) -> None:
        self.case, self.columns, grid = case, columns, case.grid
        node_of = {name: node for node, name in enumerate(grid.nodes.names)}
        aliases = {alias: grid.bus_names[bus] for alias, bus in grid.aliases.items()}
        merged = merged_columns(aliases, node_of, columns.by_phase)
        node_of |= {alias: node_of[name] for alias, name in merged.items()}
        self.index, self.node = pd.Index(list(node_of)), np.array(list(node_of.values()))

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
        What the DERs injected.
    available_kw, q_limit_kvar : pandas.Series
        What they would feed in without control, and the reactive power that they had room for.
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
        return self._labels.booked(self._state.p_kw)

    @cached_property
    def available_kw(self) -> "pd.Series[float]":
        return self._labels.booked(self._state.p_available_kw)

    @cached_property
    def q_limit_kvar(self) -> "pd.Series[float]":
        return self._labels.booked(self._state.q_limit_kvar)

    @cached_property
    def loading(self) -> "pd.Series[float]":
        columns = self._labels.columns
        return pd.Series(columns.loading(self._state.flow[np.newaxis])[0], list(columns.branch_names), float)

    @cached_property
    def positions(self) -> "pd.Series[float]":
        columns = self._labels.columns
        return pd.Series(self._state.positions, [*columns.regulators, *columns.capacitors], float, copy=True)


class HeldCommands:
    """What a user has asked for at each column, and the command to the DERs that gives it."""

    def __init__(self, labels: Labels) -> None:
        self._labels = labels
        self._held = {name: np.zeros(len(labels.index)) for name in Command._fields}
        self.command: Command | None = None

    def update(self, **given: "Setpoints | None") -> None:
        """Nothing changes if anything is refused."""
        held = {name: self._changed(name, given[name]) for name in self._held}
        if (negative := held["curtail_kw"] < 0).any():
            column = self._labels.index[negative.argmax()]
            raise InputError(f"curtail_kw[{column!r}] is negative. Curtailment counts as positive.")
        self.command = Command(*(self._by_der(name, values) for name, values in held.items()))
        self._held = held

    def _changed(self, argument: str, given: "Setpoints | None") -> Floats:
        values, index = self._held[argument].copy(), self._labels.index
        if given is not None and not isinstance(given, Mapping | pd.Series):
            raise InputError(
                f"{argument}: expected a dict or a Series by column, not {type(given).__name__}."
            )
        for column, value in () if given is None else given.items():
            if column not in index:
                raise InputError(
                    f"{argument}: there is no column {column!r}.{suggestion(str(column), index)}"
                )
            if not (isinstance(value, Real) and np.isfinite(float(value))):
                raise InputError(f"{argument}[{column!r}] = {value!r}: expected a finite number.")
            values[index.get_loc(column)] = value
        return values

    def _by_der(self, argument: str, by_column: Floats) -> Floats:
        booking, inverse = self._booking
        wanted = np.bincount(self._labels.node, by_column)
        values: Floats = inverse @ wanted
        if (missed := np.abs(booking @ values - wanted) > _ROUNDING * (1 + np.abs(wanted))).any():
            node = int(missed.argmax())
            cause = "its DER feeds several phases, so give each of them the same value"
            where = f"{argument}[{self._labels.index[node]!r}]"
            raise InputError(f"{where}: {cause if booking[[node]].sum() else 'there is no DER here'}.")
        return values

    @cached_property
    def _booking(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The share of each DER's power that is booked on each node, and its inverse. Both go bus by bus."""
        ders, nodes = self._labels.case.ders, self._labels.case.grid.nodes
        fed = self._labels.columns.der_nodes or [[bus] for bus in ders.bus.tolist()]
        booking, inverse = sparse.lil_array((len(nodes), len(fed))), sparse.lil_array((len(fed), len(nodes)))
        for der in np.flatnonzero(ders.rating_kva).tolist():
            booking[fed[der], der] = 1 / len(fed[der])
        for bus in np.unique(ders.bus[ders.rating_kva > 0]).tolist():
            own, here = np.flatnonzero(ders.bus == bus), list(nodes.at(bus))
            inverse[np.ix_(own, here)] = np.linalg.pinv(booking[np.ix_(here, own)].toarray())
        return booking.tocsr(), inverse.tocsr()
