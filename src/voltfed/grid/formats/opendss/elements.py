"""The elements that carry power, as OpenDSS has modelled them: by their primitive admittances."""

import math
import re
from typing import NamedTuple

import numpy as np

from voltfed.arrays import Complexes
from voltfed.grid.formats.opendss.session import Dss, as_complex, each

Point = tuple[str, int]
"""A bus, and the number of one of its nodes."""
EARTH, NEUTRAL = 0, 4
PHASE_NODES = (1, 2, 3)
# OpenDSS leaves 1e-12 S on an open conductor.
OPEN_SIEMENS = 1e-9
# 100 kvar at 12.47 kV: on one phase, on two, and on three in wye or delta.
_DEFAULT_REACTOR_A = tuple(100 / 12.47 / share for share in (1, 2 / math.sqrt(3), math.sqrt(3), 3))


class Winding(NamedTuple):
    kv: float
    kva: float
    is_delta: bool


class Element(NamedTuple):
    name: str
    """With its class, as in "line.650632"."""
    buses: list[str]
    """Of each terminal."""
    points: list[Point]
    """Of each conductor of each terminal."""
    siemens: Complexes
    phases: int
    rated_a: float
    """At the first terminal."""
    windings: list[Winding]

    @property
    def is_series(self) -> bool:
        return len(set(self.buses)) > 1

    @property
    def conductors(self) -> int:
        return len(self.points) // len(self.buses)

    def phase_rows(self, bus: str) -> list[int]:
        return [row for row, (at, node) in enumerate(self.points) if at == bus and node in PHASE_NODES]

    def own_siemens(self, row: int) -> float:
        """How a conductor's current answers to the voltage of its node."""
        return float(abs(self.siemens[row, [point == self.points[row] for point in self.points]].sum()))

    def through_siemens(self, bus: str) -> float:
        """Between the first bus and this one."""
        coupling = self.siemens[np.ix_(self.phase_rows(self.buses[0]), self.phase_rows(bus))]
        return float(np.abs(coupling).max(initial=0.0))

    def series_siemens(self) -> Complexes:
        """Without a line's capacitance."""
        if self.windings:
            return self.siemens
        through = self.siemens[: self.conductors, self.conductors :]
        return np.block([[-through, through], [through, -through]])


def delivery_elements(dss: Dss) -> list[Element]:
    """Lines, switches, transformers, reactors and capacitors."""
    return [active_element(dss) for _ in each(dss.PDElements)]


def voltage_sources(dss: Dss) -> list[Element]:
    return [active_element(dss) for _ in each(dss.Vsources)]


def active_element(dss: Dss) -> Element:
    element = dss.CktElement
    name, points = element.Name().lower(), points_of(dss)
    windings = _windings(dss) if name.startswith(("transformer.", "autotrans.")) else []
    siemens = as_complex(element.YPrim()).reshape(len(points), len(points)).T
    buses = [bus for bus, _ in points[:: element.NumConductors()]]
    phases = element.NumPhases()
    if name.startswith("autotrans."):
        # The series winding ends at the second terminal, though OpenDSS lists that end under the first bus.
        points[phases : 2 * phases] = points[element.NumConductors() :][:phases]
    return Element(name, buses, points, siemens, phases, _rated_a(dss, name), windings)


def buses_of(dss: Dss) -> list[str]:
    """Of the active element's terminals."""
    return [name.lower().partition(".")[0] for name in dss.CktElement.BusNames()]


def points_of(dss: Dss) -> list[Point]:
    """Of the active element."""
    element = dss.CktElement
    buses, width = buses_of(dss), element.NumConductors()
    return [(buses[row // width], int(node)) for row, node in enumerate(element.NodeOrder())]


def open_conductors(dss: Dss, terminal: int = 1) -> list[bool]:
    """For each phase of the active element's terminal."""
    return [dss.CktElement.IsOpen(terminal, phase + 1) for phase in range(dss.CktElement.NumPhases())]


def _rated_a(dss: Dss, name: str) -> float:
    rated_a: float = dss.CktElement.NormalAmps()
    # A reactor that is given in ohms keeps the current of OpenDSS's default size, which is no rating.
    if name.startswith("reactor.") and any(math.isclose(rated_a, one) for one in _DEFAULT_REACTOR_A):
        return math.inf
    return rated_a if rated_a > 0 else math.inf


def _windings(dss: Dss) -> list[Winding]:
    columns = (re.findall(r"[^\s,\[\]]+", dss.Properties.Value(name)) for name in ("kVs", "kVAs", "Conns"))
    return [
        Winding(float(kv), float(kva), way.lower() == "delta") for kv, kva, way in zip(*columns, strict=True)
    ]
