"""pandapower's two-winding transformers. Taps are fixed, so they become part of the rated voltages."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from power_grid_model import WindingType

from voltfed.arrays import Floats
from voltfed.errors import listing
from voltfed.grid.formats.pandapower.elements import Elements
from voltfed.grid.formats.pandapower.tables import (
    characteristic,
    column,
    in_service,
    is_one_of,
    labels,
    refuse,
)
from voltfed.grid.formats.raw import Rating, Remainder

_SAME_AS_PI_PU = 5e-6
"""A T circuit whose voltage at rated load is this close to the pi circuit's is solved as that."""


def convert_transformers(elements: Elements) -> NDArray[Any]:
    units = elements.tables["trafo"]
    values = partial(column, "trafo", units)
    splined = (values("tap_dependent_impedance", 0.0) != 0) & in_service("trafo", units)
    refuse("trafo", units, splined, "tap_dependent_impedance must become a tap_dependency_table")
    tabulated = partial(characteristic, elements.tables, "trafo", "tap_dependency_table", "tap_pos")
    hv_factor, lv_factor, shift_degree = _taps(elements, tabulated("voltage_ratio"), tabulated("angle_deg"))
    shift_degree = (shift_degree + values("shift_degree", 0.0)) * bool(
        elements.options.calculate_voltage_angles
    )
    hours = np.round(shift_degree / 30)
    vk_percent, vkr_percent = (
        np.where(np.isnan(listed := tabulated(name)), values(name, np.nan), listed)
        for name in ("vk_percent", "vkr_percent")
    )
    refuse(
        "trafo", units, (vkr_percent < 0) | (vkr_percent > vk_percent), "vkr_percent is not in 0..vk_percent"
    )
    # power-grid-model wants uk below 1, but converters give a transformer with no rating 99,999 MVA and
    # a vk_percent to match. The same impedance is then stated on a smaller base.
    rebased = np.where(vk_percent < 100, 1.0, 10 / vk_percent)
    vk_percent, vkr_percent = rebased * vk_percent, rebased * vkr_percent
    sn_mva, parallel = rebased * values("sn_mva", np.nan), values("parallel", 1.0)
    array = elements.new(
        "transformer",
        "trafo",
        units,
        **elements.between("trafo", units, "hv_bus", "lv_bus"),
        u1=values("vn_hv_kv", np.nan) * hv_factor * 1e3,
        u2=values("vn_lv_kv", np.nan) * lv_factor * 1e3,
        sn=sn_mva * parallel * 1e6,
        uk=vk_percent * 1e-2,
        pk=vkr_percent * sn_mva * parallel * 1e4,
        p0=values("pfe_kw", np.nan) * parallel * 1e3,
        clock=hours % 12,
        # A balanced power flow needs no vector group, only windings that fit the clock.
        winding_from=np.where(hours % 2, WindingType.delta, WindingType.wye_n),
        winding_to=WindingType.wye_n,
        **dict.fromkeys(("tap_side", "tap_pos", "tap_nom", "tap_min", "tap_max", "tap_size"), 0),
    )
    array["i0"] = np.maximum(np.abs(values("i0_percent", np.nan)) * 1e-2 / rebased, array["p0"] / array["sn"])
    ends = _as_t_circuit(array, units) if elements.options.trafo_model == "t" else np.zeros((len(units), 2))
    for element, (first, second), degrees in zip(
        array["id"].tolist(), ends.tolist(), (shift_degree - 30 * hours).tolist(), strict=True
    ):
        elements.remainders[element] = Remainder((first, second), degrees)
    elements.ratings |= zip(array["id"].tolist(), _ratings(elements), strict=True)
    return array


def _ratings(elements: Elements) -> list[Rating]:
    """pandapower compares currents with those at the nameplate's voltages, whatever the tap."""
    units, by_power = elements.tables["trafo"], elements.options.trafo_loading == "power"
    values = partial(column, "trafo", units)
    rated_kva = 1e3 * values("sn_mva", np.nan) * values("parallel", 1.0) * values("df", 1.0)
    high_a, low_a = (
        rated_kva
        / np.sqrt(3)
        / (elements.kv_at(units[f"{side}_bus"]) if by_power else values(f"vn_{side}_kv", 0))
        for side in ("hv", "lv")
    )
    return [Rating(amperes, by_power) for amperes in zip(high_a.tolist(), low_a.tolist(), strict=True)]


def _taps(elements: Elements, listed_ratio: Floats, listed_degree: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the factors on the high and the low rated voltage, and the phase shift in degrees."""
    units = elements.tables["trafo"]
    values = partial(column, "trafo", units)
    factors, shift_degree = {"hv": np.ones(len(units)), "lv": np.ones(len(units))}, np.zeros(len(units))
    for tap in ("tap", "tap2"):
        moved = np.nan_to_num(values(f"{tap}_pos", np.nan) - values(f"{tap}_neutral", np.nan))
        step = moved * values(f"{tap}_step_percent", 0.0) / 100
        step_degree = values(f"{tap}_step_degree", 0.0)
        in_series = is_one_of(units, f"{tap}_changer_type", "Ratio", "Symmetrical")
        ideal = is_one_of(units, f"{tap}_changer_type", "Ideal")
        listed = ~np.isnan(listed_ratio) & (tap == "tap")
        phasor = np.where(in_series, 1 + step * np.exp(1j * np.radians(step_degree)), 1.0)
        chord_degree = 2 * np.degrees(np.arcsin(np.clip(step / 2, -1, 1)))
        ideal_degree = np.where(step_degree != 0, moved * step_degree, chord_degree)
        ratio = np.where(listed, listed_ratio, np.abs(phasor))
        degree = np.select([listed, ideal], [listed_degree, ideal_degree], np.degrees(np.angle(phasor)))
        for side, sign in (("hv", 1), ("lv", -1)):
            on_side = is_one_of(units, f"{tap}_side", side)
            factors[side] *= np.where(on_side, ratio, 1.0)
            shift_degree += sign * on_side * degree
        applies = (in_series | ideal | listed) & is_one_of(units, f"{tap}_side", "hv", "lv")
        if idle := labels("trafo", units[(step != 0) & ~applies]):
            elements.notes.append(
                f"As in pandapower, {tap}_pos has no effect without a {tap}_changer_type and a {tap}_side: "
                f"{listing(idle)}."
            )
    return factors["hv"], factors["lv"], shift_degree


def _as_t_circuit(array: NDArray[Any], units: pd.DataFrame) -> NDArray[np.complex128]:
    """pandapower puts the magnetising branch between the two leakages, power-grid-model half at each end.

    By the star-delta transform, correct the series impedance in place. Return what each end's admittance
    then lacks, in siemens on the low side.
    """
    r_pu, g_pu = array["pk"] / array["sn"], array["p0"] / array["sn"]
    x_pu = np.sqrt(np.maximum(array["uk"] ** 2 - r_pu**2, 0.0))
    y_pu = g_pu - 1j * np.sqrt(np.maximum(array["i0"] ** 2 - g_pu**2, 0.0))
    high_pu = r_pu * column("trafo", units, "leakage_resistance_ratio_hv", 0.5)
    high_pu = high_pu + 1j * x_pu * column("trafo", units, "leakage_reactance_ratio_hv", 0.5)
    low_pu = r_pu + 1j * x_pu - high_pu
    added_pu = high_pu * low_pu * y_pu
    series_pu = high_pu + low_pu + added_pu
    differs = np.abs(added_pu) + np.abs((high_pu - low_pu) * y_pu) / 2 > _SAME_AS_PI_PU
    array["uk"][differs] = np.abs(series_pu)[differs]
    array["pk"][differs] = (np.maximum(series_pu.real, 0.0) * array["sn"])[differs]
    lacking_pu = y_pu * (np.array([low_pu, high_pu]) / series_pu - 0.5) * differs
    siemens: NDArray[np.complex128] = (lacking_pu * array["sn"] / array["u2"] ** 2).T
    return siemens
