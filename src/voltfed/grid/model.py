"""A grid as voltfed holds it, whatever it was read from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import compress
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from voltfed.arrays import Floats, Indices, Mask
from voltfed.errors import InputError, listing, suggestion
from voltfed.grid.flows import Ends, PhaseEnds
from voltfed.grid.formats.opendss.feeder import Feeder
from voltfed.grid.phases import PHASES, Nodes, Phasing, Places, phases_named
from voltfed.grid.switching import Switch
from voltfed.grid.tree import SLACK, Tree
from voltfed.tables.names import loosely

Components = dict[str, NDArray[Any]]
BRANCH_KINDS = ("line", "transformer", "asym_line", "generic_branch")
"""The components with an impedance."""
CONSTANT = 0
"""The column of `Shapes` that is always 1."""
STORAGE_AS_LOADS = "Taken as loads, with no state of charge"
STORAGE_BY_OPENDSS = "Dispatched by OpenDSS, and not controlled"
"""How the notes begin that `storage.from_grid` makes untrue."""
IDEAL_SOURCE_VA = 1e20
"""The short-circuit power of a source without impedance."""


@dataclass(frozen=True, eq=False)
class Units:
    """The loads or the generators that came with a grid. Loads count consumption as positive."""

    bus: Indices
    p_kw: Floats
    q_kvar: Floats
    rating_kva: Floats
    """0 where the grid does not state it."""
    p_shape: Indices
    """The column of `Shapes` that scales `p_kw` over time."""
    q_shape: Indices
    connection: Indices
    """As in `Places`."""
    storage: Floats = field(default_factory=lambda: np.empty((0, 4)))
    """For a load that stands for storage, a row of its kW, its kWh, and as shares its charge and efficiency,
    which are -1 if not stated. Other units have zeros."""

    def __post_init__(self) -> None:
        if len(self.storage) != len(self.bus):
            object.__setattr__(self, "storage", np.zeros((len(self.bus), 4)))

    @classmethod
    def of(cls, rows: Sequence[tuple[int, float, float, float, int, int, int]]) -> Self:
        bus, p_kw, q_kvar, rating_kva, *columns = np.array(rows, np.float64).reshape(-1, 7).T.copy()
        return cls(bus.astype(np.intp), p_kw, q_kvar, rating_kva, *np.array(columns, np.intp))

    @property
    def places(self) -> Places:
        return Places(self.bus, self.connection)

    @classmethod
    def joined(cls, *parts: Self) -> Self:
        return cls(*(np.concatenate([getattr(part, one.name) for part in parts]) for one in fields(cls)))

    def select(self, chosen: Mask | Indices) -> Self:
        return type(self)(*(getattr(self, one.name)[chosen] for one in fields(self)))


@dataclass(frozen=True, eq=False)
class Shapes:
    """The profiles that came with a grid, as factors on its units' powers: a column per name."""

    names: tuple[str, ...]
    times_us: NDArray[np.int64]
    """Clock times since 1970, ascending."""
    values: Floats
    """A feeder has only the first column. For its other names, OpenDSS is asked."""

    @classmethod
    def constant(cls) -> Self:
        return cls(("constant",), np.zeros(1, np.int64), np.ones((1, 1)))


@dataclass(frozen=True, eq=False)
class Dependence:
    """The shares of power that go with the voltage and with its square. The rest is constant.

    The axes are [constant current or constant impedance, active or reactive, bus].
    """

    loads: Floats
    generators: Floats


@dataclass(frozen=True, eq=False)
class Grid:
    """A grid, with a tree below each source. Buses that are joined without impedance have become one."""

    bus_names: tuple[str, ...]
    """Unique, in the tree's order, and never "time"."""
    aliases: dict[str, int]
    """The names of the buses that were merged into another, and its index."""
    tree: Tree
    rated_kv: Floats
    positions: Floats
    """An (x, y) row per bus, for drawing."""
    components: Components
    """power-grid-model input for 50 Hz, without loads and generators. A node's id is its bus's index."""
    loads: Units
    generators: Units
    shapes: Shapes
    notes: tuple[str, ...]
    """What the import left out or changed, for the user to read."""
    shunt_kw: Floats | None = None
    """What each bus's shunts consume at 1 pu, if any do. Unlike what branches draw, that is no loss."""
    dependence: Dependence | None = None
    """None if no power depends on the voltage."""
    phasing: Phasing | None = None
    """None for a balanced grid."""
    branch_rating_kva: Floats | None = None
    """For each node, what the branch above it may carry at 1 pu: infinite if that is not known."""
    branch_names: tuple[str, ...] = ()
    """For each node, the name of that branch if it has a rating."""
    ends: Ends | None = None
    """Of a balanced grid that has any ratings."""
    phase_ends: PhaseEnds | None = None
    regulators: tuple[str, ...] = ()
    capacitors: tuple[str, ...] = ()
    """The names of those that a control of their own switches."""
    earthed: Mask | None = None
    """By phase, the buses where one phase's current can return, by a neutral or by earth."""
    feeder: Feeder | None = None
    """Of a grid that OpenDSS solves, which has no `components`."""
    ties: Indices = field(default_factory=lambda: np.empty((0, 2), np.intp))
    """The two nodes of each branch outside the tree. Ratings, names and flows list these after the nodes."""
    switches: dict[str, Switch] = field(default_factory=dict)
    """What events operate, by the names that they give."""
    switched: tuple["Grid", ...] = ()
    """For each of `Operations.switchings`, the buses that are then supplied, with a tree of their own."""

    @cached_property
    def nodes(self) -> Nodes:
        return Nodes.of(self.bus_names, self.phasing)

    @cached_property
    def flow_nodes(self) -> Indices:
        """For each entry of `State.flow`, the node at which it is measured."""
        return np.append(np.arange(len(self.nodes)), self.ties[:, 0])

    @property
    def lowest_level(self) -> Mask:
        """The buses of the lowest voltage level, without those of sources."""
        fed = self.tree.parent >= 0
        chosen: Mask = fed & np.isclose(self.rated_kv, self.rated_kv[fed].min(), rtol=0.1)
        return chosen

    @property
    def is_der(self) -> Mask:
        """Which of the generators can be controlled. The others are fixed injections."""
        bus = self.generators.bus
        chosen: Mask = (bus != SLACK) & ~self.tree.is_slack[bus] & (self.generators.p_kw >= 0)
        return chosen

    def with_sources_at(self, slack_pu: float | None) -> Self:
        if slack_pu is None:
            return self
        source = self.components["source"].copy()
        source["u_ref"] = slack_pu
        switched = tuple(grid.with_sources_at(slack_pu) for grid in self.switched)
        return replace(self, components=self.components | {"source": source}, switched=switched)

    def find(self, name: str) -> int | None:
        """Return the index of the bus with this name. Case and spacing count only to tell two apart."""
        return self._by_name.get(name, self._by_loose_name.get(loosely(name)))

    def index(self, name: str, where: str) -> int:
        """Like `find`, but the bus must exist. `where` is the key or cell that gave the name."""
        bus = self.find(name)
        if bus is None:
            raise InputError(f"{where}: the grid has no bus {name!r}.{suggestion(name, self._by_name)}")
        return bus

    def locate(self, name: str) -> tuple[int, str] | None:
        """Return the bus and the phases that "BUS.a" names. Those of a plain "BUS" are empty."""
        if (bus := self.find(name)) is not None:
            return bus, ""
        for parts in range(1, 4 if self.phasing else 0):
            stem, *suffixes = name.rsplit(".", parts)
            if (phases := phases_named("".join(suffixes))) and (bus := self.find(stem)) is not None:
                return bus, phases
        return None

    def place(self, name: str, where: str) -> tuple[int, str]:
        """Like `locate`, but the bus and its phases must exist."""
        bus, phases = self.locate(name) or (self.index(name, where), "")
        self.require_phases(bus, phases, where)
        return bus, phases

    def require_phases(self, bus: int, phases: str, where: str) -> None:
        if missing := [phase for phase in phases if phase not in self.phases_at(bus)]:
            name, present = self.bus_names[bus], listing(self.phases_at(bus))
            raise InputError(f"{where}: bus {name!r} has no phase {missing[0]}, only {present}.")

    def phases_at(self, bus: int) -> str:
        return "".join(compress(PHASES, self.phasing.present[bus])) if self.phasing else PHASES

    def has_return(self, bus: int) -> bool:
        return self.earthed is None or bool(self.earthed[bus])

    @cached_property
    def _by_name(self) -> dict[str, int]:
        return self.aliases | {name: bus for bus, name in enumerate(self.bus_names)}

    @cached_property
    def _by_loose_name(self) -> dict[str, int | None]:
        buses: dict[str, int | None] = {}
        for name, bus in self._by_name.items():
            if buses.setdefault(loosely(name), bus) != bus:
                buses[loosely(name)] = None
        return buses
