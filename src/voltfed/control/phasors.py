"""A complex number per phase: what agents add up and pass on. A balanced grid uses the first alone."""

from collections.abc import Sequence
from typing import Final

Phasors = tuple[float, float, float, float, float, float]
"""The real parts of a, b and c, then their imaginary parts."""


def zero() -> Phasors:
    """Zero on every phase.

    Examples
    --------
    >>> zero()
    (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    """
    return (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


def phasors(values: Sequence[complex]) -> Phasors:
    """From up to three complex numbers."""
    a, b, c = [complex(value) for value in (*values, 0, 0, 0)][:3]
    return (a.real, b.real, c.real, a.imag, b.imag, c.imag)


def on_phase(phase: int, real: float, imaginary: float = 0.0) -> Phasors:
    """A number on phase 0, 1 or 2, and zero on the others.

    Examples
    --------
    >>> on_phase(1, 2.0, -1.0)
    (0.0, 2.0, 0.0, 0.0, -1.0, 0.0)
    """
    if phase == 0:
        return (real, 0.0, 0.0, imaginary, 0.0, 0.0)
    if phase == 1:
        return (0.0, real, 0.0, 0.0, imaginary, 0.0)
    return (0.0, 0.0, real, 0.0, 0.0, imaginary)


def real_part(x: Phasors, phase: int) -> float:
    """Re x on phase 0, 1 or 2.

    Examples
    --------
    >>> real_part(on_phase(1, 2.0, -1.0), 1)
    2.0
    """
    return x[0] if phase == 0 else x[1] if phase == 1 else x[2]


def imaginary_part(x: Phasors, phase: int) -> float:
    return x[3] if phase == 0 else x[4] if phase == 1 else x[5]


def add(x: Phasors, y: Phasors) -> Phasors:
    """x + y.

    Examples
    --------
    >>> add(on_phase(0, 1.0), on_phase(1, 2.0))[:3]
    (1.0, 2.0, 0.0)
    """
    return (x[0] + y[0], x[1] + y[1], x[2] + y[2], x[3] + y[3], x[4] + y[4], x[5] + y[5])


def subtract(x: Phasors, y: Phasors) -> Phasors:
    """x − y.

    Examples
    --------
    >>> subtract(on_phase(0, 1.0), on_phase(1, 2.0))[:3]
    (1.0, -2.0, 0.0)
    """
    return (x[0] - y[0], x[1] - y[1], x[2] - y[2], x[3] - y[3], x[4] - y[4], x[5] - y[5])


def scale(k: float, x: Phasors) -> Phasors:
    """k·x.

    Examples
    --------
    >>> scale(3.0, on_phase(0, 2.0))[:3]
    (6.0, 0.0, 0.0)
    """
    return (k * x[0], k * x[1], k * x[2], k * x[3], k * x[4], k * x[5])


def inner(x: Phasors, y: Phasors) -> float:
    """Re Σ conj(x)·y.

    Examples
    --------
    >>> inner(on_phase(0, 3.0, 4.0), on_phase(0, 3.0, 4.0))
    25.0
    """
    return x[0] * y[0] + x[1] * y[1] + x[2] * y[2] + x[3] * y[3] + x[4] * y[4] + x[5] * y[5]


def cross(x: Phasors, y: Phasors) -> float:
    """Im Σ conj(x)·y."""
    return x[0] * y[3] + x[1] * y[4] + x[2] * y[5] - x[3] * y[0] - x[4] * y[1] - x[5] * y[2]


class Block:
    """A matrix of one row or three that multiplies phasors. With no rows it is the identity."""

    def __init__(self, rows: list[list[complex]]) -> None:
        self.size = len(rows)
        a, b, c = [phasors([entry.conjugate() for entry in row]) for row in [*rows, [], [], []][:3]]
        self.a = a
        self.b = b
        self.c = c

    def times(self, x: Phasors) -> Phasors:
        if self.size == 0:
            return x
        if self.size == 1:
            real, imaginary = self.a[0], -self.a[3]
            return (real * x[0] - imaginary * x[3], 0.0, 0.0, real * x[3] + imaginary * x[0], 0.0, 0.0)
        return self._times_in_full(x)

    def _times_in_full(self, x: Phasors) -> Phasors:
        a, b, c = self.a, self.b, self.c
        return (inner(a, x), inner(b, x), inner(c, x), cross(a, x), cross(b, x), cross(c, x))


IDENTITY: Final = Block([])


class Branch:
    """The way from an agent's bus to its parent's, as the sweep for Xᵀd sees it:

        D = d + Σ children's upward·D        π = downward·(the parent's π) + own·D

    A DER's entry of Xᵀd is then `inner(der.share, π)`.

    Examples
    --------
    >>> from voltfed import Agent, Bench
    >>> problem = Bench(Agent, {"a": None, "b": "a"}).controller.problem
    >>> problem.branch(2).path.times(on_phase(0, 1.0))[0]  # pu/kvar
    0.0002
    """

    def __init__(self, own: Block, path: Block, same_phase: Block, upward: Block, downward: Block) -> None:
        self.own = own
        self.path = path
        """Like `own`, for the whole way to the slack."""
        self.same_phase = same_phase
        """`own` without the coupling between phases, which makes a symmetric X."""
        self.upward = upward
        self.downward = downward
        """Only transformers need these two."""
