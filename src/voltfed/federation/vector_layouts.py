"""What the entries of each quantity in the contract stand for: buses, or by phase nodes, DERs and loads."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from voltfed.arrays import Floats, Indices
from voltfed.engine.case import Case
from voltfed.grid.phases import CONNECTIONS, PHASES, Places


@dataclass(frozen=True, eq=False)
class VectorLayout:
    bus: Indices
    """Ascending."""
    phases: Sequence[str]
    """Each is empty on a balanced grid."""

    def __len__(self) -> int:
        return len(self.bus)

    def at(self, bus: int) -> list[tuple[int, str]]:
        entries = range(*np.searchsorted(self.bus, [bus, bus + 1]).tolist())
        return [(entry, self.phases[entry]) for entry in entries]

    def described(self, names: Sequence[str]) -> list[dict[str, str]]:
        return [{"bus": names[bus], "phases": each} for bus, each in zip(self.bus, self.phases, strict=True)]


class VectorLayouts:
    def __init__(self, case: Case) -> None:
        self._case, nodes = case, case.grid.nodes
        self._by_phase = case.grid.phasing is not None
        self.nodes = VectorLayout(nodes.bus, [PHASES[phase] * self._by_phase for phase in nodes.phase])
        self.ders = VectorLayout(case.ders.pv.bus, case.ders.pv.phases) if self._by_phase else self.nodes

    def devices_at(self, bus: int) -> list[tuple[int, str]]:
        """Each battery's and charger's place among all DERs, and its label."""
        ders = self._case.ders
        own = np.flatnonzero(ders.devices.places.bus == bus).tolist()
        return [(ders.of_devices.start + number, ders.devices.labels[number]) for number in own]

    def of(self, quantity: str) -> VectorLayout:
        match quantity:
            case "voltage" | "flow_p" | "flow_q" | "losses":
                return self.nodes
            case "load_p" | "load_q":
                return self.loads
            case "phasor" | "power" | "supply":
                return self._terminals
            case _:
                return self.ders

    @cached_property
    def loads(self) -> VectorLayout:
        """By phase, the loads of one bus and connection count as one."""
        if not self._by_phase:
            return self.nodes
        places, _ = self._load_places
        return VectorLayout(places.bus, [CONNECTIONS[connection] for connection in places.connection])

    def summed(self, each_load: Floats) -> Floats:
        """From the loads of a demand to `loads`."""
        if not self._by_phase:
            return each_load
        return np.bincount(self._load_places[1], each_load, len(self.loads)).astype(np.float64)

    def spread(self, totals: Floats) -> Floats:
        """The reverse, in equal parts."""
        if not self._by_phase:
            return totals
        _, entry = self._load_places
        return (totals / np.bincount(entry))[entry]

    @cached_property
    def _load_places(self) -> tuple[Places, Indices]:
        return self._case.load_profiles().loads.distinct()

    @cached_property
    def _terminals(self) -> VectorLayout:
        """All three phases of every bus, whether it has them or not."""
        count = len(self._case.grid.tree)
        return VectorLayout(np.repeat(np.arange(count), len(PHASES)), PHASES * count)
