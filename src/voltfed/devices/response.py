"""Inverters that take time to follow their setpoints."""

import numpy as np

from voltfed.devices.interface import DISCONNECT, Command
from voltfed.grid.state import Output


class Response:
    """A first-order lag on each setpoint, which covers 90% of a step in `response_us`, as in IEEE 1547."""

    def __init__(self, response_us: int, step_us: int, count: int) -> None:
        self._share = 1 - 10 ** (-step_us / response_us)
        self._reached = Command.idle(count)

    def follow(self, command: Command, at_once: Output) -> Command:
        """Move one step towards what the inverters would give at once, which keeps it from winding up."""
        is_off = command.curtail_kw == DISCONNECT
        ordered_kw = np.minimum(command.curtail_kw, 0.0), np.maximum(command.curtail_kw, 0.0)
        target = Command(at_once.q_kvar, np.clip(at_once.curtailed_kw, *ordered_kw))
        moved = (now + self._share * (aim - now) for now, aim in zip(self._reached, target, strict=True))
        self._reached = Command(*(np.where(is_off, 0.0, values) for values in moved))
        return self._reached._replace(curtail_kw=np.where(is_off, DISCONNECT, self._reached.curtail_kw))
