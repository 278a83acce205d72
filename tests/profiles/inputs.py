"""A four-bus grid and shortcuts for reading tables against it."""

from dataclasses import replace
from functools import cache

import numpy as np

from voltfed.grid.model import Grid, Shapes, Units
from voltfed.grid.phases import ALL_PHASES
from voltfed.grid.tree import Tree
from voltfed.profiles import load_profiles
from voltfed.profiles.ders import load_ders
from voltfed.scenario.profiles import DerSettings, ProfileSettings
from voltfed.scenario.timing import TimeSettings


def units(bus, p_kw, q_kvar=0.0, rating_kva=0.0, shape=0):
    p_kw, q_kvar, rating_kva = (np.full(len(bus), values, float) for values in (p_kw, q_kvar, rating_kva))
    return Units(
        np.array(bus, np.intp),
        p_kw,
        q_kvar,
        rating_kva,
        *[np.full(len(bus), one) for one in (shape, shape, ALL_PHASES)],
    )


@cache
def _street():
    impedance = np.array([0.0, 1e-3, 1e-3, 1e-3])
    return Grid(
        bus_names=("slack", "North", "Süd", "7"),
        aliases={"North bay": 1},
        tree=Tree(np.array([-1, 0, 1, 0]), impedance, impedance),
        rated_kv=np.full(4, 0.4),
        positions=np.zeros((4, 2)),
        components={},
        loads=units([1, 2], [2.0, 4.0], [0.5, 1.0]),
        generators=units([1, 2], [10.0, 5.0]),
        shapes=Shapes.constant(),
        notes=(),
    )


def street(**changes):
    """slack - North - Süd, and slack - 7. North has 10 kW of PV and 2 of load; Süd has 5 and 4."""
    return replace(_street(), **changes)


def write(folder, content, name="table.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def play(grid=None, ders=None, seed=0, start="2016-06-21T10:00", duration="3min", step="1min", **keys):
    """Return the demand as an array [quantity, step, bus], and the notes as one text."""
    grid = grid or street()
    time = TimeSettings(start=start, duration=duration, step=step, static=keys.pop("static", False))
    profiles = load_profiles(
        ProfileSettings(**keys), time, grid, load_ders(ders or DerSettings(), grid, seed), seed
    )
    return np.stack([profiles.at(k) for k in range(time.steps)], axis=1), " ".join(profiles.notes)
