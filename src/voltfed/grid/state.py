"""The solved state of the grid at one step."""

from typing import NamedTuple

import numpy as np

from voltfed.arrays import Floats

NOTHING = np.empty(0)


class Output(NamedTuple):
    """What the DERs give in one step, with an entry for each. Positive powers are injections."""

    q_kvar: Floats
    p_kw: Floats
    p_available_kw: Floats
    """What each would give without control."""
    q_limit_kvar: Floats
    curtailed_kw: Floats
    """What control took off that. The power that a disconnected DER loses is not counted."""


class State(NamedTuple):
    """A voltage per node, the fields of `Output`, and the rest of the plant's solution."""

    voltage_pu: Floats
    q_kvar: Floats
    p_kw: Floats
    p_available_kw: Floats
    q_limit_kvar: Floats
    curtailed_kw: Floats
    losses_kw: float
    flow: Floats = NOTHING
    """Pairs of a real and an imaginary part: for each node, the power towards the slack in the branch above
    it, over its voltage, as a share of `Grid.branch_rating_kva`. Its size is that branch's loading. Each of
    `Grid.ties` follows, with the power that leaves its first node."""
    vuf_percent: Floats = NOTHING
    """By phase, one number: the highest voltage unbalance factor of any bus with three phases."""
    positions: Floats = NOTHING
    """The tap of each of `Grid.regulators`, then the closed steps of each of `Grid.capacitors`."""
    tripped_kw: Floats = NOTHING
    """With `ders.trip`, one number: the power that DERs hold back because they tripped."""
    p_lowest_kw: Floats = NOTHING
    p_highest_kw: Floats = NOTHING
    """With batteries or chargers, the range of active power that each DER offered."""
    device_state: Floats = NOTHING
    """At the step's end, the kWh in each battery, and then the kWh that each charger's cars left without."""
    data_age_s: Floats = NOTHING
    """The mean and the largest age of the data behind the setpoints that apply."""
    signals: Floats = NOTHING
    """Each recorded signal in turn, at the nodes that have an agent."""
