"""The source at each root of the tree."""

import cmath
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from voltfed.errors import InputError, listing
from voltfed.grid.assembly.topology import Topology
from voltfed.grid.formats.raw import RawGrid, new_array
from voltfed.grid.model import IDEAL_SOURCE_VA

_AS_GOOD_AS_IDEAL_VA = 1e15
_DEFAULTS = {"u_ref_angle": 0.0, "sk": 1e10, "rx_ratio": 0.1}
"""power-grid-model's, for what a file leaves out."""


def sources_of(raw: RawGrid, topology: Topology, ideal: bool) -> tuple[NDArray[Any], list[str]]:
    """Return a source per root, and notes. With `ideal`, none has an impedance."""
    stated = raw.components["source"].copy()
    for name, default in _DEFAULTS.items():
        stated[name][np.isnan(stated[name])] = default
    sources = new_array("source", len(topology.sources), node=list(topology.sources), status=1)
    weak: list[str] = []
    for place, rows in enumerate(topology.sources.values()):
        labels = [raw.label("source", source) for source in stated["id"][rows].tolist()]
        for name, value in _equivalent(stated[rows], labels).items():
            sources[name][place] = value
        if sources["sk"][place] < IDEAL_SOURCE_VA:
            weak += labels
    if not topology.ties:  # An angle matters only where sources are joined.
        sources["u_ref_angle"] = np.nan
    for joint in (branch for tie in topology.ties for branch in tie if branch.id in raw.joints_ohm):
        rows = [row for end in joint.ends for row in topology.sources.get(topology.bus_of[end], ())]
        _refuse_unequal(stated[rows], [raw.label("source", one) for one in stated["id"][rows].tolist()])
    if ideal and weak:
        sources["sk"], sources["rx_ratio"] = IDEAL_SOURCE_VA, np.nan
        return sources, [f"The scenario fixes the slack, so these are taken as ideal: {listing(weak)}."]
    assumed = [
        raw.label("source", source)
        for source, status, sk in raw.components["source"][["id", "status", "sk"]].tolist()
        if status and math.isnan(sk)
    ]
    if assumed and weak:
        return sources, [f"As in power-grid-model, sk is 10 GVA where it is not given: {listing(assumed)}."]
    return sources, []


def impedance_pu_per_kva(sk_va: float, rx_ratio: float) -> complex:
    if sk_va >= _AS_GOOD_AS_IDEAL_VA:
        return 0j
    return 1e3 / sk_va * complex(rx_ratio, 1) / math.hypot(rx_ratio, 1)


def _refuse_unequal(sources: NDArray[Any], labels: list[str]) -> None:
    ideal = sources[sources["sk"] >= _AS_GOOD_AS_IDEAL_VA]
    if len(set(ideal[["u_ref", "u_ref_angle"]].tolist())) > 1:
        raise InputError(f"{listing(labels)} hold one bus at different voltages. Leave one in service.")


def _equivalent(sources: NDArray[Any], labels: list[str]) -> dict[str, float]:
    """Thévenin's equivalent of the sources on one bus."""
    _refuse_unequal(sources, labels)
    for ideal in sources[sources["sk"] >= _AS_GOOD_AS_IDEAL_VA]:
        return {"u_ref": ideal["u_ref"], "u_ref_angle": ideal["u_ref_angle"], "sk": IDEAL_SOURCE_VA}
    if len(sources) == 1:
        return {name: sources[name][0] for name in ("u_ref", "u_ref_angle", "sk", "rx_ratio", "z01_ratio")}
    admittances = [1 / impedance_pu_per_kva(*source) for source in sources[["sk", "rx_ratio"]].tolist()]
    voltages = [cmath.rect(*source) for source in sources[["u_ref", "u_ref_angle"]].tolist()]
    z_pu = 1 / sum(admittances)
    u_pu = z_pu * sum(y * u for y, u in zip(admittances, voltages, strict=True))
    strength = {"sk": 1e3 / abs(z_pu), "rx_ratio": z_pu.real / z_pu.imag}
    return {"u_ref": abs(u_pu), "u_ref_angle": cmath.phase(u_pu)} | strength
