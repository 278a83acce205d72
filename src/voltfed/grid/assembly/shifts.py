"""Phase shifts that are no multiple of 30°. They change no voltage unless they add up round a loop."""

import cmath
import math
from dataclasses import replace

import numpy as np

from voltfed.grid.assembly.branches import RawBranch, branches_of
from voltfed.grid.assembly.topology import Topology
from voltfed.grid.formats.raw import RawGrid, new_array


def shifted_loops(topology: Topology) -> list[RawBranch]:
    """The branches that close a loop round which such shifts do not cancel."""
    lag_degree = [0.0] * len(topology.parent)
    for bus, parallel in enumerate(topology.feeding):
        for first in parallel[:1]:
            sign = 1 if topology.bus_of[first.ends[1]] == bus else -1
            lag_degree[bus] = lag_degree[topology.parent[bus]] + sign * first.remainder.shift_degree

    def mismatch_degree(branch: RawBranch) -> float:
        first, second = (lag_degree[topology.bus_of[end]] for end in branch.ends)
        return first + branch.remainder.shift_degree - second

    return [branch for branch in topology.branches if abs(mismatch_degree(branch)) > 1e-9]


def with_exact_shifts(raw: RawGrid, topology: Topology) -> tuple[RawGrid, Topology]:
    """Restate the transformers that have such a shift as generic branches, which can have any."""
    shifting = [branch for branch in topology.branches if branch.remainder.shift_degree]
    rated_v: dict[int, float] = dict(raw.components["node"][["id", "u_rated"]].tolist())
    generic, remainders = new_array("generic_branch", len(shifting)), dict(raw.remainders)
    for row, branch in zip(generic, shifting, strict=True):
        (z_ohm, half_siemens, turns), (first, second) = branch.circuit, branch.ends
        row["id"], row["from_node"], row["to_node"] = branch.id, first, second
        row["from_status"], row["to_status"] = branch.closed
        row["r1"], row["x1"] = z_ohm.real, z_ohm.imag
        row["g1"], row["b1"] = 2 * half_siemens.real, 2 * half_siemens.imag
        row["k"] = abs(turns) * rated_v[second] / rated_v[first]
        row["theta"] = cmath.phase(turns) + math.radians(branch.remainder.shift_degree)
        remainders[branch.id] = branch.remainder._replace(shift_degree=0.0)
    components = {kind: rows[~np.isin(rows["id"], generic["id"])] for kind, rows in raw.components.items()}
    components["generic_branch"] = np.concatenate(
        [components["generic_branch"], generic], dtype=generic.dtype
    )
    raw = replace(raw, components=components, remainders=remainders)
    restated = {branch.id: branch for branch in branches_of(raw)}
    feeding, ties = (
        [[restated[branch.id] for branch in parallel] for parallel in groups]
        for groups in (topology.feeding, topology.ties)
    )
    return raw, replace(topology, feeding=feeding, ties=ties)
