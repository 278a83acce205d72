"""Take the loads and generators of an OpenDSS circuit out of service while they have no supply.

OpenDSS would let them run on, and finds no solution for an island with constant power or current.
"""

from collections.abc import Container

from voltfed.grid.formats.opendss.elements import Point, points_of
from voltfed.grid.formats.opendss.session import Dss, enabled
from voltfed.grid.formats.opendss.shapes import UNCONTROLLED_CLASSES, UNIT_CLASSES


class Outages:
    def __init__(self, dss: Dss, files_loads: Container[str]) -> None:
        self._dss, self._files_loads, self._points = dss, files_loads, dict[str, set[Point]]()
        for name in enabled(dss, *UNIT_CLASSES, *UNCONTROLLED_CLASSES):
            dss.Circuit.SetActiveElement(name)
            self._points[name] = set(points_of(dss))

    def follow(self, supplied: set[Point], cut_off: set[Point]) -> None:
        """A load of the file goes on with the phases that it keeps. Any other unit needs all of its own."""
        for name, points in self._points.items():
            works = bool(points & supplied) if name in self._files_loads else not points & cut_off
            self._dss.Circuit.SetActiveElement(name)
            self._dss.CktElement.Enabled(works)
