"""Voltages, currents and losses from OpenDSS's solution, in one sparse product.

Asking OpenDSS for the currents and losses of all elements would take longer than its solve.
"""

import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from scipy import sparse

from voltfed.arrays import Mask
from voltfed.grid.flows import Gauges, Unbalance
from voltfed.grid.formats.opendss.elements import NEUTRAL, Element, active_element
from voltfed.grid.formats.opendss.feeder import Feeder
from voltfed.grid.formats.opendss.session import Dss, as_complex
from voltfed.grid.model import Grid
from voltfed.grid.plants.interface import Solution


class Readout:
    """The rows give the nodes' voltages, the rated conductors' currents, and what each node sends on."""

    def __init__(
        self, dss: Dss, grid: Grid, feeder: Feeder, elements: Iterable[Element], supplied: Mask
    ) -> None:
        self._cut_off = np.flatnonzero(~supplied)
        self._dss, self._regulators, self._conductors = dss, grid.regulators, feeder.conductors
        self._circuit = dss.to_dss_python().ActiveCircuit  # It gives arrays rather than lists.
        order = (name.lower().rpartition(".") for name in dss.Circuit.YNodeOrder())
        self._column = {(bus, int(node)): column for column, (bus, _, node) in enumerate(order)}
        self._first_end = len(grid.nodes)
        self._first_sum = self._first_end + len(feeder.conductors.entry)
        self._ends_of: dict[str, list[int]] = defaultdict(list)
        for end in np.flatnonzero(supplied[grid.flow_nodes[feeder.conductors.entry]]).tolist():
            self._ends_of[feeder.conductors.element[end]].append(end)
        weight = feeder.conductors.rated_a * feeder.conductors.at_node
        self._gauges = Gauges(feeder.conductors.entry, weight, grid.flow_nodes)
        self._unbalance = Unbalance(grid.nodes, supplied)
        fixed = (one for one in elements if one.is_series and one.name not in grid.regulators)
        self._fixed = self._voltage_rows(grid, feeder) + self._current_rows(fixed)
        self.follow_taps()

    def follow_taps(self) -> None:
        activated = map(self._dss.Circuit.SetActiveElement, self._regulators)
        self._matrix = self._fixed + self._current_rows(active_element(self._dss) for _ in activated)

    def solution(self) -> Solution:
        volts = as_complex(self._circuit.YNodeVarray)
        found = self._matrix @ volts
        voltages, currents = found[: self._first_end], found[self._first_end : self._first_sum]
        # A sum of our own: that of a BLAS depends on how many threads it has.
        losses_kw = float((volts.view(np.float64) * found[self._first_sum :].view(np.float64)).sum()) / 1e3
        flow = self._gauges.flow(currents, voltages)
        voltage_pu = np.abs(voltages)
        voltage_pu[self._cut_off] = np.nan
        return Solution(voltage_pu, losses_kw, flow, self._unbalance.highest_percent(voltages))

    def _voltage_rows(self, grid: Grid, feeder: Feeder) -> sparse.csr_array:
        entries: list[tuple[int, int, complex]] = []
        for node, (bus, phase) in enumerate(
            zip(grid.nodes.bus.tolist(), grid.nodes.phase.tolist(), strict=True)
        ):
            name, pu_per_v = grid.bus_names[bus], math.sqrt(3) / 1e3 / grid.rated_kv[bus]
            entries.append((node, self._column[name, phase + 1], pu_per_v))
            if feeder.has_neutral[bus]:
                entries.append((node, self._column[name, NEUTRAL], -pu_per_v))
        return self._sparse(entries)

    def _current_rows(self, elements: Iterable[Element]) -> sparse.csr_array:
        entries: list[tuple[int, int, complex]] = []
        for element in elements:
            live = [
                (row, self._column[point])
                for row, point in enumerate(element.points)
                if point in self._column
            ]
            targets = [(self._first_sum + column, row, 1.0) for row, column in live]
            targets += [
                (
                    self._first_end + end,
                    int(self._conductors.row[end]),
                    1 / float(self._conductors.rated_a[end]),
                )
                for end in self._ends_of[element.name]
            ]
            siemens = element.siemens.tolist()
            entries += [
                (target, column, siemens[row][other] * scale)
                for target, row, scale in targets
                for other, column in live
            ]
        return self._sparse(entries)

    def _sparse(self, entries: list[tuple[int, int, complex]]) -> sparse.csr_array:
        rows, columns, values = zip(*entries, strict=True) if entries else ((), (), ())
        shape = (self._first_sum + len(self._column), len(self._column))
        places = np.array(rows, np.int32), np.array(columns, np.int32)
        return sparse.csr_array((np.array(values, np.complex128), places), shape)
