"""The control problem as a controller sees it: what its gains are derived from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from voltfed.arrays import Complexes, Floats, Indices, Mask
from voltfed.control import limits
from voltfed.control.actuator import Drive
from voltfed.control.branch_price import BranchPriceGains
from voltfed.control.channel import Channel
from voltfed.control.model import Model
from voltfed.control.phasors import IDENTITY, Block, Branch
from voltfed.control.sensitivity import BalancedSensitivity, PhaseSensitivity, SharedBusSensitivity
from voltfed.grid.tree import Tree, largest_eigenvalue
from voltfed.scenario.controller import ControllerSettings

# Under joint control, a bus curtails once every inverter with a quarter of its leverage is saturated.
_CURTAILMENT_ONSET_RATINGS = 4.0
# Less than this in a branch's transfer is rounding, or a line's capacitance.
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class Problem:
    """Vectors over nodes are indexed by `site.nodes`, and vectors over DERs by `der.index`.

    On a balanced grid both are `site.index`, the place in `tree`, whose entry 0 is the slack. Batteries
    and chargers follow at the end of vectors over DERs.

    Examples
    --------
    >>> from voltfed import Agent, Bench
    >>> problem = Bench(Agent, {"a": None, "b": "a"}).controller.problem
    >>> (problem.x @ np.array([0.0, 0.0, -10.0]))[1:].round(6).tolist()  # From kvar to pu.
    [-0.001, -0.002]
    """

    settings: ControllerSettings
    model: Model
    v_min_pu: float
    v_max_pu: float
    """The limits to regulate to, with the margin taken off."""
    max_loading: float | None = None
    min_power_factor: float | None = None

    @property
    def tree(self) -> Tree:
        return self.model.tree

    @property
    def names(self) -> tuple[str, ...]:
        return self.model.names

    @property
    def by_phase(self) -> bool:
        return self.model.phasing is not None

    @property
    def power(self) -> str:
        return self.settings.power

    @property
    def curtail_weight(self) -> float | None:
        return self.settings.curtail_weight if self.power == "joint" else None

    @property
    def objective(self) -> str:
        return self.settings.objective

    @property
    def rating_kva(self) -> Floats:
        return self.model.rating_kva

    @property
    def cost(self) -> Floats:
        return self.model.cost

    @cached_property
    def has_der(self) -> Mask:
        return self.rating_kva > 0

    @cached_property
    def weight(self) -> Floats:
        """Each DER's w in the cost ½c(q² + w·curtailed²). It is 1 without a `curtail_weight`."""
        if not self.curtail_weight:
            return np.ones(len(self.cost))
        return np.where(self.model.weight > 0, self.model.weight, self.curtail_weight)

    @cached_property
    def response(self) -> Floats:
        """For gains: how far each DER moves for a price, where `leverage` gives the price. For PV, 1/c."""
        response: Floats = self.has_der / self.cost
        own, entries = self.model.weight > 0, self.model.der_entry
        if weight := self.curtail_weight:
            tree = self.tree
            r, x = (tree.path_sums(one)[entries[own]] ** 2 for one in (tree.r_pu_per_kw, tree.x_pu_per_kvar))
            response[own] *= (x * self.model.has_reactive[own] + r / self.weight[own]) / (x + r / weight)
        return response

    @cached_property
    def largest_cost(self) -> float:
        return float(self.cost[self.has_der].max())

    @cached_property
    def node_entry(self) -> Indices:
        """For each node, its bus's place in the tree."""
        return np.repeat(np.arange(len(self.tree)), self.model.phase_count)

    @cached_property
    def x(self) -> BalancedSensitivity | PhaseSensitivity:
        """`x @ q_kvar` is the change of the voltages in pu, and `x.T @ duals` the gradient."""
        return self._sensitivity(self.tree.x_pu_per_kvar, -1j)

    @cached_property
    def r(self) -> BalancedSensitivity | PhaseSensitivity:
        return self._sensitivity(self.tree.r_pu_per_kw, 1)

    @property
    def sensitivity(self) -> BalancedSensitivity | PhaseSensitivity:
        """X, or R under active-power control. What follows calls it X either way."""
        return self.r if self.power == "active" else self.x

    @cached_property
    def leverage(self) -> BalancedSensitivity | PhaseSensitivity:
        """For gains. With a weight on curtailment, its entries have the size of [X, R/√w]."""
        x, weight = self.sensitivity, self.curtail_weight
        if not weight:
            return x
        if isinstance(x, PhaseSensitivity):
            return replace(x, imaginary_weight=1 / weight)
        return replace(x, branch=np.hypot(x.branch, self.tree.r_pu_per_kw / np.sqrt(weight)))

    @cached_property
    def lambda_max(self) -> float:
        """The largest eigenvalue of X among the DERs; by phase, without the coupling between phases."""
        ders = self.has_der.astype(float)
        return largest_eigenvalue(lambda q: ders * self.sensitivity.between_ders(q), self._start)

    @cached_property
    def loop_gain(self) -> float:
        """‖X‖², the largest eigenvalue of the map from duals to voltages at unit cost."""
        ders, x, weight = self.has_der.astype(float), self.sensitivity, self.curtail_weight

        def voltages(duals: Floats) -> Floats:
            moved: Floats = x @ (ders * (x.T @ duals))
            if weight:
                moved += self.r @ (ders * (weight / self.weight) * (self.r.T @ duals)) / weight
            return moved

        return largest_eigenvalue(voltages, ders if self.model.has_one_der_per_bus else x @ self._start)

    @cached_property
    def limits_in_step(self) -> float:
        """How much stronger the loop is with every limit binding than with the most telling one alone."""
        alone = self.sensitivity.entrywise(lambda size, _: size**2) @ self.has_der.astype(float)
        return self.loop_gain / float(alone.max())

    @cached_property
    def inverse_lambda_max(self) -> float:
        """The largest eigenvalue of a balanced X⁻¹, whose eigenvector changes sign at every hop."""
        assert isinstance(self.sensitivity, BalancedSensitivity)
        return largest_eigenvalue(self.sensitivity.solve, np.where(self.tree.depth % 2, -1.0, 1.0))

    @cached_property
    def drive(self) -> Drive:
        r, x = (
            self.tree.path_sums(branch)[1:] for branch in (self.tree.r_pu_per_kw, self.tree.x_pu_per_kvar)
        )
        onset_kvar = _CURTAILMENT_ONSET_RATINGS * float(self.rating_kva.max())
        return Drive(
            self.power,
            onset_kvar,
            float(np.median(r / x)),
            self.curtail_weight or 0.0,
            self.min_power_factor or 0.0,
        )

    @cached_property
    def dual_channel(self) -> Channel:
        """For sums of duals, which only a transformer that shifts phases makes complex."""
        phasing = self.model.phasing
        shifts = phasing is not None and bool(np.abs(phasing.transfer.imag).max() > _NEGLIGIBLE)
        return Channel(self.model.phase_count, shifts)

    @cached_property
    def price_channel(self) -> Channel:
        """For prices and powers, which joint control and DERs between two phases make complex too."""
        is_complex = self.dual_channel.is_complex or bool(
            self.model.der_share.imag.any() or self.curtail_weight
        )
        return Channel(self.model.phase_count, is_complex)

    def branch(self, index: int) -> Branch:
        """The branch above this place in the tree, for X."""
        x = self.sensitivity
        if isinstance(x, BalancedSensitivity):
            # Only joint control reads the imaginary part, which is then that of -j(r + jx).
            own = Block([[complex(x.branch[index], -self.r.branch[index].real)]])
            path = Block([[complex(x.diagonal[index], -self.r.diagonal[index])]])
            return Branch(own, path, own, IDENTITY, IDENTITY)
        matrices = (x.branch[index].T, x.path[index].T, x.same_phase.branch[index])
        own, path, same_phase = (Block(matrix.tolist()) for matrix in matrices)
        transfer: Complexes = x.transfer[index]
        if np.abs(transfer - np.eye(3))[self.model.phases_at(index)].max() < _NEGLIGIBLE:
            return Branch(own, path, same_phase, IDENTITY, IDENTITY)
        return Branch(own, path, same_phase, Block(transfer.T.tolist()), Block(transfer.conj().tolist()))

    @property
    def has_dual_bounds(self) -> bool:
        """Whether limits may conflict, so that duals stop at `dual_bound`."""
        return bool(self.curtail_weight or self.max_loading)

    @cached_property
    def dual_bound(self) -> Floats:
        return limits.dual_bound(self) if self.has_dual_bounds else np.full(len(self.node_entry), np.inf)

    def saturating_dual(self, request: Floats) -> Floats:
        return limits.saturating_dual(self, request)

    @cached_property
    def branch_price_gains(self) -> list[BranchPriceGains | None]:
        return limits.branch_price_gains(self)

    @property
    def sweep_hops(self) -> int:
        """Hops from the deepest agent up to the head of its feeder and back."""
        return 2 * (int(self.tree.depth.max()) - 1)

    @cached_property
    def _start(self) -> Floats:
        """By phase the stiffest mode opposes the phases, so equal powers would never find it."""
        return self.has_der * (1 + self.by_phase * self.model.der_share[:, 0].real)

    def _sensitivity(self, balanced: Floats, turn: complex) -> BalancedSensitivity | PhaseSensitivity:
        phasing = self.model.phasing
        if self.model.has_one_der_per_bus:
            return BalancedSensitivity(self.tree, balanced)
        if phasing is None:
            return SharedBusSensitivity(self.tree, balanced, self.model.der_entry)
        return PhaseSensitivity(self.model, turn * phasing.impedance, phasing.transfer)
