"""Whether DERs that follow a Q(V) curve behind a lag settle, by the linear model.

With every DER on the curve's steepest part, of slope K, each eigenvalue λ of K·X is a mode of its own.
A DER moves a share a of the way to the curve at each update, and sees the effect d updates late.
"""

import numpy as np

from voltfed.arrays import Complexes
from voltfed.control import Floats, Problem

_KRYLOV_STEPS = 20


def loop_gains(problem: Problem, ratings_per_pu: float) -> Complexes:
    """The outermost eigenvalues of K·X, by Arnoldi's method. By phase they are complex.

    SciPy's solver would do, but importing it takes a controller federate longer than this runs.
    """
    model = problem.model
    own_phases = np.abs(model.der_share) > 0

    def answer(q_kvar: Floats) -> Floats:
        change_pu = (problem.x @ q_kvar).reshape(-1, model.phase_count)[model.der_entry]
        answer_kvar: Floats = ratings_per_pu * model.rating_kva * change_pu.mean(axis=1, where=own_phases)
        return answer_kvar

    basis, images = np.empty((0, len(model.der))), []
    vector = problem.has_der * (1.5 + np.cos(np.arange(len(model.der)) ** 2))
    while len(basis) < _KRYLOV_STEPS and np.linalg.norm(vector) > 1e-9:
        basis = np.vstack([basis, vector / np.linalg.norm(vector)])
        images.append(answer(basis[-1]))
        vector = images[-1] - basis @ images[-1] @ basis
        vector -= basis @ vector @ basis  # Once more, against rounding.
    return np.linalg.eigvals(basis @ np.array(images).T).astype(np.complex128)


def settles_from_output(gains: Complexes, response: float) -> bool:
    """For a DER that moves on from its measured output: zᵈ⁺¹ = 1 − a(1 + λ), so delay does not matter."""
    return bool((np.abs(1 - response * (1 + gains)) < 1).all())


def settles_from_reference(gains: Complexes, response: float, late_updates: int) -> bool:
    """For a DER that filters its own reference: zᵈ(z − 1 + a) = −aλ, by Nyquist's criterion."""
    angle = np.geomspace(1e-7, np.pi, 2000)
    lag = np.exp(1j * angle) - 1 + response
    size_at_half_turn = np.interp(
        np.pi - np.abs(np.angle(gains)), late_updates * angle + np.angle(lag), np.abs(lag)
    )
    return bool((response * np.abs(gains) < size_at_half_turn).all())
