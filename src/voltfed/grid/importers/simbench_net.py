"""SimBench grids with their year of profiles (Meinecke et al. 2020, doi:10.3390/en13123290; ODbL)."""

import warnings
from typing import Any

import pandas as pd
import simbench

from voltfed.errors import InputError
from voltfed.grid.importers.pandapower_net import from_pandapower
from voltfed.grid.importers.raw import RawGrid


def read_simbench(code: str) -> RawGrid:
    try:
        with warnings.catch_warnings(action="ignore"):
            net = simbench.get_simbench_net(code)
    except ValueError as error:  # Only SimBench knows which low-voltage grids hang on a medium-voltage one.
        raise InputError(f"SimBench has no such grid: {error}") from error
    return from_net(net)


def from_net(net: Any) -> RawGrid:
    """Convert a pandapower network that is already in memory."""
    tables = {name: table for name, table in net.items() if isinstance(table, pd.DataFrame)}
    return from_pandapower(tables, net.f_hz, net.get("profiles", {}))
