"""SimBench grids with their year of profiles (Meinecke et al. 2020, doi:10.3390/en13123290; ODbL)."""

import warnings
from dataclasses import replace

import numpy as np
import simbench

from voltfed.errors import InputError
from voltfed.grid.formats.pandapower.net import from_pandapower
from voltfed.grid.formats.raw import RawGrid


def read_simbench(code: str, phases: int = 1) -> RawGrid:
    try:
        with warnings.catch_warnings(action="ignore"):
            net = simbench.get_simbench_net(code)
    except ValueError as error:  # Only SimBench knows which low-voltage grids hang on a medium-voltage one.
        raise InputError(f"SimBench has no such grid: {error}") from error
    # The data's tap positions are meant to apply, but its converter names no changer, so pandapower 3
    # would ignore them (https://github.com/e2nIEE/simbench/issues/69).
    net.trafo["tap_changer_type"] = "Ratio"
    raw = from_pandapower(net, phases)
    # SimBench fills in each generator's peak power as its rating, which says nothing about the inverter.
    own = raw.generators
    rating_kva = np.where(own.rating_kva > own.p_kw * (1 + 1e-6), own.rating_kva, 0.0)
    return replace(raw, generators=replace(own, rating_kva=rating_kva))
