"""What an agent is told of its bus, its DERs and its neighbours."""

from voltfed.control.phasors import Phasors, on_phase


class Neighbour:
    """An agent that this one can talk to, and the cable between their buses.

    Examples
    --------
    >>> from voltfed import Agent, Bench
    >>> parent = Bench(Agent, {"a": None, "b": "a"}).agents["b"].site.parent
    >>> parent.name, parent.slot, parent.x_pu_per_kvar
    ('a', 0, 0.0001)
    """

    def __init__(self, slot: int, name: str, r_pu_per_kw: float, x_pu_per_kvar: float) -> None:
        self.slot = slot
        """Its place in `Site.neighbours`, which messages use as an address."""
        self.name = name
        self.r_pu_per_kw = r_pu_per_kw
        self.x_pu_per_kvar = x_pu_per_kvar


class Der:
    """An inverter that an agent steers, at the cost ½·cost·kvar². PV on one bus and phases counts as one.

    Examples
    --------
    >>> from voltfed import Agent, Bench
    >>> [der.rating_kva for der in Bench(Agent, {"a": None}).agents["a"].site.ders]
    [10.0]
    """

    def __init__(
        self, index: int, phases: str, places: list[int], share: Phasors, rating_kva: float, cost: float
    ) -> None:
        self.index = index
        """Its place in the problem's vectors over DERs."""
        self.phases = phases
        """Such as "a", "bc" or "abc". Empty on a balanced grid."""
        self.places = places
        """Those phases' places in `site.phases`."""
        self.share = share
        """How its power divides among the phases."""
        self.rating_kva = rating_kva
        self.cost = cost
        self.weight = 0.0
        """w in the joint cost ½·cost·(kvar² + w·kW²), or 0 if that is `controller.curtail_weight`."""
        self.has_reactive = True


class Site:
    """All that an agent knows before it starts.

    Examples
    --------
    >>> from voltfed import Agent, Bench
    >>> site = Bench(Agent, {"a": None, "b": "a"}).agents["a"].site
    >>> site.parent, [child.name for child in site.children], site.v_max_pu
    (None, ['b'], 1.05)
    """

    def __init__(
        self,
        *,
        name: str,
        parent: Neighbour | None,
        neighbours: list[Neighbour],
        r_pu_per_kw: float,
        x_pu_per_kvar: float,
        rating_kva: float,
        cost: float,
        v_min_pu: float,
        v_max_pu: float,
        period_us: int,
        options: dict[str, object],
        max_loading: float | None = None,
        actuation_delay_us: int = 0,
        index: int = 0,
        phases: list[int] | None = None,
        nodes: list[int] | None = None,
        ders: list[Der] | None = None,
    ) -> None:
        self.name = name
        self.index = index
        """Its place in the problem's tree."""
        self.phases = [0] if phases is None else phases
        """0, 1 and 2 for a, b and c. A balanced grid has only 0."""
        self.nodes = [index] if nodes is None else nodes
        """For each phase, its place in the problem's vectors over nodes."""
        self.ders = [Der(index, "", [0], on_phase(0, 1.0), rating_kva, cost)] if ders is None else ders
        """On a balanced grid the first is the bus's PV, whose rating may be 0, and the only one without
        batteries and chargers."""
        self.parent = parent
        """None next to the slack, which has no agent."""
        self.neighbours = neighbours
        self.children = [neighbour for neighbour in neighbours if neighbour is not parent]
        self.r_pu_per_kw = r_pu_per_kw
        self.x_pu_per_kvar = x_pu_per_kvar
        """With `r_pu_per_kw`, the cable towards the slack."""
        self.rating_kva = rating_kva
        self.cost = cost
        """With `rating_kva`, of all its DERs together."""
        self.v_min_pu = v_min_pu
        self.v_max_pu = v_max_pu
        """The limits to regulate to, with the margin taken off."""
        self.period_us = period_us
        """The time between measurements."""
        self.options = options
        self.max_loading = max_loading
        self.actuation_delay_us = actuation_delay_us
        """How long its own inverter takes to act on a setpoint."""
