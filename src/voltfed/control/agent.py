"""The agent interface: a state machine for one bus, with no I/O of its own."""

from typing import Final

from mypy_extensions import mypyc_attr

from voltfed.control.phasors import Phasors, on_phase


class Neighbour:
    """An agent that this one can talk to, and the cable between their buses."""

    def __init__(self, slot: int, name: str, r_pu_per_kw: float, x_pu_per_kvar: float) -> None:
        self.slot = slot
        """Its place in `Site.neighbours`, which messages use as an address."""
        self.name = name
        self.r_pu_per_kw = r_pu_per_kw
        self.x_pu_per_kvar = x_pu_per_kvar


class Der:
    """An inverter that an agent steers. Those on the same bus and phases count as one."""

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


class Site:
    """All that an agent knows before it starts."""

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
        """A bus of a balanced grid has exactly one, whose rating may be 0."""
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


class Flows:
    """Where measurements get their branches' flows from, if an agent asks."""

    def at(self, first: int, count: int) -> list[complex]:
        return [0j] * count


_NO_FLOWS: Final = Flows()


@mypyc_attr(acyclic=True)
class Measurement:
    """The agent's own bus and inverter, as sampled at `time_us` and handed over at `received_us`."""

    def __init__(
        self,
        time_us: int,
        received_us: int,
        voltage_pu: float,
        q_kvar: float,
        p_kw: float,
        p_available_kw: float,
        q_limit_kvar: float,
    ) -> None:
        self.time_us = time_us
        self.received_us = received_us
        self.voltage_pu = voltage_pu
        self.q_kvar = q_kvar
        self.p_kw = p_kw
        self.p_available_kw = p_available_kw
        self.q_limit_kvar = q_limit_kvar
        self.der = 0
        """Which of `site.ders` this is of. -1 stands for all of them."""
        self.all_flows = _NO_FLOWS
        self.first_node = 0

    @property
    def flows(self) -> list[complex]:
        """For each of `site.phases`, P + jQ towards the slack in the bus's own branch, over the voltage, as
        a share of the branch's rating. It is 0 if there is no rating.
        """
        return self.all_flows.at(self.first_node, len(self.voltages_pu))

    @property
    def loading(self) -> float:
        """That branch's highest current, as a share of its rating."""
        return max([abs(flow) for flow in self.flows])

    @property
    def voltages_pu(self) -> list[float]:
        """One for each of `site.phases`."""
        return [self.voltage_pu]

    @property
    def ders(self) -> list["Measurement"]:
        """One for each of `site.ders`, with the mean voltage of its phases."""
        return [self]


@mypyc_attr(acyclic=True)
class PhaseMeasurement(Measurement):
    """A bus by phase. Its powers are sums, and its voltage is that of its worst phase."""

    def __init__(
        self, site: Site, time_us: int, received_us: int, voltages_pu: list[float], ders: list[Measurement]
    ) -> None:
        lowest_pu, highest_pu = min(voltages_pu), max(voltages_pu)
        worst_pu = highest_pu if highest_pu - site.v_max_pu >= site.v_min_pu - lowest_pu else lowest_pu
        super().__init__(time_us, received_us, worst_pu, 0.0, 0.0, 0.0, 0.0)
        self.der = -1
        self._voltages_pu = voltages_pu
        self._ders = ders
        for number, der in enumerate(ders):
            der.der = number
            self.q_kvar += der.q_kvar
            self.p_kw += der.p_kw
            self.p_available_kw += der.p_available_kw
            self.q_limit_kvar += der.q_limit_kvar

    @property
    def voltages_pu(self) -> list[float]:
        return self._voltages_pu

    @property
    def ders(self) -> list[Measurement]:
        return self._ders


def blank_measurement(site: Site, time_us: int) -> Measurement:
    """A bus whose inverters have nothing to give, and whose voltages ask for nothing."""
    middle_pu = (site.v_min_pu + site.v_max_pu) / 2
    ders = [Measurement(time_us, time_us, middle_pu, 0.0, 0.0, 0.0, 0.0) for _ in site.ders]
    return PhaseMeasurement(site, time_us, time_us, [middle_pu] * len(site.phases), ders)


@mypyc_attr(acyclic=True)
class Message:
    """What a neighbour sent. All fields but `sender`, its slot, mean what the algorithm wants."""

    def __init__(
        self, sender: int, kind: str, value: float, iteration: int, sweep: int, extra: tuple[float, ...]
    ) -> None:
        self.sender = sender
        self.kind = kind
        self.value = value
        self.iteration = iteration
        self.sweep = sweep
        self.extra = extra


@mypyc_attr(allow_interpreted_subclasses=True)
class Port:
    """Where an agent's actions go. The engine supplies it."""

    def now_us(self) -> int:
        raise NotImplementedError

    def send(
        self, slot: int, kind: str, value: float, iteration: int, sweep: int, extra: tuple[float, ...]
    ) -> None:
        raise NotImplementedError

    def set_timer(self, delay_us: int, tag: int) -> None:
        raise NotImplementedError

    def set_setpoint(self, measurement: Measurement, q_kvar: float, curtail_kw: float) -> None:
        raise NotImplementedError


@mypyc_attr(allow_interpreted_subclasses=True)
class BareAgent:
    """The base of every agent. Override the `on_` methods, and act from inside them.

    It trusts its arguments to be of the types stated, which `voltfed.Agent` checks and converts.
    A node that recovers from a failure gets a new agent, and so does the stand-in that bypasses it.
    """

    port: Port

    def __init__(self, site: Site) -> None:
        self.site = site

    def on_start(self) -> None:
        """Called once, before anything else."""

    def on_measurement(self, measurement: Measurement) -> None:
        """Called once per period of the agent's own clock."""

    def on_message(self, message: Message) -> None:
        """Called when a neighbour's message arrives."""

    def on_timer(self, tag: int) -> None:
        """Called when a timer from `set_timer` runs out."""

    def now_us(self) -> int:
        return self.port.now_us()

    def send(
        self,
        slot: int,
        kind: str,
        value: float,
        iteration: int = 0,
        sweep: int = 0,
        extra: tuple[float, ...] = (),
    ) -> None:
        """Send a message to the neighbour in this slot. It may be late, or never arrive."""
        self.port.send(slot, kind, value, iteration, sweep, extra)

    def set_timer(self, delay_us: int, tag: int = 0) -> None:
        self.port.set_timer(delay_us, tag)

    def set_setpoint(self, measurement: Measurement, q_kvar: float, curtail_kw: float = 0.0) -> None:
        """Order the output from the next step on, of the DER or the bus whose measurement this answers.

        A bus's order is shared among its DERs by what each has to give.
        """
        self.port.set_setpoint(measurement, q_kvar, curtail_kw)
