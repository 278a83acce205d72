"""OpenDSS lets a phase be on a node of any number. voltfed moves it to node 1, 2 or 3."""

from collections import defaultdict
from itertools import permutations

import networkx as nx
import numpy as np

from voltfed.errors import InputError, listing
from voltfed.grid.formats.opendss.classes import UNCONTROLLED, UNITS
from voltfed.grid.formats.opendss.elements import NEUTRAL, PHASE_NODES, Point, delivery_elements, points_of
from voltfed.grid.formats.opendss.session import Dss, as_complex, enabled, quoted
from voltfed.grid.phases import BALANCED_DIRECTIONS

_WITH_WINDINGS = ("transformer", "autotrans")
_WITH_BUSES = ("line", "reactor", "capacitor", "vsource", *UNITS, *UNCONTROLLED)
# Of the highest voltage at its level. A node with less is a neutral or a star point.
_PHASE_SHARE = 0.5


def renumbering(dss: Dss) -> list[str]:
    """The commands that reconnect the elements on such nodes."""
    if not (moved := _new_numbers(dss)):
        return []
    commands = []
    for name in enabled(dss, *_WITH_WINDINGS, *_WITH_BUSES):
        dss.Circuit.SetActiveElement(name)
        points, width = points_of(dss), dss.CktElement.NumConductors()
        if moved.keys().isdisjoint(points):
            continue
        command = f"edit {quoted(name)}"
        for terminal, first in enumerate(range(0, len(points), width), start=1):
            nodes = [str(moved.get(point, point[1])) for point in points[first : first + width]]
            key = f"wdg={terminal} bus" if name.partition(".")[0] in _WITH_WINDINGS else f"bus{terminal}"
            command += f" {key}={quoted('.'.join([points[first][0], *nodes]))}"
        commands.append(command)
    # A control keeps the old nodes alive, connected to nothing, until it looks at its element again.
    return commands + [
        f"edit {quoted(name)} eventlog=no" for name in enabled(dss, "regcontrol", "capcontrol")
    ]


def _new_numbers(dss: Dss) -> dict[Point, int]:
    """Each phase gets the free number whose usual angle is nearest to its own."""
    numbers: dict[str, list[int]] = defaultdict(list)
    points = [
        (bus, int(node)) for bus, _, node in (one.lower().rpartition(".") for one in dss.Circuit.YNodeOrder())
    ]
    for bus, node in points:
        numbers[bus].append(node)
    suspects = [
        bus for bus, nodes in numbers.items() if max(nodes) >= NEUTRAL and sorted(nodes) != [1, 2, 3, 4]
    ]
    if not suspects:
        return {}
    dss.Solution.SolveDirect()
    volts = dict(zip(points, as_complex(dss.Circuit.YNodeVArray()).tolist(), strict=True))
    highest_v, moved = _highest_at_level(dss, volts), dict[Point, int]()
    for bus in suspects:
        live = [
            node
            for node in numbers[bus]
            if node >= NEUTRAL and abs(volts[bus, node]) > _PHASE_SHARE * highest_v[bus]
        ]
        free = [node for node in PHASE_NODES if node not in numbers[bus]]
        if len(live) > len(free):
            raise InputError(
                f"bus {bus!r} has more than three phases, with those on nodes "
                f"{listing([str(node) for node in sorted(live)])}. Give each circuit a bus of its own."
            )
        choices = np.array(list(permutations(free, len(live))), np.intp)
        fits = (BALANCED_DIRECTIONS[choices - 1].conj() * [volts[bus, node] for node in live]).real.sum(
            axis=1
        )
        moved |= {(bus, node): new for node, new in zip(live, choices[fits.argmax()].tolist(), strict=True)}
    return moved


def _highest_at_level(dss: Dss, volts: dict[Point, complex]) -> dict[str, float]:
    """For each bus, among those that it reaches without passing a transformer."""
    levels = nx.utils.UnionFind()
    for element in delivery_elements(dss):
        if not element.windings:
            levels.union(*element.buses)
    highest_v: dict[str, float] = defaultdict(lambda: 1.0)  # Less than a volt is no supply.
    for (bus, _), voltage in volts.items():
        highest_v[levels[bus]] = max(highest_v[levels[bus]], abs(voltage))
    return {bus: highest_v[levels[bus]] for bus, _ in volts}
