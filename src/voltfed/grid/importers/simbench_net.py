"""SimBench grids with their year of profiles (Meinecke et al. 2020, doi:10.3390/en13123290; ODbL)."""

import warnings

import numpy as np
import pandas as pd
import simbench

from voltfed.grid.importers.pandapower_net import Tables, from_pandapower
from voltfed.grid.importers.raw import RawGrid
from voltfed.grid.model import Shapes


def read_simbench(code: str) -> RawGrid:
    with warnings.catch_warnings(action="ignore"):
        net = simbench.get_simbench_net(code)
    tables = {name: table for name, table in net.items() if isinstance(table, pd.DataFrame)}
    return from_pandapower(tables, net.f_hz, shapes_of(net.profiles))


def shapes_of(profiles: Tables) -> Shapes:
    """Join SimBench's profile tables, which share one column of local clock times."""
    clock = pd.to_datetime(profiles["load"]["time"], format="%d.%m.%Y %H:%M")
    # Sorting out repeats keeps the first pass of the hour that daylight saving doubles.
    times_us, rows = np.unique(clock.to_numpy("datetime64[us]").astype(np.int64), return_index=True)
    tables = [table.drop(columns="time") for table in profiles.values() if len(table)]
    names = ("constant", *(str(name) for table in tables for name in table.columns))
    values = np.column_stack([np.ones(len(rows)), *(table.to_numpy(np.float64)[rows] for table in tables)])
    return Shapes(names, times_us, np.ascontiguousarray(values))
