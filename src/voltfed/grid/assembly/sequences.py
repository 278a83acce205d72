"""A power-grid-model grid by phase: its zero sequence, and the coupling of each bus to its parent."""

import math
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from power_grid_model import WindingType

from voltfed.arrays import Complexes
from voltfed.errors import InputError, listing
from voltfed.grid.assembly.branches import RawBranch, conductor_siemens
from voltfed.grid.assembly.phasing import Coupling, earthed_buses, phasing_of
from voltfed.grid.assembly.ratings import end_at
from voltfed.grid.assembly.topology import Topology, in_service
from voltfed.grid.flows import PhaseEnds
from voltfed.grid.formats.raw import RawGrid
from voltfed.grid.model import BRANCH_KINDS, Grid
from voltfed.grid.phases import BALANCED_DIRECTIONS, PHASES

ZIGZAG_SHARE = 0.1
"""Of its series impedance, what power-grid-model gives an earthed zigzag winding in the zero sequence."""
# Z0 = Z1 + 3·Zn, for a neutral that is like a phase conductor.
_ASSUMED_ZERO_SEQUENCE = 4.0
_POSITIVE = np.outer(BALANCED_DIRECTIONS, BALANCED_DIRECTIONS.conj()) / 3
_ZERO = np.full((3, 3), 1 / 3)


def with_zero_sequence(raw: RawGrid) -> RawGrid:
    generic, lines = raw.components["generic_branch"], raw.components["line"].copy()
    if closed := generic["id"][(generic["from_status"] != 0) & (generic["to_status"] != 0)].tolist():
        labels = listing([raw.label("generic_branch", element) for element in closed])
        raise InputError(f"grid.phases = 3 needs a zero sequence, which is not defined for {labels}.")
    missing = np.isnan(lines["r0"] + lines["x0"]) | ((lines["r0"] == 0) & (lines["x0"] == 0))
    for name, factor in {"r": _ASSUMED_ZERO_SEQUENCE, "x": _ASSUMED_ZERO_SEQUENCE, "c": 1, "tan": 1}.items():
        unknown = missing if factor > 1 else np.isnan(lines[f"{name}0"])
        lines[f"{name}0"][unknown] = factor * lines[f"{name}1"][unknown]
    assumed = [raw.label("line", line) for line in lines["id"][missing].tolist()]
    note = (
        f"Without zero-sequence data, r0 and x0 are taken as {_ASSUMED_ZERO_SEQUENCE:g} times r and x, "
        f"as for a neutral like the phase conductors: {listing(assumed)}."
    )
    return replace(
        raw, components=raw.components | {"line": lines}, notes=(*raw.notes, *[note] * bool(assumed))
    )


def by_phase(grid: Grid, raw: RawGrid, topology: Topology) -> Grid:
    """Add to a balanced grid what differs by phase."""
    couplings = [
        _in_parallel(
            [_coupling(raw, branch, end_at(bus, branch, topology)) for branch in in_service(parallel)]
        )
        if parallel
        else _source(grid, bus)
        for bus, parallel in enumerate(topology.feeding)
    ]
    watched = np.zeros(len(grid.tree), np.bool_)
    shunts = raw.components["shunt"]["node"][raw.components["shunt"]["status"] != 0].tolist()
    transformers = [end for one in topology.branches if one.kind == "transformer" for end in one.ends]
    watched[[topology.bus_of[node] for node in (*shunts, *transformers) if node in topology.bus_of]] = True
    watched[grid.loads.bus] = True
    assert grid.branch_rating_kva is not None
    return replace(
        grid,
        phasing=phasing_of(topology.parent, couplings, grid.rated_kv, watched),
        earthed=earthed_buses(topology.parent, couplings),
        branch_rating_kva=np.repeat(grid.branch_rating_kva / 3, 3),
        branch_names=tuple(name and f"{name}.{phase}" for name in grid.branch_names for phase in PHASES),
        ties=(3 * grid.ties[:, np.newaxis] + np.arange(3)[:, np.newaxis]).reshape(-1, 2),
        ends=None,
        phase_ends=_ends(grid, topology),
    )


def _matrix(positive: complex, negative: complex, zero: complex) -> Complexes:
    matrix: Complexes = positive * _POSITIVE + negative * _POSITIVE.conj() + zero * _ZERO
    return matrix


def _source(grid: Grid, bus: int) -> Coupling:
    sources, tree = grid.components["source"], grid.tree
    z_ohm = complex(tree.r_pu_per_kw[bus], tree.x_pu_per_kvar[bus]) * 1e3 * grid.rated_kv[bus] ** 2
    z01_ratio = np.nan_to_num(sources["z01_ratio"][sources["node"] == bus][0], nan=1.0)
    return Coupling(_matrix(1, 1, 1), _matrix(z_ohm, z_ohm, z01_ratio * z_ohm), False)


def _coupling(raw: RawGrid, branch: RawBranch, end: int) -> Coupling:
    """`end` is the one away from the source."""
    rows, (z_ohm, _, turns) = raw.components[branch.kind], branch.circuit
    element: dict[str, Any] = dict(zip(rows.dtype.names or (), rows[branch.row].tolist(), strict=True))
    if branch.kind == "asym_line":
        return Coupling(
            _matrix(1, 1, 1), np.linalg.inv(conductor_siemens(element)).astype(np.complex128), False
        )
    if branch.kind == "line":
        return Coupling(_matrix(1, 1, 1), _matrix(z_ohm, z_ohm, complex(element["r0"], element["x0"])), False)

    ratio, z_ohm = (1 / turns, z_ohm) if end else (turns, z_ohm * abs(turns) ** 2)
    sides = ("to", "from") if end else ("from", "to")
    own, other = (element[f"winding_{side}"] for side in sides)
    own_ohm, other_ohm = (
        3 * complex(*np.nan_to_num([element[f"{part}_grounding_{side}"] for part in "rx"])) for side in sides
    )
    zero_ratio, zero_ohm = 0.0, 0j
    if own == WindingType.zigzag_n:
        zero_ohm = ZIGZAG_SHARE * z_ohm + own_ohm
    elif own == WindingType.wye_n and other == WindingType.delta:
        zero_ohm = z_ohm + own_ohm
    elif own == other == WindingType.wye_n:
        zero_ratio = abs(ratio) * (-1 if element["clock"] % 4 else 1)
        zero_ohm = z_ohm + own_ohm + other_ohm * abs(ratio) ** 2
    return Coupling(
        _matrix(ratio, ratio.conjugate(), zero_ratio), _matrix(z_ohm, z_ohm, zero_ohm), not zero_ohm
    )


def _in_parallel(parts: list[Coupling]) -> Coupling:
    if len(parts) == 1:
        return parts[0]
    siemens = np.linalg.pinv(np.array([part.ohm for part in parts]), rtol=1e-9)
    ohm = np.linalg.pinv(siemens.sum(axis=0), rtol=1e-9)
    ratio = ohm @ (siemens @ np.array([part.ratio for part in parts])).sum(axis=0)
    return Coupling(ratio, ohm.astype(np.complex128), all(part.floats for part in parts))


def _ends(grid: Grid, topology: Topology) -> PhaseEnds | None:
    """A transformer counts on the side that it feeds, since its other side's phases are not the same."""
    in_order = (one for kind in BRANCH_KINDS for one in topology.branches if one.kind == kind)
    place_of = {branch.id: place for place, branch in enumerate(in_order)}
    rows = []
    for (span, (bus, parallel)), phase in product(enumerate(topology.spans), range(3)):
        for branch in (one for one in parallel if one.rating.is_known):
            near = end_at(bus, branch, topology)
            for end in (near,) if branch.kind == "transformer" else (near, 1 - near):
                at = topology.bus_of[branch.ends[end]]
                rating_kva = branch.rating.amperes[end] * grid.rated_kv[at] / math.sqrt(3)
                entry = 3 * (end * len(place_of) + place_of[branch.id]) + phase
                weight, by_power = rating_kva * (end == near), branch.rating.by_power
                rows.append((3 * span + phase, weight, 3 * at + phase, entry, rating_kva, by_power))
    return PhaseEnds(*map(np.array, zip(*rows, strict=True))) if rows else None
