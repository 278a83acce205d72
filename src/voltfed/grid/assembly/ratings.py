"""What each branch may carry, and what its column in the results is called."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from voltfed.arrays import Floats
from voltfed.errors import listing
from voltfed.grid.assembly.branches import RawBranch
from voltfed.grid.assembly.naming import RESERVED, printable
from voltfed.grid.assembly.topology import Topology, in_service
from voltfed.grid.flows import Ends
from voltfed.grid.formats.raw import RawGrid


def _rated(parallel: list[RawBranch]) -> list[RawBranch]:
    return [branch for branch in parallel if branch.rating.is_known]


def ratings_kva(topology: Topology, rated_kv: Floats) -> Floats:
    """For each span, the power at which the first of its parallel branches is full."""
    ratings = np.full(len(topology.spans), np.inf)
    for span, (bus, parallel) in enumerate(topology.spans):
        for branch in _rated(in_service(parallel)) or _rated(parallel):
            end = end_at(bus, branch, topology)
            total = sum(_siemens(other, end_at(bus, other, topology)) for other in in_service(parallel))
            own_kva = math.sqrt(3) * rated_kv[bus] * branch.rating.amperes[end]
            ratings[span] = min(ratings[span], own_kva * abs(total / _siemens(branch, end)))
    return ratings


def end_at(bus: int, branch: RawBranch, topology: Topology) -> int:
    return int(topology.bus_of[branch.ends[1]] == bus)


def _siemens(branch: RawBranch, end: int) -> complex:
    return branch.seen_from(end, 1 / branch.circuit.z_ohm)


def ends_of(topology: Topology, rated_kv: Floats) -> Ends | None:
    rows = []
    for span, (bus, parallel) in enumerate(topology.spans):
        for branch in _rated(parallel):
            near, (z_ohm, half_siemens, turns) = end_at(bus, branch, topology), branch.circuit
            for end in (near, 1 - near):
                here, there = (topology.bus_of[branch.ends[side]] for side in (end, 1 - end))
                own = branch.seen_from(end, 1 / z_ohm + half_siemens + branch.remainder.siemens[end])
                mutual = -1 / z_ohm / (turns if end else turns.conjugate())
                scale = 1e3 / math.sqrt(3) / branch.rating.amperes[end]
                shares = complex(own * rated_kv[here] * scale), complex(mutual * rated_kv[there] * scale)
                weight = branch.rating.amperes[end] * (end == near)
                rows.append((span, weight, here, there, *shares, branch.rating.by_power))
    return Ends(*map(np.array, zip(*rows, strict=True))) if rows else None


def branch_names(raw: RawGrid, topology: Topology, bus_names: Sequence[str]) -> tuple[str, ...]:
    """For each span, the name of its rated branches. A name that is taken gets that of its bus too."""
    names = [
        " | ".join(
            printable(raw.names.get(one.id, "")) or raw.label(one.kind, one.id) for one in _rated(parallel)
        )
        for _, parallel in topology.spans
    ]
    owners = Counter([RESERVED, *names])
    for span, (bus, _) in enumerate(topology.spans):
        if names[span] and owners[names[span]] > 1:
            tie = span - len(topology.feeding) + 1
            names[span] += f" (tie {tie})" if tie > 0 else f" (to {bus_names[bus]})"
    return tuple(names)


def unrated_notes(raw: RawGrid, topology: Topology) -> list[str]:
    unrated = [one for one in topology.branches if not (one.rating.is_known or one.id in raw.joints_ohm)]
    return unrated_note([raw.label(one.kind, one.id) for one in unrated])


def unrated_note(labels: Sequence[str]) -> list[str]:
    return [f"No loading is recorded for branches without a rating: {listing(labels)}."] if labels else []
