"""A plant under events, for grids that power-grid-model solves: a new one for each set of conditions."""

from collections.abc import Callable, Mapping

import numpy as np

from voltfed.arrays import Floats, Indices, Mask
from voltfed.grid.model import Grid
from voltfed.grid.plants.interface import Demand, GridConditions, OwnPlant, Solution, Terminals
from voltfed.grid.state import NOTHING, Output
from voltfed.grid.switching import Switching


class ChangingPlant(OwnPlant):
    """Solves the part that is supplied as a grid of its own, and puts the results in the whole's order."""

    def __init__(
        self,
        grid: Grid,
        switched: Mapping[Switching, Grid],
        terminals: Terminals,
        plant_for: Callable[[Grid, Terminals], OwnPlant],
    ) -> None:
        self._grid, self._switched, self._terminals, self._plant_for = grid, switched, terminals, plant_for
        self._added: Floats | None = None
        self.change(GridConditions(None, next(iter(switched), ())))

    def change(self, conditions: GridConditions) -> Mask:
        whole, terminals = self._grid, self._terminals
        part = self._switched.get(conditions.switching, whole).with_sources_at(conditions.slack_pu)
        buses = np.array([whole.find(name) for name in part.bus_names], np.intp)
        self._nodes = np.searchsorted(whole.nodes.bus, buses[part.nodes.bus]) + part.nodes.phase
        place_of = np.full(len(whole.tree), -1)
        place_of[buses] = np.arange(len(buses))
        self._loads, self._ders = (
            np.flatnonzero(place_of[places.bus] >= 0) if whole.phasing else buses
            for places in (terminals.loads, terminals.ders)
        )
        self._plant = self._plant_for(part, terminals.within(self._loads, self._ders, place_of))
        self.note_added(self._added)

        entry_of = {pair: entry for entry, pair in enumerate(_spans(whole, np.arange(len(whole.nodes))))}
        pairs = _spans(part, self._nodes)
        self._flows = np.array([entry_of.get(pair, entry_of.get(pair[::-1])) for pair in pairs], np.intp)
        self._signs = np.array([1.0 if pair in entry_of else -1.0 for pair in pairs])
        return np.isin(np.arange(len(whole.nodes)), self._nodes)

    def note_added(self, added: Floats | None) -> None:
        self._added = added
        self._plant.note_added(None if added is None else added[:, self._loads])

    def solve(self, step: int, demand: Demand, output: Output) -> Solution:
        whole, loads, ders = self._grid, self._loads, self._ders
        demand = Demand(demand.load_kw[loads], demand.load_kvar[loads], demand.pv_kw[ders])
        solution = self._plant.solve(step, demand, Output(*(values[ders] for values in output)))
        voltage_pu, flow = np.full(len(whole.nodes), np.nan), np.zeros(len(whole.flow_nodes), np.complex128)
        voltage_pu[self._nodes] = solution.voltage_pu
        if solution.flow.size:
            flow[self._flows] = self._signs * solution.flow.view(np.complex128)
        is_rated = whole.ends or whole.phase_ends
        return solution._replace(voltage_pu=voltage_pu, flow=flow.view(np.float64) if is_rated else NOTHING)


def _spans(grid: Grid, numbers: Indices) -> list[tuple[int, int]]:
    """For each entry of the flow, the numbers of its node and of the other end, which is -1 at a root."""
    parent = grid.tree.parent[grid.nodes.bus]
    above = np.where(parent < 0, -1, numbers[np.searchsorted(grid.nodes.bus, parent) + grid.nodes.phase])
    return [
        (near, far)
        for near, far in np.vstack([np.column_stack([numbers, above]), numbers[grid.ties]]).tolist()
    ]
