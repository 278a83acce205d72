"""The agent interface: a state machine for one bus, with no I/O of its own."""

from voltfed.control.measurement import Measurement as Measurement
from voltfed.control.site import Site as Site
from voltfed.errors import suggestion

_CALLBACKS = ("on_start", "on_measurement", "on_message", "on_timer")


class Message:
    """What a neighbour passed to `Agent.send`. `sender` is that neighbour's slot.

    Examples
    --------
    >>> from voltfed import Agent, Bench
    >>> bench = Bench(Agent, {"a": None, "b": "a"})
    >>> bench.agents["a"].send(0, "voltage", 1.04, extra=[1.05])
    >>> message = bench.in_flight[0].message
    >>> message.kind, message.value, message.extra
    ('voltage', 1.04, (1.05,))
    """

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


class Agent:
    """The controller of one bus. Override the `on_` methods, and act from inside them.

    A node that recovers from a failure gets a new agent, and so does the stand-in that bypasses it.

    Parameters
    ----------
    site : Site
        All that the agent knows before it starts. It is kept as `self.site`.

    Examples
    --------
    >>> import voltfed
    >>> class Absorber(voltfed.Agent):
    ...     def on_measurement(self, measurement):
    ...         if measurement.voltage_pu > self.site.v_max_pu:
    ...             self.set_setpoint(measurement, -measurement.q_limit_kvar)
    >>> bench = voltfed.Bench(Absorber, {"house": None})
    >>> bench.measure({"house": 1.06})
    >>> bench.q_kvar
    {'house': -10.0}
    """

    port: Port

    def __init__(self, site: Site) -> None:
        self.site = site

    def __init_subclass__(cls) -> None:
        # A misspelt callback would never be called, and the run would pass for one without control.
        for name in vars(cls).keys() - _CALLBACKS:
            if hint := name.startswith("on_") and suggestion(name, _CALLBACKS, cutoff=0.85):
                raise TypeError(f"{cls.__name__}.{name} would never be called.{hint}")

    def on_start(self) -> None:
        """Called once, before anything else."""

    def on_measurement(self, measurement: Measurement) -> None:
        """Called once per period of the agent's own clock."""

    def on_message(self, message: Message) -> None:
        """Called when a neighbour's message arrives."""

    def on_timer(self, tag: int) -> None:
        """Called when a timer from `set_timer` runs out."""

    def now_us(self) -> int:
        """The simulated time, in microseconds."""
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
        """Send a message, which may be late or never arrive.

        Parameters
        ----------
        slot : int
            The receiver's place in `site.neighbours`.
        kind : str
            A label of your choice.
        value, extra : float, sequence of float
            The finite numbers to send. Each counts as 8 bytes.
        iteration, sweep : int
            Two counters in the header, by which a receiver may tell a new message from an old one.
        """
        self.port.send(slot, kind, value, iteration, sweep, extra)

    def set_timer(self, delay_us: int, tag: int = 0) -> None:
        """Have `on_timer(tag)` called after one microsecond or more on the agent's own clock."""
        self.port.set_timer(delay_us, tag)

    def set_setpoint(self, measurement: Measurement, q_kvar: float, curtail_kw: float = 0.0) -> None:
        """Order the output from the next step on. The inverter clips it to that step's limits.

        Parameters
        ----------
        measurement : Measurement
            The one that this answers. If it is a whole bus's, its DERs share the order by what each can give.
        q_kvar : float
            The reactive power to feed in. A negative one lowers the voltage.
        curtail_kw : float
            How much less than `p_available_kw` to feed in. A negative one discharges a battery, or slows a
            charger.
        """
        self.port.set_setpoint(measurement, q_kvar, curtail_kw)
