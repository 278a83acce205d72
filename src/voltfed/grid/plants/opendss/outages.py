"""Take the loads and generators of an OpenDSS circuit out of service while they have no supply.

OpenDSS would let them run on, and finds no solution for an island with constant power or current.
"""

from collections.abc import Sequence
from itertools import pairwise

from voltfed.grid.formats.opendss.classes import UNCONTROLLED, UNITS
from voltfed.grid.formats.opendss.elements import PHASE_NODES, Element, Point, points_of, voltage_sources
from voltfed.grid.formats.opendss.session import Dss, enabled
from voltfed.grid.formats.opendss.supply import supply_graph


class Outages:
    def __init__(self, dss: Dss, files_loads: Sequence[str]) -> None:
        self._dss, self._files_loads, self._points = dss, set(files_loads), dict[str, list[Point]]()
        for name in enabled(dss, *UNITS, *UNCONTROLLED):
            dss.Circuit.SetActiveElement(name)
            self._points[name] = [point for point in points_of(dss) if point[1] in PHASE_NODES]

    def follow(self, elements: Sequence[Element], cut_off: set[Point]) -> None:
        """A unit needs all of its phases, unless it is one of the file's loads.

        Those stay while any current can reach them, even if only through a load between two phases.
        """
        bridges = [pair for name in self._files_loads for pair in pairwise(self._points.get(name, ()))]
        reached = set(supply_graph(elements, voltage_sources(self._dss), bridges))
        for name, points in self._points.items():
            works = (
                not reached.isdisjoint(points) if name in self._files_loads else cut_off.isdisjoint(points)
            )
            self._dss.Circuit.SetActiveElement(name)
            self._dss.CktElement.Enabled(works)
