"""Where the DERs are, and how large."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from voltfed.arrays import Floats, Indices, Mask
from voltfed.errors import InputError, listing
from voltfed.grid.model import Grid, Units
from voltfed.grid.phases import ALL_PHASES, CONNECTIONS, PHASES, Places, connection_of
from voltfed.grid.tree import SLACK, Sensitivity
from voltfed.grid.var_limits import VarLimits
from voltfed.profiles.connections import customers
from voltfed.profiles.der_table import DerList, read_der_table
from voltfed.randomness import stream
from voltfed.scenario.profiles import DerSettings

IMPLAUSIBLE_RISE_PU = 2.0


@dataclass(frozen=True, eq=False)
class Ders:
    """A value per bus, with 0 where there is no DER. By phase, one per bus and connection in use."""

    bus: Indices
    """Ascending."""
    phases: tuple[str, ...]
    """Each one of `CONNECTIONS`, or empty on a balanced grid."""
    pv_kw: Floats
    rating_kva: Floats
    cost: Floats
    """c_i in the objective ½ Σ c_i q_i²."""
    from_grid: bool = False
    """Whether these are the grid's own generators, which have their own profiles."""
    notes: tuple[str, ...] = ()
    reserved_kvar: Floats | None = None
    """What the generators' own reactive power takes of their stated ratings, if any does."""
    var_limits: VarLimits | None = None
    """On the sum of their own reactive power and control's, if the grid's file states any."""

    @cached_property
    def places(self) -> Places:
        return Places(
            self.bus, np.array([connection_of(phases or PHASES) for phases in self.phases], np.intp)
        )

    def entries(self, places: Places) -> Indices:
        """The DER that each of these units is a part of."""
        return self.places.joined(places).distinct()[1][len(self.bus) :]


def load_ders(settings: DerSettings, grid: Grid, seed: int) -> Ders:
    if settings.file:
        ders = _combined(read_der_table(settings.file, settings, grid), grid)
    elif settings.pv_kw:
        places, pv_kw = _drawn(settings.pv_kw, grid, seed)
        ders = _combined(DerList(places, pv_kw, settings.oversize * pv_kw, np.ones(len(places))), grid)
    else:
        return _from_grid(settings, grid)

    at_buses_kw = np.bincount(ders.bus, ders.pv_kw, len(grid.tree)).astype(np.float64)
    rise_pu = float((Sensitivity(grid.tree, grid.tree.r_pu_per_kw) @ at_buses_kw).max())
    if rise_pu > IMPLAUSIBLE_RISE_PU:
        raise InputError(
            f"{settings.file or 'ders.pv_kw'}: {ders.pv_kw.sum():,.0f} kW of PV would raise the voltage by "
            f"about {rise_pu:.0f} pu. Sizes are in kW; a table in W names its column pv_w."
        )
    if replaced := len(grid.generators.bus):
        return replace(ders, notes=(*ders.notes, f"The DERs replace the grid's {replaced} generator(s)."))
    return ders


def _drawn(range_kw: tuple[float, float], grid: Grid, seed: int) -> tuple[Places, Floats]:
    sizes = stream(seed, "pv sizes")
    if grid.phasing:
        places = customers(grid)
        return places, sizes.uniform(*range_kw, len(places))
    buses = np.flatnonzero(grid.lowest_level)
    return Places(buses, np.full(len(buses), ALL_PHASES)), sizes.uniform(*range_kw, len(grid.tree))[buses]


def _from_grid(settings: DerSettings, grid: Grid) -> Ders:
    if grid.feeder and grid.feeder.rival_controls:
        raise InputError(
            f"grid.file: the DERs have a control of their own: {listing(grid.feeder.rival_controls)}. "
            "Give that `enabled=no`, or give DERs with ders.file or ders.pv_kw."
        )
    own = grid.generators.select(grid.is_der)
    stated = own.rating_kva > 0
    # The grid's own solver injects a generator's power whatever its rating, and so must we.
    least_kva = 0.0 if grid.feeder else own.p_kw  # OpenDSS's inverters clip.
    rating_kva = np.where(stated, np.maximum(own.rating_kva, least_kva), settings.oversize * own.p_kw)
    notes = _rating_notes(own, settings, grid)
    if fixed := len(grid.generators.bus) - len(own.bus):
        notes.append(f"{fixed} generator(s) at the slack or with negative power are not controlled.")
    if own.q_kvar.any():
        notes.append("The generators' own reactive power stays as a fixed injection; control adds to it.")
    if not rating_kva.any():
        notes.append("The grid has no generators to control. ders.pv_kw or ders.file adds some.")
    ders = _combined(DerList(own.places, own.p_kw, rating_kva, np.ones(len(own.bus))), grid)
    entries = ders.entries(own.places)
    reserved_kvar = np.bincount(entries, np.abs(own.q_kvar) * stated, len(ders.bus)).astype(np.float64)
    var_limits = _var_limits(grid.feeder.var_limits, grid.is_der, own, entries, ders) if grid.feeder else None
    if var_limits:
        notes.append("Control keeps to the limits that the grid's file puts on reactive power.")
    return replace(
        ders,
        from_grid=True,
        notes=tuple(notes),
        reserved_kvar=reserved_kvar if reserved_kvar.any() else None,
        var_limits=var_limits,
    )


def _var_limits(
    stated: VarLimits, chosen: Mask, own: Units, entries: Indices, ders: Ders
) -> VarLimits | None:
    """Generators at one place add up their kvar, and wait for the one that needs most of its size."""

    def total_kvar(limit_kvar: Floats) -> Floats:
        within_rating = np.minimum(limit_kvar[chosen], own.rating_kva)
        return np.bincount(entries, within_rating, len(ders.bus)).astype(np.float64)

    def needed_kw(threshold_kw: Floats) -> Floats:
        share = np.zeros(len(ders.bus))
        np.maximum.at(share, entries, threshold_kw[chosen] / np.where(own.p_kw > 0, own.p_kw, own.rating_kva))
        return share * np.where(ders.pv_kw > 0, ders.pv_kw, ders.rating_kva)

    limits = VarLimits(
        total_kvar(stated.absorb_kvar),
        total_kvar(stated.inject_kvar),
        needed_kw(stated.start_kw),
        needed_kw(stated.full_kw),
    )
    binds = (np.minimum(*limits.at(np.zeros(len(ders.bus)))) < ders.rating_kva * (1 - 1e-9)).any()
    return limits if binds else None


def _rating_notes(own: Units, settings: DerSettings, grid: Grid) -> list[str]:
    stated = own.rating_kva > 0
    exceeded = stated & (own.rating_kva < own.p_kw * (1 - 1e-6)) & (grid.feeder is None)
    remarks = {
        f"Generators without a rating get ders.oversize = {settings.oversize:g} times their power": (
            ~stated & (own.p_kw > 0)
        ),
        "A stated rating below the generator's power is raised to that power": exceeded,
        "The stated rating leaves no reactive power at full output": (
            stated & (own.rating_kva <= np.hypot(own.p_kw, own.q_kvar) * (1 + 1e-6))
        ),
    }
    return [
        f"{remark}, at {listing([repr(grid.bus_names[bus]) for bus in np.unique(own.bus[chosen])])}."
        for remark, chosen in remarks.items()
        if chosen.any()
    ]


def _combined(ders: DerList, grid: Grid) -> Ders:
    """DERs at one place share its reactive power at least cost, so costs combine like parallel resistors."""
    buses, notes = ders.places.bus, ders.notes
    at_other_slack = grid.tree.is_slack[buses] & (buses != SLACK)
    if left_out_kw := ders.pv_kw[at_other_slack].sum():
        notes += (f"Left out {left_out_kw:g} kW of DERs at further slacks, where it changes no voltage.",)
    kept = (buses != SLACK) & ~at_other_slack
    if grid.phasing:
        places, entry = ders.places.select(kept).distinct()
        bus, phases = places.bus, tuple(CONNECTIONS[connection] for connection in places.connection.tolist())
    else:
        bus, phases, entry = np.arange(len(grid.tree)), ("",) * len(grid.tree), buses[kept]

    def total(values: Floats) -> Floats:
        return np.bincount(entry, values[kept], len(bus)).astype(np.float64)

    inverse_cost = total((ders.rating_kva > 0) / ders.cost)
    cost = 1 / np.where(inverse_cost > 0, inverse_cost, 1.0)
    return Ders(bus, phases, total(ders.pv_kw), total(ders.rating_kva), cost, notes=notes)
