"""Convert pandapower's tables, with power-grid-model-io for the network and directly for the units."""

import json
import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
from power_grid_model import ComponentType, DatasetType, initialize_array
from power_grid_model_io.converters import PandaPowerConverter
from structlog.testing import capture_logs

from voltfed.grid.importers.raw import RawGrid
from voltfed.grid.model import Shapes, Units

Tables = Mapping[str, pd.DataFrame]
NETWORK = ("bus", "line", "trafo", "switch", "shunt", "ext_grid")
UNITS = ("load", "storage", "sgen")
KINDS = ("node", "source", "line", "transformer", "link", "shunt")


class _Network(dict[str, pd.DataFrame]):
    def __missing__(self, table: str) -> pd.DataFrame:
        return pd.DataFrame()


def from_pandapower(tables: Tables, frequency_hz: float, shapes: Shapes) -> RawGrid:
    network = _Network({name: tables[name].copy() for name in NETWORK})
    network["trafo"] = network["trafo"].drop(columns="vector_group", errors="ignore")
    converter = PandaPowerConverter(system_frequency=frequency_hz)
    with capture_logs(), warnings.catch_warnings(action="ignore"):
        converted, _ = converter.load_input_data(network, make_extra_info=False)
    components = {
        kind: converted.get(ComponentType(kind), initialize_array(DatasetType.input, ComponentType(kind), 0))
        for kind in KINDS
    }
    names, numbers = {}, {}
    for (table, _), ids in converter.idx.items():
        for number, element in ids.items():
            numbers[int(element)] = int(number)
            name = network[table].at[number, "name"]
            if not pd.isna(name):
                names[int(element)] = str(name)
    node_of = converter.idx["bus", None]
    coordinates = {
        int(node_of[bus]): tuple(json.loads(geo)["coordinates"]) for bus, geo in tables["bus"]["geo"].dropna().items()
    }
    loads = _units(tables["load"], node_of, shapes, "_pload", "_qload")
    generators = _units(tables["sgen"], node_of, shapes, "", "")
    return RawGrid(components, names, numbers, coordinates, loads, generators, shapes, ())


def _units(table, node_of, shapes, p, q) -> Units:
    def shape(suffix):
        return np.array([shapes.names.index(name + suffix) for name in table["profile"]], np.intp)

    return Units(
        node_of[table["bus"]].to_numpy(np.intp),
        table["p_mw"].to_numpy(float) * 1e3,
        table["q_mvar"].to_numpy(float) * 1e3,
        table["sn_mva"].to_numpy(float) * 1e3,
        shape(p),
        shape(q),
    )
