"""Where the DERs are, and how large."""

from dataclasses import dataclass

import numpy as np

from voltfed.arrays import Floats
from voltfed.grid.model import Grid
from voltfed.randomness import stream
from voltfed.scenario.power_system import DerSettings
from voltfed.scenario.tables import read_columns


@dataclass(frozen=True, eq=False)
class Ders:
    """A value per bus. Power and rating are 0 where there is no DER."""

    pv_kw: Floats
    rating_kva: Floats
    cost: Floats
    from_grid: bool = False
    notes: tuple[str, ...] = ()


def load_ders(settings: DerSettings, grid: Grid, seed: int) -> Ders:
    size = len(grid.tree)
    if settings.file:
        columns = read_columns(settings.file)
        buses = [grid.index(name, str(settings.file)) for name in columns["bus"]]
        pv_kw = np.bincount(buses, np.array(columns["pv_kw"], dtype=np.float64), size)
    elif settings.pv_kw:
        pv_kw = stream(seed, "pv sizes").uniform(*settings.pv_kw, size) * grid.lowest_level
    else:
        pv_kw = np.bincount(grid.generators.bus, grid.generators.p_kw, size)
        pv_kw[0] = 0.0
    return Ders(pv_kw, settings.oversize * pv_kw, np.ones(size))
