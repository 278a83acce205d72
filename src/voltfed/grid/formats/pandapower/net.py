"""Convert a pandapower network so that it gives the voltages and losses of `runpp`.

power-grid-model-io's converter would not: it knows no options, characteristic tables, tap changer types,
impedances or buses out of service, and its versions differ in what they need.
"""

import json
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from voltfed.errors import InputError
from voltfed.grid.formats.pandapower.elements import Elements
from voltfed.grid.formats.pandapower.legacy import modernise
from voltfed.grid.formats.pandapower.lines import convert_bus_switches, convert_impedances, convert_lines
from voltfed.grid.formats.pandapower.options import Options
from voltfed.grid.formats.pandapower.tables import Tables, characteristic, column, complete
from voltfed.grid.formats.pandapower.transformers import convert_transformers
from voltfed.grid.formats.pandapower.units import read_shapes, read_shares, read_units
from voltfed.grid.formats.pandapower.windings import set_windings
from voltfed.grid.formats.raw import RawGrid, network_of
from voltfed.grid.model import IDEAL_SOURCE_VA


def from_pandapower(net: Mapping[str, Any], phases: int = 1) -> RawGrid:
    """`net` is a pandapower network, or a mapping with the same items. It is not changed."""
    frequency_hz = float(net.get("f_hz", 50))
    if not 0 < frequency_hz < np.inf:
        raise InputError(f"f_hz must be a positive number, not {frequency_hz}.")
    given = {
        name: table
        for name, table in net.items()
        if isinstance(table, pd.DataFrame) and not name.startswith(("res_", "_"))
    }
    tables, notes = complete(modernise(given, net.get("format_version", net.get("version"))))
    elements = Elements(tables, Options.of(net.get("user_pf_options") or {}))
    nodes = elements.new("node", "bus", tables["bus"], u_rated=elements.rated_kv * 1e3)
    lines = convert_lines(elements, frequency_hz)
    links, switch_lines = convert_bus_switches(elements)
    components = {
        "node": nodes,
        "source": _joined(*(_sources(elements, kind) for kind in ("ext_grid", "gen"))),
        "line": _joined(lines, switch_lines),
        "transformer": convert_transformers(elements),
        "generic_branch": convert_impedances(elements),
        "link": links,
        "shunt": _joined(_shunts(elements), _ward_shunts(elements)),
    }
    if phases > 1:
        set_windings(elements, components["transformer"])
    shapes = read_shapes(net.get("profiles", {}))
    loads, generators = read_units(elements, shapes, phases)
    shares = read_shares(elements, links, generators)
    return RawGrid(
        components=network_of(components),
        names=elements.names,
        numbers=elements.numbers,
        coordinates=dict(_coordinates(tables)),
        loads=loads,
        generators=generators,
        shapes=shapes,
        notes=(*notes, *elements.notes),
        kinds=elements.kinds,
        remainders=elements.remainders,
        ratings=elements.ratings,
        shares=shares and (shares, shares),
        contacts=tuple(elements.contacts),
        dead_nodes=elements.dead_nodes,
    )


def _joined(*arrays: NDArray[Any]) -> NDArray[Any]:
    """Without its own dtype, a joined array would lose the padding that power-grid-model expects."""
    return np.concatenate(arrays, dtype=arrays[0].dtype)


def _sources(elements: Elements, kind: str) -> NDArray[Any]:
    """A power flow takes them as ideal, whatever their short-circuit power. Only a slack `gen` is here."""
    rows = elements.tables[kind]
    return elements.new(
        "source",
        kind,
        rows,
        **elements.at_bus(kind, rows),
        u_ref=column(kind, rows, "vm_pu", 1.0),
        u_ref_angle=np.radians(column(kind, rows, "va_degree", 0.0))
        * bool(elements.options.calculate_voltage_angles),
        sk=IDEAL_SOURCE_VA,
    )


def _shunts(elements: Elements) -> NDArray[Any]:
    rows = elements.tables["shunt"]
    values = partial(column, "shunt", rows)
    rated_kv = values("vn_kv", np.nan)
    rated_kv = np.where(np.isnan(rated_kv), elements.kv_at(rows["bus"]), rated_kv)
    siemens = []
    for power in ("p_mw", "q_mvar"):
        listed = characteristic(elements.tables, "shunt", "step_dependency_table", "step", power)
        total = np.where(np.isnan(listed), values(power, np.nan) * values("step", 1.0), listed)
        siemens.append(total / (rated_kv * rated_kv))
    return elements.new(
        "shunt", "shunt", rows, **elements.at_bus("shunt", rows), g1=siemens[0], b1=-siemens[1]
    )


def _ward_shunts(elements: Elements) -> NDArray[Any]:
    rows = elements.tables["ward"]
    g, b = (
        column("ward", rows, name, 0.0) / elements.kv_at(rows["bus"]) ** 2 for name in ("pz_mw", "qz_mvar")
    )
    return elements.new("shunt", "ward", rows, **elements.at_bus("ward", rows), g1=g, b1=-b)


def _coordinates(tables: Tables) -> Iterator[tuple[int, tuple[float, float]]]:
    """pandapower 2 keeps them in a table, pandapower 3 as GeoJSON. A bus without any is placed later."""
    buses = tables["bus"]
    if {"x", "y"} <= set(tables.get("bus_geodata", ())):
        points = tables["bus_geodata"].reindex(buses.index)
        yield from enumerate(
            zip(*(column("bus", points, axis, np.nan).tolist() for axis in "xy"), strict=True)
        )
    for node, geo in enumerate(buses.get("geo", ())):
        try:
            while isinstance(geo, str):  # A workbook holds it encoded twice.
                geo = json.loads(geo)
            x, y, *_ = geo["coordinates"]
            yield node, (float(x), float(y))
        except (ValueError, KeyError, TypeError):
            continue
