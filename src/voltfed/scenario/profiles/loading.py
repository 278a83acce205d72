"""Put together the profiles that a scenario asks for."""

import math
from pathlib import Path

import numpy as np

from voltfed.grid.model import Grid
from voltfed.scenario.ders import Ders
from voltfed.scenario.power_system import ProfileSettings, TimeSettings
from voltfed.scenario.profiles.playback import Demand, Profiles, Window
from voltfed.scenario.profiles.series import Feed, Series, Times
from voltfed.scenario.profiles.synthetic import Households, Sky
from voltfed.scenario.tables import read_columns


def _read(path: Path) -> tuple[Series, list[str]]:
    columns = read_columns(path)
    times_us = np.array(columns.pop("time"), "datetime64[us]").astype(np.int64)
    return Series(times_us, np.array(list(columns.values()), np.float64).T.copy()), list(columns)


def load_profiles(settings: ProfileSettings, time: TimeSettings, grid: Grid, ders: Ders, seed: int) -> Profiles:
    size = len(grid.tree)
    own = Series(grid.shapes.times_us, grid.shapes.values)
    p = Feed(own, grid.loads.p_shape, grid.loads.bus, grid.loads.p_kw)
    q = Feed(own, grid.loads.q_shape, grid.loads.bus, grid.loads.q_kvar)
    if settings.load:
        series, names = _read(settings.load)
        buses = np.array([grid.index(name, str(settings.load)) for name in names])
        p = Feed(series, np.arange(len(buses)), buses, np.ones(len(buses)))
        q = Feed(series, p.column, buses, p.weight * math.tan(math.acos(settings.load_power_factor)))
    column = 0 if settings.pv else grid.shapes.names.index(settings.pv_column or "PV3")
    pv = Feed(_read(settings.pv)[0] if settings.pv else own, np.full(size, column), np.arange(size), ders.pv_kw)
    sky, households = Sky(seed, settings.clouds_per_hour), Households(seed, size, settings.load_variation)

    def evaluate(times_us: Times) -> Demand:
        load = settings.load_scale * households(times_us)
        sun = settings.pv_scale * (sky(times_us) if settings.clouds_per_hour else 1.0)
        return Demand(
            p.at_buses(times_us, size) * load, q.at_buses(times_us, size) * load, pv.at_buses(times_us, size) * sun
        )

    return Profiles(evaluate, Window.of(time, settings.resolution_us), size, ())
