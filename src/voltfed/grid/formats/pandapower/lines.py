"""pandapower's lines, bus switches and impedances, as power-grid-model's branches."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from voltfed.arrays import Floats
from voltfed.grid.formats.pandapower.elements import Elements
from voltfed.grid.formats.pandapower.tables import column, in_service, refuse
from voltfed.grid.formats.raw import PLANT_HZ, Rating, Remainder

_ALPHA_PER_KELVIN = 4e-3
"""What pandapower assumes for a table without the column `alpha`."""
_TRACE_NF_PER_KM = 1e-6


def convert_lines(elements: Elements, frequency_hz: float) -> NDArray[Any]:
    lines = elements.tables["line"]
    values = partial(column, "line", lines)
    length_km, parallel = values("length_km", np.nan), values("parallel", 1.0)
    attributes = elements.between("line", lines, "from_bus", "to_bus")
    for sequence, mark in (("1", ""), ("0", "0")):
        g_us_per_km = values(f"g{mark}_us_per_km", 0.0)
        c_nf_per_km = values(f"c{mark}_nf_per_km", 0.0) * frequency_hz / PLANT_HZ
        # Conductance is stated as a share of the capacitance, so it needs a trace of that.
        c_nf_per_km[(c_nf_per_km == 0) & (g_us_per_km != 0)] = _TRACE_NF_PER_KM
        b_us_per_km = c_nf_per_km * (2 * np.pi * PLANT_HZ * 1e-3)
        attributes |= {
            f"r{sequence}": values(f"r{mark}_ohm_per_km", np.nan) * (length_km / parallel),
            f"x{sequence}": values(f"x{mark}_ohm_per_km", np.nan) * (length_km / parallel),
            f"c{sequence}": c_nf_per_km * length_km * parallel * 1e-9,
            f"tan{sequence}": g_us_per_km / np.where(b_us_per_km == 0, 1.0, b_us_per_km),
        }
    rating_a = values("max_i_ka", np.nan) * 1e3 * values("df", 1.0) * parallel
    array = elements.new("line", "line", lines, i_n=rating_a, **attributes)
    if elements.options.consider_line_temperature:
        array["r1"] *= _heating(lines)
    return array


def _heating(lines: pd.DataFrame) -> Floats:
    """The factor on each line's resistance, which is stated for 20 °C."""
    celsius = column("line", lines, "temperature_degree_celsius", np.nan)
    missing = np.isnan(celsius) & in_service("line", lines)
    refuse("line", lines, missing, "consider_line_temperature needs temperature_degree_celsius")
    alpha = column("line", lines, "alpha", 0.0 if "alpha" in lines else _ALPHA_PER_KELVIN)
    return 1 + alpha * np.nan_to_num(celsius - 20)


def convert_bus_switches(elements: Elements) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return links, and lines for the switches that have an impedance."""
    switches = elements.tables["switch"]
    switches = switches[(switches["et"] == "b").to_numpy()]
    z_ohm = column("switch", switches, "z_ohm", 0.0)
    ideal, resistive = switches[z_ohm <= 0], switches[z_ohm > 0]
    links = elements.new("link", "switch", ideal, **elements.between("switch", ideal, "bus", "element"))
    rx_ratio = float(elements.options.switch_rx_ratio)
    x_ohm = z_ohm[z_ohm > 0] / math.hypot(1, rx_ratio)
    attributes = elements.between("switch", resistive, "bus", "element")
    attributes |= {"r1": rx_ratio * x_ohm, "x1": x_ohm, "r0": rx_ratio * x_ohm, "x0": x_ohm}
    attributes |= dict.fromkeys(("c1", "tan1", "c0", "tan0"), 0.0)
    rating_a = 1e3 * column("switch", resistive, "in_ka", np.nan)
    return links, elements.new("line", "switch", resistive, i_n=rating_a, **attributes)


def convert_impedances(elements: Elements) -> NDArray[Any]:
    """Per-unit branches, which may join two voltage levels."""
    table = elements.tables["impedance"]
    values = partial(column, "impedance", table)
    for there, back in (("rft_pu", "rtf_pu"), ("xft_pu", "xtf_pu")):
        differs = ~np.isclose(values(there, 0.0), values(back, 0.0), rtol=1e-9, atol=0)
        refuse("impedance", table, differs & in_service("impedance", table), f"{there} must equal {back}")
    base_ohm = elements.kv_at(table["to_bus"]) ** 2 / values("sn_mva", np.nan)
    array = elements.new(
        "generic_branch",
        "impedance",
        table,
        **elements.between("impedance", table, "from_bus", "to_bus"),
        r1=values("rft_pu", np.nan) * base_ohm,
        x1=values("xft_pu", np.nan) * base_ohm,
        g1=0.0,
        b1=0.0,
        k=1.0,
        theta=0.0,
        sn=values("sn_mva", np.nan) * 1e6,
    )
    ends = [(values(f"g{end}_pu", 0.0) + 1j * values(f"b{end}_pu", 0.0)) / base_ohm for end in "ft"]
    for element, first, second in zip(array["id"].tolist(), *ends, strict=True):
        elements.remainders[element] = Remainder((complex(first), complex(second)))
        elements.ratings[element] = Rating()  # Its sn_mva is only a base.
    return array
