"""The controller interface: one class states settings, tuning, agents and who talks to whom."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from voltfed.arrays import Floats
from voltfed.control.agent import Agent
from voltfed.control.problem import Problem
from voltfed.control.site import Site
from voltfed.scenario.fields import Section

NOBODY, NEIGHBOURS, COORDINATOR, PAIRS = TALKS_TO = ("nobody", "neighbours", "coordinator", "pairs")


@dataclass(frozen=True)
class Timing:
    """What the scenario says of clocks and links. No real device knows this, so use it with care.

    Examples
    --------
    >>> Timing(period_us=2_000_000, hop_us=100_000).reliable
    True
    """

    period_us: int
    """The longest time between an agent's measurements."""
    actuation_delay_us: int = 0
    """The longest time that a setpoint takes to reach its inverter."""
    hop_us: int = 1
    """How long a hop takes on the slowest link, on average."""
    slow_hop_us: int = 1
    """A time that few hops exceed."""
    loss: float = 0.0
    """The share of messages that the worst link loses."""
    reliable: bool = True
    """Whether every message is sure to arrive."""
    slow_hops_us: Mapping[str, int] = field(default_factory=dict)
    """`slow_hop_us` for each agent's own links, by its bus's name."""
    measurement_delay_us: int = 0
    """The greatest age of a measurement when its agent gets it."""
    step_us: int = 1
    """The time between power flows, at which setpoints take effect."""


class _MomentTuple(NamedTuple):
    p_available_kw: Floats
    rating_kva: Floats
    """0 for an inverter that has tripped."""
    reserved_kvar: Floats
    """What a generator's own reactive power takes of its rating."""
    solve: Callable[[Floats, Floats], tuple[Floats, Floats]]
    """Try a reactive and an active power per DER on the plant. It gives the voltages of all the grid's nodes,
    and their branches' flows as pairs of a real and an imaginary part."""


class Moment(_MomentTuple):
    """One step, as a controller that foresees gets it. Vectors over DERs are by `der.index`.

    Examples
    --------
    >>> def absorb_a_tenth(moment: Moment):  # A planner.
    ...     return -0.1 * moment.rating_kva, 0.0 * moment.p_available_kw
    """

    # Planners may unpack the tuple, so these two stay outside it.
    var_range_kvar: tuple[Floats, Floats] | None = None
    """The most that each DER may absorb and inject, if more than its rating limits that."""
    p_range_kw: tuple[Floats, Floats] | None = None
    """The least and the most that each can feed in. None stands for 0 and `p_available_kw`."""


Planner = Callable[[Moment], tuple[Floats, Floats]]
"""Gives the reactive power and the curtailment that apply in that same step."""


class Controller:
    """Subclass this, declare settings with `setting`, and override `agent`, and `tune` if there are gains.

    Parameters
    ----------
    problem : Problem
        The grid and its limits, as controllers believe them.
    values : Section
        The checked settings, each of which becomes an attribute.

    Examples
    --------
    >>> import voltfed
    >>> class Idle(voltfed.Controller):
    ...     def tune(self, timing):
    ...         self.parameters["gain"] = 1 / self.problem.lambda_max  # kvar/pu
    ...     def agent(self, site):
    ...         return voltfed.Agent(site)
    >>> round(voltfed.Bench(Idle, {"house": None}).controller.parameters["gain"])
    10000
    """

    kind: str = ""
    """The name of a built-in controller."""
    talks_to: str = NEIGHBOURS
    """"nobody", "neighbours", "coordinator" (see `coordinator`), or "pairs" (see `pairs`)."""
    supports: tuple[str, ...] = ()
    """Which of `catalogue.OPTIONS` it honours. A scenario that asks for another is refused."""
    signals: Mapping[str, str] = {}
    """Attributes of its agents that `controller.record` may ask for, and their units."""
    message_kinds: tuple[str, ...] = ()
    """If given, external agents may send no other kind."""
    needs_ders: bool = True
    foresees: bool = False
    """Whether `planner` sets the inverters, with the plant in hand and no delay."""
    hops_per_iteration: int = 0
    """Hops in a row, for `voltfed check` to hold against the period. `tune` may set this and the next."""
    reactive_priority: bool = False
    """Whether inverters give up active power to keep their reactive setpoint."""

    def __init__(self, problem: Problem, values: Section) -> None:
        self.problem = problem
        self.parameters: dict[str, float] = {}
        """What `tune` chose, for the user to read and for external agents to follow."""
        self.warnings: list[str] = []
        self._values = values
        vars(self).update(values)

    def tune(self, timing: Timing) -> None:
        """Derive gains from `self.problem`, once, before any agent is made."""

    def agent(self, site: Site) -> Agent:
        """Make the agent of a bus. A node that recovers from a failure asks again."""
        raise NotImplementedError(f"{type(self).__name__} must override agent(self, site)")

    def coordinator(self, site: Site) -> Agent:
        """Make the coordinator. Its neighbours are all agents, in the order of the tree."""
        raise NotImplementedError(f"{type(self).__name__} must override coordinator(self, site)")

    def pairs(self) -> Iterable[tuple[str, str]]:
        """The names of the buses that talk to each other. This is asked before `tune`."""
        raise NotImplementedError(f"{type(self).__name__} must override pairs(self)")

    def planner(self) -> Planner:
        """Make what sets the inverters in one run, if the controller foresees."""
        raise NotImplementedError(f"{type(self).__name__} must override planner(self)")

    def is_given(self, name: str) -> bool:
        """Whether the scenario states this setting."""
        return name in self._values.model_fields_set

    def settings_table(self) -> dict[str, Any]:
        """The settings in force, as a scenario would write them."""
        current = {name: getattr(self, name) for name in type(self._values).model_fields}
        return self._values.model_copy(update=current).model_dump(
            mode="json", by_alias=True, exclude_none=True
        )
