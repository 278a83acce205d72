"""Lines, transformers and links, reduced to what topology and sensitivities need of them."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from voltfed.grid.importers.raw import RawGrid

OMEGA_RAD_PER_S = 2 * math.pi * 50
NEGLIGIBLE_OHM = 1e-7
UNSET = -128
"""power-grid-model's mark for a small integer that was not given."""


class Branch(NamedTuple):
    kind: str
    row: int
    """Its place in the array of its kind."""
    id: int
    ends: tuple[int, int]
    closed: tuple[bool, bool]
    z_ohm: complex
    """The series impedance, seen from the second end."""
    idle_siemens: tuple[complex, complex]
    """The admittance seen from each end while no current passes through: charging or magnetising."""

    @property
    def conducts(self) -> bool:
        return all(self.closed)

    @property
    def is_joint(self) -> bool:
        """Whether its two ends are electrically one bus."""
        return self.conducts and self.kind != "transformer" and abs(self.z_ohm) < NEGLIGIBLE_OHM


def branches_of(raw: RawGrid) -> Iterator[Branch]:
    for kind, model in (("line", _line), ("transformer", _transformer), ("link", _link)):
        array = raw.components[kind]
        for row, values in enumerate(array.tolist()):
            element = dict(zip(array.dtype.names or (), values, strict=True))
            ends = element["from_node"], element["to_node"]
            closed = bool(element["from_status"]), bool(element["to_status"])
            yield Branch(kind, row, element["id"], ends, closed, *model(element))


def _line(line: dict[str, Any]) -> tuple[complex, tuple[complex, complex]]:
    z_ohm = complex(line["r1"], line["x1"])
    half = OMEGA_RAD_PER_S * line["c1"] * complex(line["tan1"], 1) / 2
    idle = half + half / (1 + z_ohm * half)
    return z_ohm, (idle, idle)


def _transformer(unit: dict[str, Any]) -> tuple[complex, tuple[complex, complex]]:
    r_pu = unit["pk"] / unit["sn"]
    z_pu = complex(r_pu, math.sqrt(max(unit["uk"] ** 2 - r_pu**2, 0.0)))
    idle_va = complex(unit["p0"], -math.sqrt(max((unit["i0"] * unit["sn"]) ** 2 - unit["p0"] ** 2, 0.0)))
    rated_v = [unit["u1"], unit["u2"]]
    neutral = 0 if unit["tap_nom"] == UNSET else unit["tap_nom"]
    if unit["tap_pos"] != UNSET:
        direction = 1 if unit["tap_max"] > unit["tap_min"] else -1
        rated_v[unit["tap_side"]] += direction * (unit["tap_pos"] - neutral) * unit["tap_size"]
    return z_pu * rated_v[1] ** 2 / unit["sn"], (idle_va / rated_v[0] ** 2, idle_va / rated_v[1] ** 2)


def _link(_: dict[str, Any]) -> tuple[complex, tuple[complex, complex]]:
    return 0j, (0j, 0j)
