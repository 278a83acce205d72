"""Which column of a run's tables each entry of a state goes to."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from voltfed.arrays import Floats, Indices, Mask
from voltfed.grid.model import Grid
from voltfed.grid.phases import PHASES, Nodes

ByColumn = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Columns:
    bus_names: Sequence[str]
    nodes: Nodes
    der_bus: Indices
    der_nodes: list[list[int]] | None
    """The nodes that each DER feeds. None on a balanced grid, where that is its bus."""
    branch_entries: Indices
    """Each rated branch's place among the flows. Ties, which close loops, come after the nodes' branches."""
    branch_nodes: Indices
    """The node that each rated branch feeds, or at which a tie is measured."""
    branch_names: Sequence[str]
    branch_rating_kva: Floats
    regulators: Sequence[str]
    capacitors: Sequence[str]

    @classmethod
    def of(cls, grid: Grid, der_bus: Indices, der_phases: Sequence[str]) -> Self:
        ratings = np.empty(0) if grid.branch_rating_kva is None else grid.branch_rating_kva
        rated = np.flatnonzero(np.isfinite(ratings))
        return cls(
            grid.bus_names,
            grid.nodes,
            der_bus,
            list(map(grid.nodes.fed_by, der_bus.tolist(), der_phases)) if grid.phasing else None,
            rated,
            grid.flow_nodes[rated],
            [grid.branch_names[node] for node in rated.tolist()],
            ratings[rated],
            grid.regulators,
            grid.capacitors,
        )

    @property
    def by_phase(self) -> bool:
        return self.der_nodes is not None

    def device_name(self, device: int) -> str:
        """Devices are the DERs, then the regulators, and then the capacitors."""
        ders = len(self.der_bus)
        if device >= ders:
            return repr([*self.regulators, *self.capacitors][device - ders])
        node = self.der_bus[device] if self.der_nodes is None else self.der_nodes[device][0]
        return f"the DER at {self.nodes.names[node]!r}"

    def buses_of(self, chosen: Mask) -> list[str]:
        """Those with a node among the chosen."""
        return [self.bus_names[bus] for bus in np.unique(self.nodes.bus[np.flatnonzero(chosen)]).tolist()]

    def node_table(self) -> ByColumn:
        return {"name": self.nodes.names, **self._places(np.arange(len(self.nodes)))}

    def branch_table(self) -> ByColumn:
        places = self._places(self.branch_nodes) | {"is_tie": self.branch_entries >= len(self.nodes)}
        return {"name": self.branch_names, **places, "rating_kva": self.branch_rating_kva}

    def booked(self, power: Floats) -> ByColumn:
        """From a column per DER to one per node. A DER's nodes get equal parts, and others no column.

        The columns of batteries and chargers, which come last, may be left out.
        """
        if self.der_nodes is None:
            count = len(self.nodes)
            booked = power[:, :count].copy()
            np.add.at(booked.T, self.der_bus[count : power.shape[1]], power[:, count:].T)
            return named(self.nodes.names, booked)
        columns: dict[int, Floats] = {}
        for nodes, values in zip(self.der_nodes, power.T, strict=False):
            for node in nodes:
                columns[node] = columns.get(node, 0.0) + values / len(nodes)
        return {self.nodes.names[node]: columns[node] for node in sorted(columns)}

    def loading(self, flow: Floats) -> Floats:
        """Rounded to the single precision in which it is stored. No columns if the plant gave no flows."""
        sizes = np.fmax(np.abs(flow.view(np.complex128)), 0.0).astype(np.float32)  # A dead branch has 0.
        return sizes[:, self.branch_entries] if sizes.size else sizes  # type: ignore[return-value]

    def _places(self, nodes: Indices) -> ByColumn:
        return {
            "bus": [self.bus_names[bus] for bus in self.nodes.bus[nodes].tolist()],
            "phase": [PHASES[phase] * self.by_phase for phase in self.nodes.phase[nodes].tolist()],
        }


def named(names: Sequence[str], rows: Floats) -> ByColumn:
    """Nothing if the rows are empty."""
    return dict(zip(names, rows.T.copy(), strict=True)) if rows.size else {}


def merged_columns(aliases: Mapping[str, str], names: Iterable[str], by_phase: bool) -> dict[str, str]:
    """For each bus that was merged into another, its columns, and the stored one that each stands for."""
    stored, suffixes = set(names), [f".{phase}" for phase in PHASES] if by_phase else [""]
    return {
        alias + end: bus + end for alias, bus in aliases.items() for end in suffixes if bus + end in stored
    }
