"""From each branch's ratio and impedance among three phases to the linear model that controllers use."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from voltfed.arrays import Complexes, Floats, Mask
from voltfed.grid.phases import BALANCED_DIRECTIONS, Phasing
from voltfed.grid.tree import Tree

LEAST_SHARE_OF_IMPEDANCE = 1e-3
"""X and R must be invertible, which a purely resistive or reactive branch would prevent."""
# Of the highest voltage at a bus. A phase with less is connected to nothing that feeds it.
_LIVE_SHARE = 1e-3
_ROUNDING = 1e-6


class Coupling(NamedTuple):
    """v = ratio·v_parent + ohm·i, in volts from line to neutral, for a current i injected at the bus."""

    ratio: Complexes
    ohm: Complexes
    floats: bool
    """Whether the branch leaves the bus without a neutral, as a delta winding does."""


def no_load_voltages(parent: Sequence[int], couplings: Sequence[Coupling]) -> Complexes:
    """Three per bus, for balanced sources of size 1."""
    voltages = np.zeros((len(parent), 3), np.complex128)
    for bus, (above, coupling) in enumerate(zip(parent, couplings, strict=True)):
        voltages[bus] = coupling.ratio @ (voltages[above] if above >= 0 else BALANCED_DIRECTIONS)
        voltages[bus, np.abs(voltages[bus]) <= max(_LIVE_SHARE * np.abs(voltages[bus]).max(), 1e-9)] = 0.0
    return voltages


def earthed_buses(parent: Sequence[int], couplings: Sequence[Coupling]) -> Mask:
    """Where a current can return by a neutral or by earth: its own transformer's, or the parent's."""
    earthed = np.ones(len(parent), np.bool_)
    for bus, (above, (ratio, _, floats)) in enumerate(zip(parent, couplings, strict=True)):
        passes_common_mode = np.abs(ratio.sum(axis=1)).max() > 0.1 * np.abs(ratio).max()
        earthed[bus] = not floats and (above < 0 or earthed[above] or not passes_common_mode)
    return earthed


def phasing_of(
    parent: Sequence[int], couplings: Sequence[Coupling], rated_kv: Floats, watched: Mask
) -> Phasing:
    voltages, above = no_load_voltages(parent, couplings), np.array(parent)
    present = voltages != 0
    inverse = present / np.where(present, voltages, 1.0)
    direction = voltages * np.abs(inverse)
    ratio, ohm = (np.array([coupling[part] for coupling in couplings]) for part in (0, 1))

    transfer = inverse[:, :, np.newaxis] * ratio * voltages[above][:, np.newaxis, :]
    transfer[above < 0] = present[above < 0, :, np.newaxis] * np.eye(3)
    whole = np.round(transfer.real)
    transfer = np.where(np.abs(transfer - whole) < _ROUNDING, whole, transfer)
    turn = direction.conj()[:, :, np.newaxis] * direction[:, np.newaxis, :]
    impedance = ohm * turn * (3e-3 / rated_kv**2)[:, np.newaxis, np.newaxis]
    return Phasing(present, direction, impedance, transfer, watched)


def tree_of(parent: Sequence[int], phasing: Phasing) -> Tree:
    """Each branch as a unit sees it that feeds all of the bus's phases alike."""
    z_pu = phasing.impedance.sum(axis=(1, 2)) / phasing.present.sum(axis=1) ** 2
    least = LEAST_SHARE_OF_IMPEDANCE * np.abs(z_pu)
    return Tree(np.array(parent, np.intp), np.maximum(z_pu.real, least), np.maximum(z_pu.imag, least))
