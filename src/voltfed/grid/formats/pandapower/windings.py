"""The zero sequence of pandapower's transformers, which matters only by phase."""

import re
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from power_grid_model import WindingType

from voltfed.arrays import Complexes, Floats
from voltfed.errors import listing
from voltfed.grid.assembly.sequences import ZIGZAG_SHARE
from voltfed.grid.formats.pandapower.elements import Elements
from voltfed.grid.formats.pandapower.tables import column, in_service, labels, refuse

_EARTHED = ("dyn", "ynyn", "yzn", "dzn")
_ZIGZAG = ("yzn", "dzn")
_UNEARTHED = ("yy", "yd", "dy", "dd", "ynd", "yny", "yz", "dz")


def set_windings(elements: Elements, array: NDArray[Any]) -> None:
    """Choose windings that fit the clock, and an earthing impedance that makes up the stated vk0."""
    units = elements.tables["trafo"]
    values, on = partial(column, "trafo", units), in_service("trafo", units)
    stated = units.get("vector_group", [None] * len(units))
    groups = np.array(
        [re.sub(r"\d", "", one).strip().lower() if isinstance(one, str) else "" for one in stated], str
    )
    unknown = ~np.isin(groups, ["", *_EARTHED, *_UNEARTHED]) & on
    refuse("trafo", units, unknown, "grid.phases = 3 does not model the vector_group")
    earthed, odd = ~np.isin(groups, _UNEARTHED), array["clock"] % 2 == 1
    passes = (groups == "ynyn") & ~odd
    zigzag = earthed & ~odd & ~passes
    array["winding_from"] = np.select(
        [passes, odd & ~earthed], [WindingType.wye_n, WindingType.wye], WindingType.delta
    )
    array["winding_to"] = np.select(
        [zigzag, earthed], [WindingType.zigzag_n, WindingType.wye_n], WindingType.delta
    )

    base_ohm = array["u2"] ** 2 / array["sn"]
    series_ohm = _impedance(array["uk"], array["pk"] / array["sn"]) * base_ohm
    zero_ohm = _zero_sequence_ohm(elements, array, series_ohm, groups)
    earthing_ohm = (zero_ohm - np.where(zigzag, ZIGZAG_SHARE, 1.0) * series_ohm) / 3
    array["r_grounding_to"], array["x_grounding_to"] = earthing_ohm.real, earthing_ohm.imag
    remarks = {
        "As in runpp_3ph, rn_ohm and xn_ohm add to the zero sequence once, where a star point's impedance "
        "would add three times": earthed & ((values("rn_ohm", 0.0) != 0) | (values("xn_ohm", 0.0) != 0)),
        "Without a vector_group, taken as Dyn": groups == "",
        "Without vk0_percent, the zero sequence has the impedance of the positive": earthed
        & (values("vk0_percent", 0.0) == 0),
        "Unlike in runpp_3ph, a zigzag winding's zero sequence has no magnetising branch": np.isin(
            groups, _ZIGZAG
        ),
        "The zero sequence's magnetising branch is exact only next to the source": (groups == "ynyn")
        & (values("mag0_percent", 0.0) > 0)
        & ~units["hv_bus"].isin(elements.tables["ext_grid"]["bus"]).to_numpy(),
    }
    for remark, chosen in remarks.items():
        if found := labels("trafo", units[chosen & on]):
            elements.notes.append(f"{remark}: {listing(found)}.")
    sources = elements.tables["ext_grid"]
    if weak := labels("ext_grid", sources[column("ext_grid", sources, "s_sc_max_mva", np.inf) < np.inf]):
        elements.notes.append(
            f"Ideal in all sequences, whereas runpp_3ph uses s_sc_max_mva for two: {listing(weak)}."
        )


def _impedance(size: Floats, real: Floats) -> Complexes:
    return np.asarray(real + 1j * np.sqrt(np.maximum(size**2 - real**2, 0.0)), np.complex128)


def _zero_sequence_ohm(
    elements: Elements, array: NDArray[Any], series_ohm: Complexes, groups: NDArray[np.str_]
) -> Complexes:
    """As `runpp_3ph` has it, seen from the low side: leakage, star point and magnetising branch."""
    units = elements.tables["trafo"]
    values = partial(column, "trafo", units)
    for name in ("vk0_percent", "vkr0_percent", "mag0_percent", "rn_ohm"):
        refuse("trafo", units, (values(name, 0.0) < 0) & in_service("trafo", units), f"{name} is negative")
    percent_ohm = array["u2"] ** 2 / (1e8 * values("sn_mva", np.nan) * values("parallel", 1.0))
    size_ohm, real_ohm = (values(name, 0.0) * percent_ohm for name in ("vk0_percent", "vkr0_percent"))
    leakage_ohm = _impedance(
        np.where(size_ohm > 0, size_ohm, np.abs(series_ohm)),
        np.where(real_ohm > 0, real_ohm, series_ohm.real),
    )
    # pandapower earths a YNyn transformer through its high side's star point.
    referred = np.where(
        groups == "ynyn", elements.kv_at(units["lv_bus"]) / elements.kv_at(units["hv_bus"]), 1.0
    )
    # A star point carries three times the zero-sequence current, yet runpp_3ph counts its impedance once.
    star_ohm = (values("rn_ohm", 0.0) + 1j * values("xn_ohm", 0.0)) * referred**2
    total_ohm = leakage_ohm + star_ohm
    angle = np.arctan2(1, values("mag0_rx", 0.0))
    magnetising_ohm = values("mag0_percent", 0.0) / 100 * np.abs(leakage_ohm) * np.exp(1j * angle)
    is_t = (groups == "ynyn") | (~np.isin(groups, _ZIGZAG) & (elements.options.trafo_model == "t"))
    # In a T circuit the magnetising branch is in parallel with the high side's part of the impedance.
    high_ohm = values("si0_hv_partial", 0.0) * total_ohm * is_t * (magnetising_ohm != 0)
    saved_ohm = high_ohm**2 / np.where(high_ohm == 0, 1.0, high_ohm + magnetising_ohm)
    return np.asarray(total_ohm - saved_ohm, np.complex128)
