"""`voltfed.Agent`: the agent interface with checks and conversions of what it is passed."""

import math
from collections.abc import Iterable
from operator import index
from typing import SupportsFloat, SupportsIndex

from voltfed.control import agent
from voltfed.errors import suggestion

_CALLBACKS = ("on_start", "on_measurement", "on_message", "on_timer")


class Agent(agent.BareAgent):
    """The base of your own controller. Override the `on_` methods, and act from inside them."""

    def __init_subclass__(cls) -> None:
        # A misspelt callback would never be called, and the run would pass for one without control.
        for name in vars(cls).keys() - _CALLBACKS:
            if hint := name.startswith("on_") and suggestion(name, _CALLBACKS, cutoff=0.85):
                raise TypeError(f"{cls.__name__}.{name} would never be called.{hint}")

    def send(
        self,
        slot: SupportsIndex,
        kind: str,
        value: SupportsFloat,
        iteration: SupportsIndex = 0,
        sweep: SupportsIndex = 0,
        extra: Iterable[SupportsFloat] = (),
    ) -> None:
        """Send a message to the neighbour in this slot. It may be late, or never arrive."""
        if not 0 <= index(slot) < len(self.site.neighbours):
            raise ValueError(f"send: there is no neighbour in slot {slot}")
        first, *more = values = [float(number) for number in (value, *extra)]
        if not all(map(math.isfinite, values)):
            raise ValueError(f"send: the values {values} are not all finite")
        super().send(index(slot), str(kind), first, index(iteration), index(sweep), tuple(more))

    def set_timer(self, delay_us: float, tag: SupportsIndex = 0) -> None:
        if not delay_us >= 1:
            raise ValueError(f"set_timer: the delay is in microseconds and at least 1, not {delay_us}")
        super().set_timer(round(delay_us), index(tag))

    def set_setpoint(
        self, measurement: agent.Measurement, q_kvar: SupportsFloat, curtail_kw: SupportsFloat = 0.0
    ) -> None:
        """Order the inverter's output from the next step on. `measurement` is the one that this answers."""
        super().set_setpoint(measurement, float(q_kvar), float(curtail_kw))
