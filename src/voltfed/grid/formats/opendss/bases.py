"""The voltage bases of an OpenDSS circuit, by which its volts become pu."""

import math
from collections.abc import Collection, Iterator

import numpy as np

from voltfed.arrays import Floats
from voltfed.errors import InputError, listing
from voltfed.grid.assembly.phasing import no_load_voltages
from voltfed.grid.formats.opendss.elements import PHASE_NODES, Element
from voltfed.grid.formats.opendss.network import Network
from voltfed.grid.formats.opendss.session import Dss

# Wider than the gap between 12.47 and 13.8 kV, and narrower than that between 0.208 and 0.24 kV.
_FITTING_SHARE = 0.12


def read_bases(dss: Dss, network: Network, unsupplied: Collection[str]) -> tuple[Floats, list[str]]:
    """The file's voltage bases, from line to line. Where it sets none, the transformers' ratios give them.

    OpenDSS had no voltage by which to choose for the buses that are `unsupplied` in the file.
    """
    no_load = np.abs(no_load_voltages(network.parent, network.couplings)).max(axis=1)
    rated_kv, assumed = np.zeros(len(network.names)), []
    for bus, (name, above) in enumerate(zip(network.names, network.parent, strict=True)):
        dss.Circuit.SetActiveBus(name)
        rated_kv[bus] = math.sqrt(3) * dss.Bus.kVBase()
        ratio = no_load[bus] / no_load[above]
        below_kv = rated_kv[above] * (1.0 if _is_near_one(ratio) else ratio)  # A regulator's ratio is 1.
        if name in unsupplied:
            nearest_kv = min(dss.Settings.VoltageBases(), key=lambda kv: abs(kv - below_kv), default=0.0)
            rated_kv[bus] = nearest_kv if abs(nearest_kv / below_kv - 1) < _FITTING_SHARE else 0.0
        # OpenDSS chooses a base by the bus's first node, which may be its neutral.
        if rated_kv[bus] > 0 and (not network.has_neutral[bus] or _is_near_one(rated_kv[bus] / below_kv)):
            continue
        assumed.append(repr(name))
        if above >= 0:
            rated_kv[bus] = below_kv
        elif (source := network.feeding[bus][0]).buses[0] == name:
            rated_kv[bus] = _source_kv(dss, source)
        else:
            raise InputError(
                f"bus {name!r} has no voltage base. Add `set voltagebases` and `calcvoltagebases`."
            )
    remarks = {
        "For want of a fitting voltage base, the source and transformers give one": assumed,
        "Voltages are far from 1 pu even without load, at and below buses whose rating from line to line "
        "is not in `set voltagebases`": list(_misfits(dss, network, rated_kv)),
    }
    return rated_kv, [f"{remark}: {listing(found)}." for remark, found in remarks.items() if found]


def _is_near_one(ratio: float) -> bool:
    return 0.85 < ratio < 1.15


def _source_kv(dss: Dss, source: Element) -> float:
    dss.Vsources.Name(source.name.partition(".")[2])
    return float(dss.Vsources.BasekV()) * (math.sqrt(3) if source.phases == 1 else 1.0)


def _misfits(dss: Dss, network: Network, rated_kv: Floats) -> Iterator[str]:
    """OpenDSS gives a bus the nearest of the file's bases, however far off that is."""
    for name, feeding, base_kv in zip(network.names, network.feeding, rated_kv.tolist(), strict=True):
        if name not in (element := feeding[0]).buses:
            continue
        if element.name.startswith("vsource."):
            own_kv = _source_kv(dss, element)
        elif element.windings:
            terminal = element.buses.index(name)
            points = element.points[terminal * element.conductors :][: element.conductors]
            to_neutral = sum(node in PHASE_NODES for _, node in points) == 1
            own_kv = element.windings[terminal].kv * (math.sqrt(3) if to_neutral else 1.0)
        else:
            continue
        if abs(own_kv / base_kv - 1) > _FITTING_SHARE:
            yield f"{name!r} ({own_kv:.3g} kV on a base of {base_kv:.3g})"
