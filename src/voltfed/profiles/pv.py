"""The power that the DERs could produce."""

from datetime import datetime

import numpy as np

from voltfed.arrays import Floats
from voltfed.errors import InputError, listing
from voltfed.grid.model import CONSTANT, Grid
from voltfed.profiles.connections import overlaps
from voltfed.profiles.ders import Ders
from voltfed.profiles.measured import Measured
from voltfed.profiles.own import own_shape, pv_shape
from voltfed.profiles.series import Feed, Powers, Signal, TimeSeries, clock_text
from voltfed.profiles.source import Source

HIGHEST_SHARE = 2.0
"""Cloud edges lift irradiance to about 1.8 kW/m² at most."""
LOWEST_SHARE = -0.05
"""At night, sensors and inverters read slightly below zero."""


def own_pv(
    generators: Powers, grid: Grid, ders: Ders, profile: str | None, start: datetime
) -> tuple[Feed, list[str]]:
    if ders.from_grid and profile is None:
        own, chosen = generators.active, grid.is_der
        entries = ders.entries(generators.places.select(chosen))
        return Feed(own.signal, own.column[chosen], entries, own.weight[chosen]), []
    notes = []
    if profile and len(grid.shapes.names) == 1:
        # A scenario that extends a SimBench one cannot unset the key.
        notes = [f"The grid has no profiles, so profiles.pv_profile = {profile!r} is not used."]
        profile = None
    column = pv_shape(grid, profile)
    if profile is None:
        name = grid.shapes.names[column]
        notes.append(
            "PV is constant, at its size." if column == CONSTANT else f"PV follows the grid's profile {name}."
        )
    return _shared(*own_shape(grid, start, column), ders), notes


def measured_pv(measured: Measured, source: Source, grid: Grid, ders: Ders) -> Feed:
    if measured.buses is None:
        size = 1.0 if measured.relative else _system_kw(measured, source)
        return _shared(_checked(measured, np.array([size]), source), 0, ders)

    equipped = np.flatnonzero(ders.pv_kw)
    columns, fed, shares = overlaps(measured.buses, measured.phases, ders.places.select(equipped))
    fed = equipped[fed]
    covered, parts_kw = np.bincount(fed, shares, len(ders.bus)), shares * ders.pv_kw[fed]
    if missing := [_label(grid, ders, der) for der in equipped[covered[equipped] < 1 - 1e-9].tolist()]:
        raise InputError(f"{source.path}: there is no PV output for the DERs at {listing(missing)}.")
    sizes_kw = np.bincount(columns, parts_kw, len(measured.buses))
    if idle := [repr(name) for name, size in zip(measured.names, sizes_kw, strict=True) if size == 0]:
        source.note(f"not used, because there is no PV on their bus: {listing(idle)}.")
    sizes = np.where(sizes_kw == 0, np.inf, 1.0 if measured.relative else sizes_kw)
    # Where merged buses bring several series to one, powers add up and shares are averaged.
    weights = parts_kw / covered[fed] if measured.relative else parts_kw
    return Feed(_checked(measured, sizes, source), columns, fed, weights)


def _label(grid: Grid, ders: Ders, der: int) -> str:
    return repr(".".join(filter(None, (grid.bus_names[ders.bus[der]], ders.phases[der]))))


def _shared(signal: Signal, column: int, ders: Ders) -> Feed:
    equipped = np.flatnonzero(ders.pv_kw)
    return Feed(signal, np.full(len(equipped), column), equipped, ders.pv_kw[equipped])


def _system_kw(measured: Measured, source: Source) -> float:
    """One system's power gives the shape for all DERs, once it is divided by that system's size."""
    if source.settings.pv_peak_kw:
        return source.settings.pv_peak_kw
    if measured.peaks[0] <= 0:
        raise InputError(f"{source.path}: no value is positive. PV output counts as positive.")
    source.note(
        f"its highest value, {measured.peaks[0]:.4g} kW, is taken as full output. "
        "profiles.pv_peak_kw changes that."
    )
    return float(measured.peaks[0])


def _checked(measured: Measured, sizes: Floats, source: Source) -> TimeSeries:
    """Return the output as a share of the size, if it is plausible as that."""
    times_us, shares = measured.series.times_us, measured.series.values / sizes
    remedies = {
        f"Set {source.key('unit')} to the file's unit.": shares > HIGHEST_SHARE,
        "PV output counts as positive, and a missing value is an empty cell.": shares < LOWEST_SHARE,
    }
    for remedy, wrong in remedies.items():
        if wrong.any():
            row, column = np.unravel_index(wrong.argmax(), wrong.shape)
            raise InputError(
                f"{source.path}, {measured.names[column]!r}: read in {measured.unit}, the value at "
                f"{clock_text(times_us[row])} is {shares[row, column]:.4g} times the PV's size. {remedy}"
            )
    if 0 < (highest := (measured.peaks / sizes).max()) < 0.01:
        source.note(
            f"read in {measured.unit}, PV never exceeds {highest:.2%} of its size. "
            f"Check {source.key('unit')}."
        )
    if below := int((shares < 0).sum()):
        source.note(f"{below:,} value(s) a little below 0, as a sensor gives at night, are taken as 0.")
    return TimeSeries(times_us, np.maximum(shares, 0.0))
