"""Reduce the elements between a bus and its parent to a ratio and an impedance among three phases.

With the parent's voltages held, Y_own·v + Y_parent·v_parent = i gives v = Y_own⁺·(i − Y_parent·v_parent).
Star points and further windings are among the unknowns, and carry no current.
"""

from collections.abc import Sequence

import numpy as np

from voltfed.arrays import Complexes
from voltfed.grid.assembly.phasing import Coupling
from voltfed.grid.formats.opendss.elements import EARTH, NEUTRAL, OPEN_SIEMENS, PHASE_NODES, Element, Point

# OpenDSS ties a floating winding to earth with a millionth of its rating, which is less than this share.
_FLOATING_SHARE = 1e-7
_SOLID_SHARE = 1e3


def brings_neutral(elements: Sequence[Element], bus: str) -> bool:
    return any((bus, NEUTRAL) in element.points for element in elements)


def coupling_of(
    elements: Sequence[Element], bus: str, parent: str, parent_has_neutral: bool, earthing_siemens: complex
) -> Coupling:
    """`earthing_siemens` ties the neutral to earth at the bus and below it, taking some of its current."""
    known = [(parent, node) for node in PHASE_NODES]
    points = dict.fromkeys(point for element in elements for point in element.points)
    held = {*known, *[(parent, NEUTRAL)] * parent_has_neutral}
    unknown = [point for point in points if point[1] != EARTH and point not in held]
    siemens = sum(_among(element, [*unknown, *known]) for element in elements)
    own, towards = np.hsplit(np.asarray(siemens)[: len(unknown)], [len(unknown)])

    across = np.array([[float(point == (bus, node)) for point in unknown] for node in PHASE_NODES])
    idle = np.flatnonzero(np.abs(own.diagonal()) < OPEN_SIEMENS)
    across[:, idle], own[idle, idle] = 0.0, 1.0
    connected = across.any(axis=1)
    if (bus, NEUTRAL) in unknown:
        neutral = unknown.index((bus, NEUTRAL))
        across[connected, neutral] = -1.0
        solid_siemens = _SOLID_SHARE * np.abs(own).max()
        own[neutral, neutral] += earthing_siemens if abs(earthing_siemens) < solid_siemens else solid_siemens

    scale = np.abs(own.diagonal()) ** -0.5
    weights = np.outer(scale, scale)
    ohm = weights * np.linalg.pinv(weights * own, rtol=_FLOATING_SHARE)
    floats = bool(np.abs(across - across @ ohm @ own).max() > 1e-3)
    if floats:  # Only the voltages between phases are defined, and those of the phases add up to 0.
        across[connected] -= across[connected].mean(axis=0)
    return Coupling(-across @ ohm @ towards, across @ ohm @ across.T, floats)


def source_coupling(source: Element) -> Coupling:
    """A source's first terminal is its bus, and its own phases count in the order of its conductors."""
    order = np.array(
        [[float(node == phase) for _, node in source.points[: source.phases]] for phase in PHASE_NODES]
    )
    ohm = np.linalg.inv(source.siemens[: source.phases, : source.phases])
    return Coupling((order @ np.eye(source.phases, 3)).astype(np.complex128), order @ ohm @ order.T, False)


def _among(element: Element, points: list[Point]) -> Complexes:
    incidence = np.array([[float(own == point) for point in points] for own in element.points])
    siemens: Complexes = incidence.T @ element.series_siemens() @ incidence
    return siemens
