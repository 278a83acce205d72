"""The control problem as its designer sees it: what default step sizes are derived from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from voltfed.arrays import Floats, Mask
from voltfed.control.actuator import Drive
from voltfed.grid.tree import Sensitivity, Tree, largest_eigenvalue
from voltfed.scenario.controller import ControllerSettings

# Under joint control, a bus curtails once every inverter with a quarter of its leverage is saturated.
_CURTAILMENT_ONSET_RATINGS = 4.0


@dataclass(frozen=True, eq=False)
class Problem:
    settings: ControllerSettings
    tree: Tree
    """The controllers' model of the grid, which may differ from the plant's."""
    rating_kva: Floats
    cost: Floats
    period_us: int
    """The longest time between an agent's measurements."""
    actuation_delay_us: int
    """The longest time that a setpoint takes to reach its inverter."""
    hop_us: int
    """How long a hop takes on the slowest link, on average."""
    slow_hop_us: int
    """A time that few hops exceed."""
    loss: float
    """The share of messages that the worst link loses."""
    reliable: bool
    """Whether every message is sure to arrive."""

    @cached_property
    def sensitivity(self) -> Sensitivity:
        """X, or R under active-power control."""
        active = self.settings.power == "active"
        return Sensitivity(self.tree, self.tree.r_pu_per_kw if active else self.tree.x_pu_per_kvar)

    @cached_property
    def has_der(self) -> Mask:
        return self.rating_kva > 0

    @cached_property
    def largest_cost(self) -> float:
        return float(self.cost[self.has_der].max())

    @cached_property
    def lambda_max(self) -> float:
        """The largest eigenvalue of X among the buses that have a DER."""
        ders = self.has_der.astype(float)
        return largest_eigenvalue(lambda q: ders * (self.sensitivity @ q), ders)

    @cached_property
    def loop_gain(self) -> float:
        """The largest eigenvalue of the map from duals to voltages at unit cost: λmax² if all have a DER."""
        ders, x = self.has_der.astype(float), self.sensitivity
        return largest_eigenvalue(lambda duals: x @ (ders * (x @ duals)), ders)

    @cached_property
    def inverse_lambda_max(self) -> float:
        """The largest eigenvalue of X⁻¹, whose eigenvector changes sign at every hop."""
        return largest_eigenvalue(self.sensitivity.solve, np.where(self.tree.depth % 2, -1.0, 1.0))

    @cached_property
    def drive(self) -> Drive:
        r_over_x = self.tree.path_sums(self.tree.r_pu_per_kw)[1:] / self.sensitivity.diagonal[1:]
        onset_kvar = _CURTAILMENT_ONSET_RATINGS * float(self.rating_kva.max())
        return Drive(self.settings.power, onset_kvar, float(np.median(r_over_x)))

    @property
    def sweep_hops(self) -> int:
        """Hops from the deepest bus up to the head of its feeder and back."""
        return 2 * (int(self.tree.depth.max()) - 1)
