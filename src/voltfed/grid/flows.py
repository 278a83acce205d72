"""From a solution's currents and complex voltages to `State.flow` and `State.vuf_percent`."""

from dataclasses import dataclass

import numpy as np

from voltfed.arrays import Complexes, Floats, Indices, Mask
from voltfed.grid.phases import BALANCED_DIRECTIONS, Nodes
from voltfed.grid.state import NOTHING

# Gives a branch without current a direction.
_TRACE = 1e-100


@dataclass(frozen=True, eq=False)
class Ends:
    """The ends of a balanced grid's rated branches.

    As a share of its rating, the current into an end is own·u[bus] + mutual·u[other_bus], with u in pu.
    """

    node: Indices
    """Its branch's entry in `State.flow`, ascending: the node that the branch feeds, unless it is a tie."""
    weight: Floats
    """The rated current of an end at that entry's node, and 0 for the other end."""
    bus: Indices
    other_bus: Indices
    own: Complexes
    mutual: Complexes
    by_power: Mask
    """Where the rating limits the apparent power, and not the current."""


@dataclass(frozen=True, eq=False)
class PhaseEnds:
    """The same for each phase of a grid that power-grid-model solves by phase, and gives the powers of."""

    node: Indices
    weight: Floats
    at_node: Indices
    entry: Indices
    """Among the powers by side, branch and phase, with the branches in the order of `BRANCH_KINDS`."""
    rating_kva: Floats
    by_power: Mask


class Gauges:
    def __init__(self, entry: Indices, weight: Floats, flow_nodes: Indices) -> None:
        """`entry` and `weight` are given for each end, as in `Ends`."""
        self._rated, self._first = np.unique(entry, return_index=True)
        self._weight, self._count, self._at_node = weight, len(flow_nodes), flow_nodes[self._rated]

    def flow(self, currents: Complexes, voltages: Complexes) -> Floats:
        """The size is that of the most loaded end, and the angle that of all the power leaving the node."""
        if not len(currents):
            return NOTHING
        total = np.add.reduceat(currents * self._weight, self._first)
        power = voltages[self._at_node] * total.conj() + _TRACE
        flow = np.zeros(self._count, np.complex128)
        flow[self._rated] = power * (np.maximum.reduceat(np.abs(currents), self._first) / np.abs(power))
        return flow.view(np.float64)


class Unbalance:
    """The voltage unbalance factor: the negative sequence over the positive (IEC 61000-4-30)."""

    def __init__(self, nodes: Nodes, supplied: Mask | None = None) -> None:
        self._first = np.searchsorted(nodes.bus, np.flatnonzero(np.bincount(nodes.bus, supplied) == 3))

    def highest_percent(self, voltages: Complexes) -> Floats:
        if not len(self._first):
            return NOTHING
        a, b, c = (voltages[phase:][self._first] for phase in range(3))
        common, opposed = a - (b + c) / 2, (b - c) * (1j * BALANCED_DIRECTIONS[2].imag)
        ratio = np.abs(common - opposed) / np.abs(common + opposed)
        # A bus may have its phases in the other order.
        return np.array([100 * np.minimum(ratio, 1 / (ratio + _TRACE)).max()])
