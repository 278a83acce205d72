"""Put together the profiles that a scenario asks for."""

from dataclasses import dataclass, replace

import numpy as np

from voltfed.grid.model import Grid
from voltfed.grid.plant import Demand
from voltfed.profiles.ders import Ders, is_der
from voltfed.profiles.loads import measured_loads, own_power
from voltfed.profiles.measured import read_measured
from voltfed.profiles.own import own_signal, profile_year
from voltfed.profiles.playback import Profiles, Window
from voltfed.profiles.pv import measured_pv, own_pv
from voltfed.profiles.series import Feed, Signal, Times
from voltfed.profiles.source import Source
from voltfed.profiles.synthetic import Households, Sky
from voltfed.scenario.profiles import ProfileSettings
from voltfed.scenario.timing import TimeSettings


@dataclass(frozen=True)
class _Mix:
    buses: int
    pv: Feed
    loads: tuple[Feed, Feed]
    fixed: tuple[Feed, Feed]
    """What generators inject beyond the reach of control."""
    settings: ProfileSettings
    sky: Signal | None
    households: Signal | None

    def __call__(self, times_us: Times) -> Demand:
        sun = self.settings.pv_scale * (self.sky(times_us) if self.sky else 1.0)
        activity = self.settings.load_scale * (self.households(times_us) if self.households else 1.0)
        load_kw, load_kvar = (feed.at_buses(times_us, self.buses) * activity for feed in self.loads)
        for load, feed in zip((load_kw, load_kvar), self.fixed, strict=True):
            if feed.weight.any():
                load -= feed.at_buses(times_us, self.buses)
        return Demand(load_kw, load_kvar, np.maximum(self.pv.at_buses(times_us, self.buses) * sun, 0.0))


def load_profiles(
    settings: ProfileSettings, time: TimeSettings, grid: Grid, ders: Ders, seed: int
) -> Profiles:
    window, own = Window.of(time, settings.resolution_us), own_signal(grid, time.start)
    if settings.pv:
        source = Source.pv(settings.pv, settings)
        pv = measured_pv(read_measured(source, grid, time.start, window), source, grid, ders)
        notes = source.notes
    else:
        pv, notes = own_pv(own, grid, ders, settings.pv_profile)
    if settings.load:
        source = Source.load(settings.load, settings)
        loads = measured_loads(read_measured(source, grid, time.start, window), source, grid)
        notes += source.notes
    else:
        loads = own_power(own, grid.loads)

    generators = grid.generators.select(np.full(len(grid.generators.bus), ders.from_grid))
    fixed = own_power(own, replace(generators, p_kw=generators.p_kw * ~is_der(generators)))
    buses = len(grid.tree)
    sky = Sky(seed, settings.clouds_per_hour) if settings.clouds_per_hour else None
    households = Households(seed, buses, settings.load_variation) if settings.load_variation else None
    mix = _Mix(buses, pv, loads, fixed, settings, sky, households)
    return Profiles(mix, window, buses, (*notes, *_remarks(settings, time, grid)))


def _remarks(settings: ProfileSettings, time: TimeSettings, grid: Grid) -> list[str]:
    notes = []
    uses_own = len(grid.shapes.names) > 1 and not (settings.pv and settings.load)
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
