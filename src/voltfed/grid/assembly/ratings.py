"""What each branch of the tree may carry, and what its column in the results is called."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from voltfed.arrays import Floats
from voltfed.errors import listing
from voltfed.grid.assembly.branches import Branch
from voltfed.grid.assembly.naming import RESERVED, printable
from voltfed.grid.assembly.topology import Topology
from voltfed.grid.flows import Ends
from voltfed.grid.formats.raw import RawGrid


def rated_branches(topology: Topology) -> list[list[Branch]]:
    """For each bus, those that feed it and have a rating."""
    return [[branch for branch in parallel if branch.rating.is_known] for parallel in topology.feeding]


def ratings_kva(topology: Topology, rated_kv: Floats) -> Floats:
    """For each bus, the power at which the first of its parallel branches is full."""
    ratings = np.full(len(rated_kv), np.inf)
    for bus, rated in enumerate(rated_branches(topology)):
        for branch in rated:
            end = end_at(bus, branch, topology)
            total = sum(_siemens(other, end_at(bus, other, topology)) for other in topology.feeding[bus])
            own_kva = math.sqrt(3) * rated_kv[bus] * branch.rating.amperes[end]
            ratings[bus] = min(ratings[bus], own_kva * abs(total / _siemens(branch, end)))
    return ratings


def end_at(bus: int, branch: Branch, topology: Topology) -> int:
    return int(topology.bus_of[branch.ends[1]] == bus)


def _siemens(branch: Branch, end: int) -> complex:
    return branch.seen_from(end, 1 / branch.circuit.z_ohm)


def ends_of(topology: Topology, rated_kv: Floats) -> Ends | None:
    rows = []
    for bus, rated in enumerate(rated_branches(topology)):
        for branch in rated:
            near, (z_ohm, half_siemens, turns) = end_at(bus, branch, topology), branch.circuit
            for end in (near, 1 - near):
                here, there = (topology.bus_of[branch.ends[side]] for side in (end, 1 - end))
                own = branch.seen_from(end, 1 / z_ohm + half_siemens + branch.remainder.siemens[end])
                mutual = -1 / z_ohm / (turns if end else turns.conjugate())
                scale = 1e3 / math.sqrt(3) / branch.rating.amperes[end]
                shares = complex(own * rated_kv[here] * scale), complex(mutual * rated_kv[there] * scale)
                weight = branch.rating.amperes[end] * (end == near)
                rows.append((bus, weight, here, there, *shares, branch.rating.by_power))
    return Ends(*map(np.array, zip(*rows, strict=True))) if rows else None


def branch_names(raw: RawGrid, topology: Topology, bus_names: Sequence[str]) -> tuple[str, ...]:
    """For each bus, the name of the rated branches that feed it. A name that is taken gets the bus's too."""
    names = [
        " | ".join(printable(raw.names.get(one.id, "")) or raw.label(one.kind, one.id) for one in rated)
        for rated in rated_branches(topology)
    ]
    owners = Counter([RESERVED, *names])
    return tuple(
        f"{name} (to {bus})" if name and owners[name] > 1 else name
        for name, bus in zip(names, bus_names, strict=True)
    )


def unrated_notes(raw: RawGrid, topology: Topology) -> list[str]:
    branches = [branch for parallel in topology.feeding for branch in parallel]
    return unrated_note([raw.label(one.kind, one.id) for one in branches if not one.rating.is_known])


def unrated_note(labels: Sequence[str]) -> list[str]:
    return [f"No loading is recorded for branches without a rating: {listing(labels)}."] if labels else []
