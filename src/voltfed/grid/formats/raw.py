"""What every reader returns: a grid in power-grid-model's terms, before its topology is looked at."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from power_grid_model import ComponentType, DatasetType, initialize_array

from voltfed.arrays import Floats, Indices, Mask
from voltfed.errors import InputError
from voltfed.grid.model import BRANCH_KINDS, CONSTANT, Components, Shapes, Units
from voltfed.grid.phases import ALL_PHASES, PHASES

MAX_BUSES = 200_000
PLANT_HZ = 50.0
SPREAD_EVENLY = "Spread evenly over the phases, which grid.phases = 3 would keep apart"
NETWORK_KINDS = ("node", "source", *BRANCH_KINDS, "link", "shunt")


class Remainder(NamedTuple):
    """What a branch has beyond the attributes of its power-grid-model component."""

    siemens: tuple[complex, complex] = (0j, 0j)
    """More admittance at each end, as seen from the second."""
    shift_degree: float = 0.0
    """More phase shift, which changes no voltage unless the branch is in a loop."""


class Rating(NamedTuple):
    amperes: tuple[float, float] = (math.nan, math.nan)
    """At each end."""
    by_power: bool = False
    """Whether the limit is the apparent power that those currents have at the buses' rated voltages."""

    @property
    def is_known(self) -> bool:
        return all(0 < amperes < math.inf for amperes in self.amperes)


class SwitchContact(NamedTuple):
    """One of the things that must all be closed for an end of a branch to be connected."""

    element: int
    """A switch, or the branch itself for its being in service."""
    branch: int
    ends: tuple[int, ...]
    closed: bool


class Shares(NamedTuple):
    """How power depends on voltage. The last axis runs over entries, and a bus takes their weighted mean."""

    node: Indices
    weight: Floats
    """[active or reactive, entry]"""
    share: Floats
    """[constant current or impedance, active or reactive, entry]"""


@dataclass(frozen=True, eq=False)
class RawGrid:
    """Elements keep the ids of `components`; so does the `bus` of loads and generators."""

    components: Components
    """An array for each of `NETWORK_KINDS`, though some may be empty."""
    names: dict[int, str]
    """The names of the elements that have one."""
    numbers: dict[int, int]
    """The number by which the user knows each element, where that is not its id."""
    coordinates: dict[int, tuple[float, float]]
    loads: Units
    generators: Units
    shapes: Shapes
    notes: tuple[str, ...]
    kinds: dict[int, str] = field(default_factory=dict)
    """What the user calls each element, where that may not be its component."""
    remainders: dict[int, Remainder] = field(default_factory=dict)
    ratings: dict[int, Rating] = field(default_factory=dict)
    """Of the branches whose loading the file's own solver defines otherwise than power-grid-model."""
    shares: tuple[Shares, Shares] | None = None
    """Of the loads and of the generators. None if all power is constant."""
    contacts: tuple[SwitchContact, ...] = ()
    """Of the branches that have switches at their ends."""
    dead_nodes: frozenset[int] = frozenset()
    """Those out of service, which no closing can supply."""
    joints_ohm: dict[int, float] = field(default_factory=dict)
    """The lines that stand for an ideal switch, and their resistance and reactance in the plant."""

    def label(self, kind: str, element: int) -> str:
        """How a message refers to an element."""
        kind = self.kinds.get(element, kind)
        if element in self.names:
            return f"{kind} {self.names[element]!r}"
        return f"{kind} {self.numbers.get(element, element)}"


def network_of(dataset: Mapping[Any, Any]) -> Components:
    """Pick a raw grid's components from a power-grid-model dataset."""
    components = {kind: dataset.get(kind, new_array(kind, 0)) for kind in NETWORK_KINDS}
    # A rating changes no voltage, and many files put 0 or infinity for one that is not known.
    for kind in ("line", "asym_line"):
        rating_a = components[kind]["i_n"]
        rating_a[(rating_a <= 0) | np.isinf(rating_a)] = np.nan
    return components


def constant_units(nodes: NDArray[Any], p_kw: Floats, q_kvar: Floats) -> Units:
    """Loads or generators on all phases, with no profile and no rating."""
    shape, connection = np.full(len(nodes), CONSTANT), np.full(len(nodes), ALL_PHASES)
    return Units(nodes.astype(np.intp), p_kw, q_kvar, np.zeros(len(nodes)), shape, shape, connection)


def split_by_phase(whole: Units, p_kw: Floats, q_kvar: Floats, in_delta: Mask) -> Units:
    """A unit for each phase that has power, with its part of the rating. The powers have a row per phase."""
    size_kva = np.hypot(p_kw, q_kvar)
    unit, phase = np.nonzero(size_kva.T)
    return replace(
        whole.select(unit),
        p_kw=p_kw[phase, unit],
        q_kvar=q_kvar[phase, unit],
        rating_kva=whole.rating_kva[unit] * size_kva[phase, unit] / size_kva.sum(axis=0)[unit],
        connection=phase + len(PHASES) * in_delta[unit],
    )


def new_array(kind: str, count: int, **attributes: object) -> NDArray[Any]:
    array: NDArray[Any] = initialize_array(DatasetType.input, ComponentType(kind), count)
    for name, values in attributes.items():
        array[name] = values
    return array


def check_size(buses: int) -> None:
    if buses > MAX_BUSES:
        raise InputError(f"the grid has {buses:,} buses, and the limit is {MAX_BUSES:,}.")
