"""The agent interface: a state machine for one bus, with no I/O of its own."""

from mypy_extensions import mypyc_attr


class Neighbour:
    """An agent that this one can talk to, and the cable between their buses."""

    def __init__(self, slot: int, name: str, r_pu_per_kw: float, x_pu_per_kvar: float) -> None:
        self.slot = slot
        """Its place in `Site.neighbours`, which messages use as an address."""
        self.name = name
        self.r_pu_per_kw = r_pu_per_kw
        self.x_pu_per_kvar = x_pu_per_kvar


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
    ) -> None:
        self.name = name
        self.parent = parent
        """None next to the slack, which has no agent."""
        self.neighbours = neighbours
        self.children = [neighbour for neighbour in neighbours if neighbour is not parent]
        self.r_pu_per_kw = r_pu_per_kw
        self.x_pu_per_kvar = x_pu_per_kvar
        """With `r_pu_per_kw`, the cable towards the slack."""
        self.rating_kva = rating_kva
        self.cost = cost
        self.v_min_pu = v_min_pu
        self.v_max_pu = v_max_pu
        """The limits to regulate to, with the margin taken off."""
        self.period_us = period_us
        """The time between measurements."""
        self.options = options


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


def blank_measurement(site: Site, time_us: int) -> Measurement:
    """A bus with no inverter and a voltage that asks for nothing."""
    return Measurement(time_us, time_us, (site.v_min_pu + site.v_max_pu) / 2, 0.0, 0.0, 0.0, 0.0)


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
class Agent:
    """The base of every controller. Override the `on_` methods, and act from inside them.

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
        """Order the inverter's output from the next step on. `measurement` is the one that this answers."""
        self.port.set_setpoint(measurement, q_kvar, curtail_kw)
