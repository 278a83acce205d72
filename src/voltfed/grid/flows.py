"""From the currents at the ends of branches to `State.flow`."""

from dataclasses import dataclass

import numpy as np

from voltfed.arrays import Complexes, Floats, Indices, Mask

# Gives a branch without current a direction.
_TRACE = 1e-100


@dataclass(frozen=True, eq=False)
class Ends:
    """The ends of a balanced grid's rated branches.

    As a share of its rating, the current into an end is own·u[bus] + mutual·u[other_bus], with u in pu.
    """

    node: Indices
    """The one that the branch feeds, ascending."""
    weight: Floats
    """The rated current of an end at that node, and 0 for the other end."""
    bus: Indices
    other_bus: Indices
    own: Complexes
    mutual: Complexes
    by_power: Mask
    """Where the rating limits the apparent power, and not the current."""


class Gauges:
    def __init__(self, node: Indices, weight: Floats, node_count: int) -> None:
        """`node` and `weight` have an entry per end, as in `Ends`."""
        self._rated, self._first = np.unique(node, return_index=True)
        self._weight, self._node_count = weight, node_count

    def flow(self, currents: Complexes, voltages: Complexes) -> Floats:
        """The size is that of the most loaded end, and the angle that of all the power leaving the node."""
        total = np.add.reduceat(currents * self._weight, self._first)
        power = voltages[self._rated] * total.conj() + _TRACE
        flow = np.zeros(self._node_count, np.complex128)
        flow[self._rated] = power * (np.maximum.reduceat(np.abs(currents), self._first) / np.abs(power))
        return flow.view(np.float64)
