"""Convert pandapower's tables. power-grid-model-io does the network, once its blind spots are covered."""

import json
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from power_grid_model_io.converters import PandaPowerConverter
from structlog.testing import capture_logs

from voltfed.errors import InputError, listing
from voltfed.grid.importers.pandapower_tables import NETWORK, Tables, column, complete, in_service, labels
from voltfed.grid.importers.pandapower_units import read_shapes, read_units
from voltfed.grid.importers.raw import RawGrid, network_of
from voltfed.grid.model import Components

PLANT_HZ = 50.0


class _Network(dict[str, pd.DataFrame]):
    """The converter asks for every table it knows."""

    def __missing__(self, table: str) -> pd.DataFrame:
        return pd.DataFrame()


def from_pandapower(tables: Tables, frequency_hz: float, profiles: Tables) -> RawGrid:
    """`profiles` are SimBench's, or empty."""
    tables, notes = complete(tables)
    network = _Network({name: tables[name].copy() for name in NETWORK})
    _prepare_lines(network["line"], frequency_hz)
    notes += _prepare_transformers(network["trafo"])
    notes += _prepare_switches(network)
    _prepare_shunts(network["shunt"], network["bus"])

    converter = PandaPowerConverter(system_frequency=PLANT_HZ)
    # What it logs and warns of is zero-sequence data, which a balanced power flow does not use.
    with capture_logs(), warnings.catch_warnings(action="ignore"):
        converted, _ = converter.load_input_data(network, make_extra_info=False)
    components = network_of(converted)
    # The converter leaves these uninitialised for lines without capacitance.
    components["line"]["tan1"][components["line"]["c1"] == 0] = 0.0
    components["line"]["tan0"] = 0.0

    node_of = converter.idx["bus", None]
    _disconnect(components, node_of[~in_service(tables["bus"])].tolist())
    names: dict[int, str] = {}
    numbers: dict[int, int] = {}
    for (table, _), ids in converter.idx.items():
        numbers |= dict(zip(ids.tolist(), ids.index.tolist(), strict=True))
        if "name" in network[table]:
            given = network[table]["name"][ids.index].dropna().astype(str).str.strip()
            names |= {int(ids[i]): name for i, name in zip(given.index, given, strict=True) if name}
    coordinates = {int(node_of[bus]): point for bus, point in _coordinates(tables)}
    shapes = read_shapes(profiles)
    loads, generators, unit_notes = read_units(tables, node_of, shapes)
    return RawGrid(components, names, numbers, coordinates, loads, generators, shapes, (*notes, *unit_notes))


def _prepare_lines(lines: pd.DataFrame, frequency_hz: float) -> None:
    c_nf_per_km = column(lines, "c_nf_per_km", 0.0) * frequency_hz / PLANT_HZ
    # Conductance is converted as a share of the capacitance, so it needs a trace of that.
    leaks = column(lines, "g_us_per_km", 0.0) > 0
    lines["c_nf_per_km"] = np.where(leaks, np.maximum(c_nf_per_km, 1e-6), c_nf_per_km)


def _prepare_transformers(units: pd.DataFrame) -> list[str]:
    """Fold each tap into the rated voltage where pandapower applies it, and hide it from the converter."""
    moved = np.nan_to_num(column(units, "tap_pos", np.nan) - column(units, "tap_neutral", np.nan))
    ratio = 1 + moved * column(units, "tap_step_percent", 0.0) / 100
    # Files from before pandapower 3 have no such column, and their taps always apply.
    changer = units.get("tap_changer_type", pd.Series("Ratio", units.index))
    applies = changer.isin(["Ratio", "Symmetrical"]).to_numpy()
    unmodelled = (
        (applies & (moved != 0) & (column(units, "tap_step_degree", 0.0) != 0))
        | (column(units, "tap_dependency_table", 0.0) + column(units, "tap_dependent_impedance", 0.0) > 0)
        | (column(units, "tap2_pos", 0.0) != column(units, "tap2_neutral", 0.0))
    )
    if refused := labels("trafo", units[unmodelled & in_service(units)]):
        raise InputError(
            f"phase-shifting, tabular and second tap changers are not modelled: {listing(refused)}."
        )
    for side in ("hv", "lv"):
        on_side = applies & units.get("tap_side", pd.Series(None, units.index)).isin([side]).to_numpy()
        units[f"vn_{side}_kv"] = column(units, f"vn_{side}_kv", np.nan) * np.where(on_side, ratio, 1.0)
    idle = labels("trafo", units[(ratio != 1) & changer.isna().to_numpy()])
    # A balanced power flow needs no vector group, and the converter fails on an empty one.
    units.drop(
        columns=[name for name in units if str(name).startswith(("tap", "vector_group"))], inplace=True
    )
    units[["tap_side", "tap_step_percent"]] = "hv", 0.0
    units[["tap_pos", "tap_neutral"]] = 0.0
    if not idle:
        return []
    return [f"As in pandapower, tap_pos has no effect without a tap_changer_type: {listing(idle)}."]


def _prepare_switches(network: _Network) -> list[str]:
    """Of several switches in one place, the converter must see one: an open one, if there is any."""
    switches = network["switch"].astype({"closed": bool})
    couples = (switches["et"] == "b").to_numpy()
    at_branches = switches[~couples].sort_values("closed").drop_duplicates(["et", "element", "bus"])
    network["switch"] = switches[couples | switches.index.isin(at_branches.index)]
    resistive = labels(
        "switch", switches[couples & switches["closed"] & (column(switches, "z_ohm", 0.0) > 0)]
    )
    return [f"The impedance of closed switches is taken as zero: {listing(resistive)}."] if resistive else []


def _prepare_shunts(shunts: pd.DataFrame, buses: pd.DataFrame) -> None:
    rated_kv = column(shunts, "vn_kv", np.nan)
    shunts["vn_kv"] = np.where(
        np.isnan(rated_kv), column(buses.loc[shunts["bus"]], "vn_kv", np.nan), rated_kv
    )


def _disconnect(components: Components, dead_nodes: list[int]) -> None:
    """Open everything at the buses that are out of service, which the converter overlooks."""
    for array in components.values():
        for end in ("", "from_", "to_"):
            if f"{end}node" in (array.dtype.names or ()):
                array[f"{end}status"][np.isin(array[f"{end}node"], dead_nodes)] = 0


def _coordinates(tables: Tables) -> Iterator[tuple[int, tuple[float, float]]]:
    """pandapower 2 keeps them in a table, pandapower 3 as GeoJSON. A bus without any is placed later."""
    buses = tables["bus"]
    if "bus_geodata" in tables:
        for bus, point in tables["bus_geodata"].reindex(buses.index).to_dict("index").items():
            yield int(str(bus)), (point["x"], point["y"])
    for bus, geo in buses.get("geo", pd.Series()).dropna().to_dict().items():
        try:
            x, y, *_ = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"]
            yield int(str(bus)), (float(x), float(y))
        except (ValueError, KeyError, TypeError):
            continue
