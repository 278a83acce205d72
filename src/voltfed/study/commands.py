"""The setpoints that a user gives a `Simulation`, from a result's columns to the DERs."""

from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from voltfed.arrays import Floats, Indices
from voltfed.devices.interface import Command
from voltfed.engine.power_system import PowerSystem
from voltfed.errors import InputError, suggestion
from voltfed.study.step import Labels

Setpoints: TypeAlias = "Mapping[str, float] | pd.Series[float] | None"
_ROUNDING = 1e-9


class HeldCommands:
    """What a user has asked for at each column or device, and the command to the DERs that gives it."""

    def __init__(self, labels: Labels) -> None:
        self._labels, self._ders = labels, labels.case.ders
        self._index = labels.index.append(labels.devices)
        self._held = {name: np.zeros(len(self._index)) for name in Command._fields}
        self._by_place: Command | None = None
        """A place is a bus and a connection. Its DERs share what is asked of it."""

    def update(self, **given: Setpoints) -> None:
        """Nothing changes if anything is refused."""
        held = {name: self._changed(name, given[name]) for name in self._held}
        columns = len(self._labels.index)
        takes_more = np.isin(
            self._labels.case.grid.nodes.bus[self._labels.node], self._ders.devices.places.bus
        )
        if (negative := (held["curtail_kw"][:columns] < 0) & ~takes_more).any():
            column = self._index[int(negative.argmax())]
            raise InputError(f"curtail_kw[{column!r}] is negative. Curtailment counts as positive.")
        self._by_place = Command(*(self._at_places(name, values[:columns]) for name, values in held.items()))
        self._held = held

    def command(self, system: PowerSystem, step: int) -> Command | None:
        """DERs at one place share its order by what each can give in this step."""
        ders = self._ders
        if self._by_place is None or not len(ders.devices):
            return self._by_place
        offer = system.fleet.offer(step, system.demand_at(step))
        q_kvar, curtail_kw = (values[self._place] for values in self._by_place)
        own_kvar, own_kw = (
            np.append(np.zeros(len(ders.pv.bus)), values[len(self._labels.index) :])
            for values in self._held.values()
        )
        room_kw = np.abs(np.where(curtail_kw < 0, offer.highest_kw, offer.lowest_kw) - offer.preferred_kw)
        curtail_kw = own_kw + curtail_kw * self._shares(room_kw)
        room_kvar = system.inverters.output(offer, Command(own_kvar, curtail_kw)).q_limit_kvar
        return Command(own_kvar + q_kvar * self._shares(room_kvar), curtail_kw)

    def _shares(self, room: Floats) -> Floats:
        total = np.bincount(self._place, room)[self._place]
        shares: Floats = np.divide(room, total, out=np.zeros(len(room)), where=total > 0)
        return shares

    def _changed(self, argument: str, given: Setpoints) -> Floats:
        values, index = self._held[argument].copy(), self._index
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

    def _at_places(self, argument: str, by_column: Floats) -> Floats:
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
    def _place(self) -> Indices:
        return self._ders.places.distinct()[1]

    @cached_property
    def _booking(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The share of each place's power that is booked on each node, and its inverse, bus by bus."""
        ders, nodes, buses = self._ders, self._labels.case.grid.nodes, self._ders.places.distinct()[0].bus
        fed = self._labels.columns.der_nodes or [[bus] for bus in ders.bus.tolist()]
        booking = sparse.lil_array((len(nodes), len(buses)))
        inverse = sparse.lil_array((len(buses), len(nodes)))
        for der in np.flatnonzero(ders.rating_kva).tolist():
            booking[fed[der], self._place[der]] = 1 / len(fed[der])
        for bus in np.unique(ders.bus[ders.rating_kva > 0]).tolist():
            own, here = np.flatnonzero(buses == bus), np.array(nodes.at(bus))
            inverse[np.ix_(own, here)] = np.linalg.pinv(booking[np.ix_(here, own)].toarray())
        return booking.tocsr(), inverse.tocsr()
