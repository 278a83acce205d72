"""Between voltfed's quantities and those of a plant that binds complex volts and VA on each phase."""

from collections.abc import Mapping

import numpy as np

from voltfed.arrays import Complexes, Floats, Mask
from voltfed.errors import VoltfedError
from voltfed.federation.vector_layouts import VectorLayout
from voltfed.grid.phases import PHASES
from voltfed.grid.plants.interface import Solution

from .session import Session


class Phasors:
    """Its arrays have the three phases of each bus in turn."""

    def __init__(self, session: Session) -> None:
        assert session.plan.plant
        self.plant, self.grid, contract = session.plan.plant, session.case.grid, session.contract
        self.layouts = contract.layouts
        self.values = [*contract.reads[self.plant.name], *contract.writes[self.plant.name]]
        self.has_load, self.has_source = self._bound("power"), self._bound("supply")
        self.der_shares, self.load_shares = self._shares(self.layouts.ders), self._shares(self.layouts.loads)
        self.drawn_w = 0.0

    def draw(self, injections: Mapping[str, Floats]) -> Complexes:
        """The net consumption in VA."""
        power_va = np.zeros((len(self.grid.tree), len(PHASES)), np.complex128)
        loads_kva = injections["load_p"] + 1j * injections["load_q"]
        ders_kva = injections["p"] + 1j * injections["q"]
        np.add.at(power_va, self.layouts.loads.bus, 1e3 * loads_kva[:, None] * self.load_shares)
        np.add.at(power_va, self.layouts.ders.bus, -1e3 * ders_kva[:, None] * self.der_shares)
        if (stray := np.flatnonzero((power_va.ravel() != 0) & ~self.has_load)).size:
            name = self.grid.bus_names[stray[0] // len(PHASES)]
            raise VoltfedError(f"{self.plant.objects}: {name!r} draws or injects power, so it needs a load.")
        self.drawn_w = float(power_va.real.sum())
        return power_va.ravel()

    def solution(self, voltage_v: Floats, supply_w: Floats) -> Solution:
        grid, nodes = self.grid, self.grid.nodes
        phases_pu = voltage_v.reshape(-1, len(PHASES)) / (grid.rated_kv[:, None] * 1e3 / np.sqrt(3))
        voltage_pu = phases_pu[nodes.bus, nodes.phase] if grid.phasing else phases_pu.mean(axis=1)
        return Solution(voltage_pu, (float(supply_w[self.has_source].sum()) - self.drawn_w) / 1e3)

    def _bound(self, quantity: str) -> Mask:
        entries = [value.entry for value in self.values if value.quantity == quantity]
        return np.isin(np.arange(len(self.layouts.of(quantity))), entries)

    def _shares(self, layout: VectorLayout) -> Complexes:
        if not (phasing := self.grid.phasing):
            return np.full((len(layout), len(PHASES)), 1 / len(PHASES), np.complex128)
        return np.array(list(map(phasing.shares, layout.bus, layout.phases))).reshape(-1, len(PHASES))
