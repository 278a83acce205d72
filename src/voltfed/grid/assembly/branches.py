"""Every kind of branch as one circuit: an ideal transformer at the first end, and a pi section behind it."""

import cmath
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from voltfed.arrays import Complexes, Floats
from voltfed.grid.formats.raw import PLANT_HZ, Rating, RawGrid, Remainder

OMEGA_RAD_PER_S = 2 * math.pi * PLANT_HZ
NEGLIGIBLE_OHM = 1e-7
UNSET = -128
"""power-grid-model's mark for a small integer that was not given."""


class Circuit(NamedTuple):
    """Ohms and siemens are those seen from the second end."""

    z_ohm: complex
    half_siemens: complex = 0j
    """At each end: charging or magnetising."""
    turns: complex = 1
    """The first end's voltage over the second's, without load."""


class RawBranch(NamedTuple):
    kind: str
    row: int
    """Its place in the array of its kind."""
    id: int
    ends: tuple[int, int]
    closed: tuple[bool, bool]
    circuit: Circuit
    remainder: Remainder
    rating: Rating

    @property
    def conducts(self) -> bool:
        return all(self.closed)

    @property
    def is_ideal(self) -> bool:
        """Whether its two ends are electrically one bus while it conducts."""
        return self.circuit.turns == 1 and abs(self.circuit.z_ohm) < NEGLIGIBLE_OHM

    def seen_from(self, end: int, siemens: complex) -> complex:
        return siemens if end else siemens / abs(self.circuit.turns) ** 2

    def idle_siemens(self, end: int) -> complex:
        """The admittance at one end while the other is open."""
        near, far = (self.circuit.half_siemens + self.remainder.siemens[side] for side in (end, 1 - end))
        return self.seen_from(end, near + far / (1 + self.circuit.z_ohm * far))

    @property
    def bypassed_siemens(self) -> complex:
        """The admittance while both ends are on one bus. A ratio then drives a current round the loop."""
        first, second = (self.circuit.half_siemens + extra for extra in self.remainder.siemens)
        turns = self.circuit.turns * cmath.rect(1, math.radians(self.remainder.shift_degree))
        circulating = 0 if turns == 1 else abs(1 / turns - 1) ** 2 / self.circuit.z_ohm
        return self.seen_from(0, first) + second + circulating


def branches_of(raw: RawGrid) -> Iterator[RawBranch]:
    rated_v: dict[int, float] = dict(raw.components["node"][["id", "u_rated"]].tolist())
    for kind, model in _CIRCUITS.items():
        array = raw.components[kind]
        for row, values in enumerate(array.tolist()):
            element = dict(zip(array.dtype.names or (), values, strict=True))
            ends = element["from_node"], element["to_node"]
            closed = bool(element["from_status"]), bool(element["to_status"])
            circuit = model(element | {"rated_ratio": rated_v[ends[0]] / rated_v[ends[1]]})
            remainder = raw.remainders.get(element["id"], Remainder())
            rating = raw.ratings.get(element["id"]) or _rating(element, rated_v[ends[0]], rated_v[ends[1]])
            yield RawBranch(kind, row, element["id"], ends, closed, circuit, remainder, rating)


def _rating(element: dict[str, Any], first_v: float, second_v: float) -> Rating:
    if "sn" in element:
        return Rating((element["sn"] / math.sqrt(3) / first_v, element["sn"] / math.sqrt(3) / second_v), True)
    return Rating((element.get("i_n", math.nan),) * 2)


def _line(line: dict[str, Any]) -> Circuit:
    return Circuit(
        complex(line["r1"], line["x1"]), OMEGA_RAD_PER_S * line["c1"] * complex(line["tan1"], 1) / 2
    )


def conductor_siemens(line: dict[str, Any]) -> Complexes:
    """Among the phases of a line that is given by conductor, with its neutral at earth."""
    wires = "abc" if math.isnan(line["r_nn"]) else "abcn"
    ohm = _by_conductor(line, "r", wires) + 1j * _by_conductor(line, "x", wires)
    return np.linalg.inv(ohm)[:3, :3].astype(np.complex128)


def _by_conductor(line: dict[str, Any], quantity: str, wires: str) -> Floats:
    count = range(len(wires))
    return np.array(
        [[line[f"{quantity}_{wires[max(i, j)]}{wires[min(i, j)]}"] for j in count] for i in count]
    )


def _asymmetric_line(line: dict[str, Any]) -> Circuit:
    def positive_sequence(phases: Any) -> complex:
        return complex(np.trace(phases) / 2 - phases.sum() / 6)

    farad = line["c1"] if math.isnan(line["c_aa"]) else positive_sequence(_by_conductor(line, "c", "abc"))
    return Circuit(1 / positive_sequence(conductor_siemens(line)), 1j * OMEGA_RAD_PER_S * farad / 2)


def _transformer(unit: dict[str, Any]) -> Circuit:
    neutral = 0 if unit["tap_nom"] == UNSET else unit["tap_nom"]
    moved = 0 if unit["tap_pos"] == UNSET else unit["tap_pos"] - neutral

    def at_tap(name: str) -> float:
        """Between its value at the neutral tap and that at the last one, if given."""
        end = "max" if moved * (unit["tap_max"] - neutral) > 0 else "min"
        span, change = unit[f"tap_{end}"] - neutral, unit[f"{name}_{end}"] - unit[name]
        return float(unit[name] + (change * moved / span if span and not math.isnan(change) else 0))

    r_pu = at_tap("pk") / unit["sn"]
    z_pu = complex(r_pu, math.sqrt(max(at_tap("uk") ** 2 - r_pu**2, 0.0)))
    idle_va = complex(unit["p0"], -math.sqrt(max((unit["i0"] * unit["sn"]) ** 2 - unit["p0"] ** 2, 0.0)))
    rated_v = [unit["u1"], unit["u2"]]
    rated_v[unit["tap_side"]] += (1 if unit["tap_max"] > unit["tap_min"] else -1) * moved * unit["tap_size"]
    turns = cmath.rect(rated_v[0] / rated_v[1], unit["clock"] % 12 * math.pi / 6)
    return Circuit(z_pu * rated_v[1] ** 2 / unit["sn"], idle_va / rated_v[1] ** 2 / 2, turns)


def _generic(branch: dict[str, Any]) -> Circuit:
    ratio, angle = np.nan_to_num(branch["k"], nan=1.0), np.nan_to_num(branch["theta"])
    turns = cmath.rect(ratio * branch["rated_ratio"], angle)
    return Circuit(complex(branch["r1"], branch["x1"]), complex(branch["g1"], branch["b1"]) / 2, turns)


_CIRCUITS: dict[str, Callable[[dict[str, Any]], Circuit]] = {
    "line": _line,
    "transformer": _transformer,
    "link": lambda _: Circuit(0j),
    "asym_line": _asymmetric_line,
    "generic_branch": _generic,
}
