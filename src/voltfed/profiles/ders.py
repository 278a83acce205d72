"""Where the DERs are, and how large."""

from dataclasses import dataclass, replace

import numpy as np

from voltfed.arrays import Floats, Indices, Mask
from voltfed.errors import InputError, listing
from voltfed.grid.model import Grid, Units
from voltfed.grid.tree import SLACK, Sensitivity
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


def load_ders(settings: DerSettings, grid: Grid, seed: int) -> Ders:
    if settings.file:
        ders = _per_bus(read_der_table(settings.file, settings, grid), grid)
    elif settings.pv_kw:
        buses = np.flatnonzero(grid.lowest_level)
        pv_kw = stream(seed, "pv sizes").uniform(*settings.pv_kw, len(grid.tree))[buses]
        ders = _per_bus(DerList(buses, pv_kw, settings.oversize * pv_kw, np.ones(len(buses))), grid)
    else:
        return _from_grid(settings, grid)

    rise_pu = float((Sensitivity(grid.tree, grid.tree.r_pu_per_kw) @ ders.pv_kw).max())
    if rise_pu > IMPLAUSIBLE_RISE_PU:
        raise InputError(
            f"{settings.file or 'ders.pv_kw'}: {ders.pv_kw.sum():,.0f} kW of PV would raise the voltage by "
            f"about {rise_pu:.0f} pu. Sizes are in kW; a table in W names its column pv_w."
        )
    if replaced := len(grid.generators.bus):
        return replace(ders, notes=(*ders.notes, f"The DERs replace the grid's {replaced} generator(s)."))
    return ders


def is_der(generators: Units) -> Mask:
    """Which of a grid's own generators can be controlled. The others are fixed injections."""
    controlled: Mask = (generators.bus != SLACK) & (generators.p_kw >= 0)
    return controlled


def _from_grid(settings: DerSettings, grid: Grid) -> Ders:
    own = grid.generators.select(is_der(grid.generators) & ~grid.tree.is_slack[grid.generators.bus])
    stated = own.rating_kva > 0
    # The grid's own solver injects a generator's power whatever its rating, and so must we.
    rating_kva = np.where(stated, np.maximum(own.rating_kva, own.p_kw), settings.oversize * own.p_kw)
    notes = _rating_notes(own, settings, grid)
    if fixed := len(grid.generators.bus) - len(own.bus):
        notes.append(f"{fixed} generator(s) at the slack or with negative power are not controlled.")
    if own.q_kvar.any():
        notes.append("The generators' own reactive power stays as a fixed injection; control adds to it.")
    if not rating_kva.any():
        notes.append("The grid has no generators to control. ders.pv_kw or ders.file adds some.")
    ders = _per_bus(DerList(own.bus, own.p_kw, rating_kva, np.ones(len(own.bus))), grid)
    reserved_kvar = np.bincount(own.bus, np.abs(own.q_kvar) * stated, len(grid.tree)).astype(np.float64)
    return replace(
        ders, from_grid=True, notes=tuple(notes), reserved_kvar=reserved_kvar if reserved_kvar.any() else None
    )


def _rating_notes(own: Units, settings: DerSettings, grid: Grid) -> list[str]:
    stated = own.rating_kva > 0
    exceeded = stated & (own.rating_kva < own.p_kw * (1 - 1e-6))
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


def _per_bus(ders: DerList, grid: Grid) -> Ders:
    """DERs on one bus share its reactive power at least cost, so costs combine like parallel resistors."""
    at_other_slack = grid.tree.is_slack[ders.bus] & (ders.bus != SLACK)
    notes = ders.notes
    if left_out_kw := ders.pv_kw[at_other_slack].sum():
        notes += (f"Left out {left_out_kw:g} kW of DERs at further slacks, where it changes no voltage.",)

    def total(values: Floats) -> Floats:
        return np.bincount(ders.bus, values * ((ders.bus != SLACK) & ~at_other_slack), len(grid.tree)).astype(
            np.float64
        )

    inverse_cost = total((ders.rating_kva > 0) / ders.cost)
    cost = 1 / np.where(inverse_cost > 0, inverse_cost, 1.0)
    buses = len(grid.tree)
    return Ders(np.arange(buses), ("",) * buses, total(ders.pv_kw), total(ders.rating_kva), cost, notes=notes)
