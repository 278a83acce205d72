"""The setpoints that a user gives a `Simulation`, from a result's columns to the DERs."""

from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from voltfed.arrays import Floats
from voltfed.devices.interface import Command
from voltfed.errors import InputError, suggestion
from voltfed.study.step import Labels

Setpoints: TypeAlias = "Mapping[str, float] | pd.Series[float] | None"
_ROUNDING = 1e-9


class HeldCommands:
    """What a user has asked for at each column, and the command to the DERs that gives it."""

    def __init__(self, labels: Labels) -> None:
        self._labels = labels
        self._held = {name: np.zeros(len(labels.index)) for name in Command._fields}
        self.command: Command | None = None

    def update(self, **given: Setpoints) -> None:
        """Nothing changes if anything is refused."""
        held = {name: self._changed(name, given[name]) for name in self._held}
        if (negative := held["curtail_kw"] < 0).any():
            column = self._labels.index[int(negative.argmax())]
            raise InputError(f"curtail_kw[{column!r}] is negative. Curtailment counts as positive.")
        self.command = Command(*(self._by_der(name, values) for name, values in held.items()))
        self._held = held

    def _changed(self, argument: str, given: Setpoints) -> Floats:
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
            own, here = np.flatnonzero(ders.bus == bus), np.array(nodes.at(bus))
            inverse[np.ix_(own, here)] = np.linalg.pinv(booking[np.ix_(here, own)].toarray())
        return booking.tocsr(), inverse.tocsr()
