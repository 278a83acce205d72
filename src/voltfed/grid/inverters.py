"""What the inverters make of their setpoints."""

import math
from typing import NamedTuple

import numpy as np

from voltfed.arrays import Floats, Mask


class Output(NamedTuple):
    """An entry per DER. Positive powers are injections."""

    q_kvar: Floats
    p_kw: Floats
    p_available_kw: Floats
    q_limit_kvar: Floats


def dispatch(
    rating_kva: Floats,
    min_power_factor: float | None,
    pv_kw: Floats,
    q_kvar: Floats,
    curtail_kw: Floats,
    reserved_kvar: Floats | None = None,
    reactive_first: Mask | None = None,
) -> Output:
    """Clip setpoints to this moment's limits: |q| ≤ sqrt(S² − p²) − reserved.

    Active power has priority, except where `reactive_first` lets it give way.
    """
    p_available_kw = np.minimum(np.maximum(pv_kw, 0.0), rating_kva)
    p_kw = np.maximum(p_available_kw - np.maximum(curtail_kw, 0.0), 0.0)
    if reactive_first is not None:
        wanted_kvar = np.abs(q_kvar) + (0.0 if reserved_kvar is None else reserved_kvar)
        room_kw = np.sqrt(np.maximum(rating_kva * rating_kva - wanted_kvar * wanted_kvar, 0.0))
        p_kw = np.where(reactive_first, np.minimum(p_kw, room_kw), p_kw)
    q_limit_kvar = np.sqrt(rating_kva * rating_kva - p_kw * p_kw)
    if reserved_kvar is not None:
        q_limit_kvar = np.maximum(q_limit_kvar - reserved_kvar, 0.0)
    if min_power_factor is not None:
        q_limit_kvar = np.minimum(q_limit_kvar, p_kw * math.tan(math.acos(min_power_factor)))
    return Output(
        np.minimum(np.maximum(q_kvar, -q_limit_kvar), q_limit_kvar), p_kw, p_available_kw, q_limit_kvar
    )
