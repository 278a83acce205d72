"""Put together the profiles that a scenario asks for."""

from dataclasses import dataclass, replace

import numpy as np

from voltfed.arrays import Indices
from voltfed.errors import InputError, listing
from voltfed.grid.model import Grid
from voltfed.grid.phases import ALL_PHASES, NOWHERE, Places
from voltfed.grid.plants.interface import Demand
from voltfed.profiles.ders import Ders
from voltfed.profiles.loads import measured_loads
from voltfed.profiles.measured import read_measured
from voltfed.profiles.own import own_powers, profile_year
from voltfed.profiles.playback import Profiles, Window
from voltfed.profiles.pv import measured_pv, own_pv
from voltfed.profiles.series import Feed, Signal, Times
from voltfed.profiles.source import Source
from voltfed.profiles.synthetic import Households, Sky, crossing_bands
from voltfed.scenario.profiles import ProfileSettings
from voltfed.scenario.timing import TimeSettings


@dataclass(frozen=True)
class _Mix:
    load_bus: Indices
    der_count: int
    pv: list[tuple[int, Feed]]
    """How late each band of DERs sees the weather, in µs, and its power."""
    loads: list[Feed]
    """Active and reactive power."""
    fixed: list[Feed]
    """What generators inject beyond the reach of control."""
    settings: ProfileSettings
    sky: Signal | None
    households: Signal | None

    def __call__(self, times_us: Times) -> Demand:
        pv_kw = np.zeros((len(times_us), self.der_count))
        for late_us, band in self.pv:
            sun = self.settings.pv_scale * (self.sky(times_us - late_us) if self.sky else 1.0)
            pv_kw += band.sums(times_us - late_us, self.der_count) * sun
        activity = self.settings.load_scale * (
            self.households(times_us)[:, self.load_bus] if self.households else 1.0
        )
        load_kw, load_kvar = (feed.sums(times_us, len(self.load_bus)) * activity for feed in self.loads)
        for load, feed in zip((load_kw, load_kvar), self.fixed, strict=True):
            if feed.weight.any():
                load -= feed.sums(times_us, len(self.load_bus))
        return Demand(load_kw, load_kvar, np.maximum(pv_kw, 0.0))


def load_profiles(
    settings: ProfileSettings, time: TimeSettings, grid: Grid, ders: Ders, seed: int, added: Places = NOWHERE
) -> Profiles:
    """The demand has entries for the loads that events add, but nothing in them."""
    if time.static and grid.feeder and (followers := grid.feeder.schedule.followers):
        raise InputError(
            "time.static: OpenDSS's clock must run for its controls, and would also move "
            f"{listing(followers)}. Take that out of the file, or set time.static = false."
        )
    window = Window.of(time, settings.resolution_us)
    loads, generators = own_powers(grid, time.start, settings.load is None, ders.from_grid)
    if settings.pv:
        source = Source.of("pv", settings.pv, settings)
        pv = measured_pv(read_measured(source, grid, time.start, window), source, grid, ders)
        notes = source.notes
    else:
        pv, notes = own_pv(generators, grid, ders, settings.pv_profile, time.start)
    if settings.load:
        source = Source.of("load", settings.load, settings)
        loads = measured_loads(read_measured(source, grid, time.start, window), source, grid)
        notes += source.notes

    is_fixed = ~grid.is_der[: len(generators.places)]
    fixed_active = replace(generators.active, weight=generators.active.weight * is_fixed)
    buses = len(grid.tree)
    places = Places(np.arange(buses), np.full(buses, ALL_PHASES))
    of_added = added.bus
    load_feeds, fixed_feeds = [loads.active, loads.reactive], [fixed_active, generators.reactive]
    if grid.phasing:  # Loads on one bus differ in their phases and models, so each has an entry of its own.
        places = loads.places.joined(added).joined(generators.places)
        of_loads, of_added, of_fixed = np.split(
            np.arange(len(places)), np.cumsum([len(loads.places), len(added)])
        )
        load_feeds = [replace(feed, target=of_loads) for feed in load_feeds]
        fixed_feeds = [replace(feed, target=of_fixed) for feed in fixed_feeds]
    sky = Sky(seed, settings.clouds_per_hour) if settings.clouds_per_hour else None
    households = Households(seed, buses, settings.load_variation) if settings.load_variation else None
    bands = crossing_bands(pv, grid.tree.depth[ders.bus], settings.cloud_crossing_us)
    mix = _Mix(places.bus, len(ders.bus), bands, load_feeds, fixed_feeds, settings, sky, households)
    return Profiles(mix, window, places, of_added, generators, (*notes, *_remarks(settings, time, grid)))


def _remarks(settings: ProfileSettings, time: TimeSettings, grid: Grid) -> list[str]:
    notes = []
    uses_own = len(grid.shapes.times_us) > 1 and not (settings.pv and settings.load)
    if uses_own and time.start.year != profile_year(grid):
        notes.append(f"The grid's profiles are those of the same date in {profile_year(grid)}.")
    # These keys are easily inherited from the scenario that a study extends.
    for file, keys in (("pv", ("pv_scale", "clouds_per_hour")), ("load", ("load_scale", "load_variation"))):
        for key in keys:
            if (
                getattr(settings, file)
                and getattr(settings, key) != ProfileSettings.model_fields[key].default
            ):
                notes.append(f"profiles.{key} = {getattr(settings, key):g} also applies to profiles.{file}.")
    return notes
