"""Blocks of ports that no other federation on this machine is given.

A port that is free now may be chosen by another federation before ours listens on it. So a run holds its
block from the choice to its end, and studies, which run later, get theirs in turn from a range of their own.
"""

import secrets
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from filelock import FileLock
from platformdirs import user_state_path

from voltfed.errors import VoltfedError

_SLOT = 16
# Clear of HELICS's default ports and the root runner's, and below those of outgoing connections.
_FOR_STUDIES = range(10_000, 23_000, _SLOT)
_FOR_RUNS = range(25_008, 32_700, _SLOT)
_NONE_FREE = "Found no free block of ports. Set federation.port."


def listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), backlog=socket.SOMAXCONN)
    except (OSError, OverflowError) as error:
        cause = str(error).partition(" (")[0]
        raise VoltfedError(
            f"Cannot listen on port {port} of {host}: {cause}. Is this federation running already? "
            "`voltfed init` and `voltfed run --engine helics` pick free ports."
        ) from None


@contextmanager
def held_block(host: str, count: int) -> Iterator[int]:
    """Yield the first of `count` free ports.

    The hold is the UDP port of each slot's number: the system gives it to one process, and takes it back
    however that ends.
    """
    for first in _firsts(_FOR_RUNS, secrets.choice(_FOR_RUNS), count):
        with ExitStack() as holds:
            try:
                for slot in range(first, first + count, _SLOT):
                    holds.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind(("127.0.0.1", slot))
            except OSError:
                continue
            if _are_free(host, first, count):
                yield first
                return
    raise VoltfedError(_NONE_FREE)


def next_block(host: str, count: int) -> int:
    """The first of `count` free ports after those of this user's last study."""
    turn, start = user_state_path("voltfed") / "next-port", secrets.choice(_FOR_STUDIES)
    with ExitStack() as stack:
        with suppress(OSError, ValueError):
            turn.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(turn.with_suffix(".lock")))
            start = int(turn.read_text())
        for first in _firsts(_FOR_STUDIES, start, count):
            if _are_free(host, first, count):
                with suppress(OSError):
                    turn.write_text(str(first + count))
                return first
    raise VoltfedError(_NONE_FREE)


def _firsts(slots: range, start: int, count: int) -> list[int]:
    """Where a block fits, from `start` on and then around."""
    return sorted((first for first in slots if first + count <= slots.stop), key=lambda first: first < start)


def _are_free(host: str, first: int, count: int) -> bool:
    try:
        for port in range(first, first + count):
            listen(host, port).close()
    except VoltfedError:
        return False
    return True
