"""The solved state of the grid at one step."""

from typing import NamedTuple

from voltfed.arrays import Floats


class State(NamedTuple):
    """An entry per bus. Powers are those of the DERs, and positive when injected."""

    voltage_pu: Floats
    q_kvar: Floats
    p_kw: Floats
    p_available_kw: Floats
    q_limit_kvar: Floats
    losses_kw: float
