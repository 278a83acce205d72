"""The random numbers of one link or sensor, which are fetched in blocks and used one at a time."""

from collections.abc import Callable
from typing import Final

_LARGEST_BLOCK: Final = 256

# The states of a link's losses.
AT_FIRST: Final = 1
AFTER_SUCCESS: Final = 2
AFTER_LOSS: Final = 4


class Draws:
    """Random numbers one at a time, fetched in blocks that grow with use."""

    def __init__(self, fetch: Callable[[int], list[float]]) -> None:
        self.fetch = fetch
        self.block: list[float] = []
        self.used = 0

    def take(self) -> float:
        if self.used == len(self.block):
            self.block = self.fetch(min(2 * self.used + 8, _LARGEST_BLOCK))
            self.used = 0
        self.used += 1
        return self.block[self.used - 1]


class Losses:
    """A two-state Markov chain over transmissions (Gilbert 1960). Equal chances make losses independent.

    `fetch` gives a byte per transmission, with a bit for each state in which that one would be lost.
    """

    def __init__(self, fetch: Callable[[int], bytes]) -> None:
        self.fetch = fetch
        self.block = b""
        self.used = 0
        self.state = AT_FIRST

    def strikes(self) -> bool:
        if self.used == len(self.block):
            self.block = self.fetch(min(4 * self.used + 8, 8 * _LARGEST_BLOCK))
            self.used = 0
        lost = self.block[self.used] & self.state != 0
        self.used += 1
        self.state = AFTER_LOSS if lost else AFTER_SUCCESS
        return lost
