"""Phases as data. A node is a bus of a balanced grid, or one phase of a bus."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from voltfed.arrays import Complexes, Indices, Mask

PHASES = "abc"
CONNECTIONS = ("a", "b", "c", "ab", "bc", "ca", "abc")
ALL_PHASES = CONNECTIONS.index(PHASES)
BALANCED_DIRECTIONS = np.exp(-2j * np.pi / 3 * np.arange(3))


def connection_of(phases: str) -> int:
    """The place in `CONNECTIONS` of these phases, in any order."""
    return next(place for place, known in enumerate(CONNECTIONS) if set(known) == set(phases))


def phases_named(text: str) -> str | None:
    """Read "a", "CA", "1.2" or "L3" as one of `CONNECTIONS`."""
    if not re.fullmatch(r"(?:(?:[abc]|l?[123])[-.+ ]?){1,3}", text := text.strip().lower()):
        return None
    phases = re.sub("[^abc]", "", text.translate(str.maketrans("123", PHASES)))
    return CONNECTIONS[connection_of(phases)] if len(set(phases)) == len(phases) else None


@dataclass(frozen=True, eq=False)
class Places:
    """Where units are connected."""

    bus: Indices
    connection: Indices
    """A place in `CONNECTIONS`. On a balanced grid it is `ALL_PHASES`."""

    def __len__(self) -> int:
        return len(self.bus)

    @property
    def keys(self) -> Indices:
        """A number for each, which equal places share."""
        return self.bus * len(CONNECTIONS) + self.connection

    def joined(self, other: Self) -> Self:
        return type(self)(np.append(self.bus, other.bus), np.append(self.connection, other.connection))

    def select(self, chosen: Indices | Mask | slice) -> Self:
        return type(self)(self.bus[chosen], self.connection[chosen])

    def distinct(self) -> tuple[Self, Indices]:
        """Each place once, ascending, and where each of these is among them."""
        keys, inverse = np.unique(self.keys, return_inverse=True)
        return type(self)(*np.divmod(keys, len(CONNECTIONS))), inverse


NOWHERE = Places(np.empty(0, np.intp), np.empty(0, np.intp))


@dataclass(frozen=True, eq=False)
class Phasing:
    """A grid by phase, linearised at no load. Each array has an entry per bus.

    Let u be the change of a bus's three voltages, each as a complex share of that phase's own, and s the
    power injected at the bus and below it, in kW + j·kvar. Then magnitudes change by Re u, and

        u = transfer·u_parent + impedance·conj(s),    s_parent gains transferᵀ·s.

    For a line, `transfer` is the identity and impedance[φ, ψ] = Z[φ, ψ]·conj(a_φ)·a_ψ·1000/V², with Z in Ω,
    a the `direction` and V from line to neutral. A source bus has its source's impedance.
    """

    present: Mask
    """Which of a, b and c each bus has. The rows and columns of the others are 0."""
    direction: Complexes
    """The angles of the phases, as numbers of size 1."""
    impedance: Complexes
    transfer: Complexes
    watched: Mask
    """The buses that need an agent even without a DER: at loads, capacitors and transformers."""

    def shares(self, bus: int, connection: str) -> Complexes:
        """How a unit's complex power divides among the phases of its bus."""
        shares = np.zeros(len(PHASES), np.complex128)
        phases = [PHASES.index(phase) for phase in connection]
        if len(phases) == 2:
            # One current leaves by the first phase and returns by the second.
            first, second = self.direction[bus, phases]
            shares[phases] = np.array([first, -second]) / (first - second)
        else:
            shares[phases] = 1 / len(phases)
        return shares


@dataclass(frozen=True, eq=False)
class Nodes:
    """What is measured and limited, by bus and then by phase."""

    bus: Indices
    phase: Indices
    """0, 1 and 2 for a, b and c. A balanced grid has only 0."""
    names: tuple[str, ...]

    @classmethod
    def of(cls, bus_names: tuple[str, ...], phasing: Phasing | None) -> Self:
        if phasing is None:
            return cls(np.arange(len(bus_names)), np.zeros(len(bus_names), np.intp), bus_names)
        buses, phases = np.nonzero(phasing.present)
        names = (f"{bus_names[bus]}.{PHASES[phase]}" for bus, phase in zip(buses, phases, strict=True))
        return cls(buses, phases, tuple(names))

    def __len__(self) -> int:
        return len(self.bus)

    def fed_by(self, bus: int, connection: str) -> list[int]:
        return [node for node in self.at(bus) if PHASES[self.phase[node]] in (connection or PHASES)]

    def at(self, bus: int) -> range:
        return range(*np.searchsorted(self.bus, [bus, bus + 1]).tolist())
