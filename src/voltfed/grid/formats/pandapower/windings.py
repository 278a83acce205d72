"""The zero sequence of pandapower's transformers, which matters only by phase."""

import re
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from power_grid_model import WindingType

from voltfed.errors import listing
from voltfed.grid.assembly.sequences import ZIGZAG_SHARE
from voltfed.grid.formats.pandapower.elements import Elements
from voltfed.grid.formats.pandapower.tables import column, in_service, labels, refuse

_EARTHED = ("dyn", "ynyn", "yzn", "dzn")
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

    def impedance_pu(size: Any, real: Any) -> Any:
        return real + 1j * np.sqrt(np.maximum(size**2 - real**2, 0.0))

    series_pu = impedance_pu(array["uk"], array["pk"] / array["sn"])
    vk0, vkr0 = values("vk0_percent", 0.0) / 100, values("vkr0_percent", 0.0) / 100
    zero_pu = np.where(vk0 > 0, impedance_pu(vk0, np.where(vkr0 > 0, vkr0, series_pu.real)), series_pu)
    earthing_ohm = (
        (zero_pu - np.where(zigzag, ZIGZAG_SHARE, 1.0) * series_pu) * array["u2"] ** 2 / array["sn"] / 3
    )
    array["r_grounding_to"], array["x_grounding_to"] = earthing_ohm.real, earthing_ohm.imag
    remarks = {
        "Without a vector_group, taken as Dyn": groups == "",
        "Without vk0_percent, the zero sequence has the impedance of the positive": earthed & (vk0 <= 0),
    }
    for remark, chosen in remarks.items():
        if found := labels("trafo", units[chosen & on]):
            elements.notes.append(f"{remark}: {listing(found)}.")
