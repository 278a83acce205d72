"""Phasors in messages, in as few numbers as the grid allows."""

from voltfed.control.agent import Agent, Message
from voltfed.control.phasors import Phasors, zero


class Channel:
    """Carries the real part of each phase in use, the imaginary parts if they matter, and extra numbers.

    Examples
    --------
    >>> Channel(phases=1, is_complex=True).pack((1.0, 0.0, 0.0, 2.0, 0.0, 0.0))
    (1.0, 2.0)
    """

    def __init__(self, phases: int, is_complex: bool) -> None:
        self.is_complex = is_complex
        self.width = phases * (2 if is_complex else 1)

    def send(
        self,
        agent: Agent,
        slot: int,
        kind: str,
        x: Phasors,
        iteration: int,
        sweep: int = 0,
        extra: tuple[float, ...] = (),
    ) -> None:
        agent.send(slot, kind, x[0], iteration, sweep, extra if self.width == 1 else self._rest(x) + extra)

    def read(self, message: Message) -> Phasors:
        if self.width == 1:
            return (message.value, 0.0, 0.0, 0.0, 0.0, 0.0)
        return self._join(message.value, message.extra)

    def extra(self, message: Message) -> tuple[float, ...]:
        return message.extra if self.width == 1 else message.extra[self.width - 1 :]

    def pack(self, x: Phasors) -> tuple[float, ...]:
        return (x[0], *self._rest(x))

    def unpack(self, extra: tuple[float, ...]) -> Phasors:
        return self._join(extra[0], extra[1:]) if extra else zero()

    def _rest(self, x: Phasors) -> tuple[float, ...]:
        width = self.width
        if width <= 2:
            return (x[3],) if width == 2 else ()
        return (x[1], x[2]) if width == 3 else (x[1], x[2], x[3], x[4], x[5])

    def _join(self, first: float, rest: tuple[float, ...]) -> Phasors:
        width = self.width
        if len(rest) < width - 1:
            raise ValueError(f"a message has {len(rest) + 1} values where {width} are needed")
        if width <= 2:
            return (first, 0.0, 0.0, rest[0] if width == 2 else 0.0, 0.0, 0.0)
        if width == 3:
            return (first, rest[0], rest[1], 0.0, 0.0, 0.0)
        return (first, rest[0], rest[1], rest[2], rest[3], rest[4])


class Peer:
    """A neighbour, and the newest value that it has shared.

    Examples
    --------
    >>> peer = Peer(slot=0)
    >>> peer.hear(zero(), stamp=2), peer.hear(zero(), stamp=1)
    (True, False)
    """

    def __init__(self, slot: int) -> None:
        self.slot = slot
        self.value = zero()
        self.stamp = -1

    def hear(self, value: Phasors, stamp: int) -> bool:
        """Return whether this was newer than what had been heard."""
        if stamp <= self.stamp:
            return False
        self.value = value
        self.stamp = stamp
        return True
