"""The solved state of the grid at one step."""

from typing import NamedTuple

import numpy as np

from voltfed.arrays import Floats

NOTHING = np.empty(0)


class State(NamedTuple):
    """A voltage per node, and powers per DER, which are positive when injected."""

    voltage_pu: Floats
    q_kvar: Floats
    p_kw: Floats
    p_available_kw: Floats
    q_limit_kvar: Floats
    losses_kw: float
    flow: Floats = NOTHING
    """Pairs of a real and an imaginary part: for each node, the power towards the slack in the branch above
    it, over its voltage, as a share of `Grid.branch_rating_kva`. Its size is that branch's loading."""
    vuf_percent: Floats = NOTHING
    """By phase, one number: the highest voltage unbalance factor of any bus with three phases."""
    positions: Floats = NOTHING
    """The tap of each of `Grid.regulators`, then the closed steps of each of `Grid.capacitors`."""
    data_age_s: Floats = NOTHING
    """The mean and the largest age of the data behind the setpoints that apply."""
    signals: Floats = NOTHING
    """Each recorded signal in turn, at the nodes that have an agent."""
