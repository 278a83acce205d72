"""Nested online feedback optimisation: Algorithm 1 of Zhan et al. (2025), DOI 10.1109/TPWRS.2025.3585607.

An iteration takes a gradient step scaled by X⁻¹, which needs only the neighbours' q:

    q̇ = q − α(X⁻¹Cq + λ − μ + r_p·q)

and projects q̇ onto the inverters' limits in the norm of X, by T steps from u = q:

    u ← clip(u − α_u·X(u − q̇))

Each product with X is one sweep: sums ξ of u − q̇ travel up the feeder, and sums ζ of x·ξ back down.

By phase, X is not symmetric and has no sparse inverse. The same sweeps then give M(u − q) + α(Cq + Xᵀd) in
place of X(u − q̇), where M is X without the coupling between phases. On a balanced grid the two are equal.
"""

from .agent import DOWN, UP, InnerLoop, NestedAgent, Q
from .controller import Nested
from .modes import DeadlineAgent, WaitingAgent

__all__ = ["DOWN", "UP", "DeadlineAgent", "InnerLoop", "Nested", "NestedAgent", "Q", "WaitingAgent"]
