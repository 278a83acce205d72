"""Values that grow with the grid, sent in pieces.

HELICS's tcp core drops what its socket does not take in four writes, and everyone then waits for ever.
"""

import helics

from .session import Session

# A piece of a state then has about 56 kB, which fits the smallest buffer that Linux gives a socket.
_NODES_PER_PIECE = 1000


def _keys(session: Session, key: str, publisher: str) -> list[str]:
    plan, grid = session.plan, session.case.grid
    share = len(plan.nodes_of(publisher)) / len(grid.tree) if publisher in plan.hosts else 1.0
    more = int(share * len(grid.nodes)) // _NODES_PER_PIECE
    return [key, *(f"{key}/{number + 1}" for number in range(more))]


class Outlet:
    def __init__(self, session: Session, key: str) -> None:
        self._publications = [session.publication(one) for one in _keys(session, key, session.name)]

    def publish(self, data: bytes) -> None:
        size = len(data) // len(self._publications) + 1
        for number, publication in enumerate(self._publications):
            helics.helicsPublicationPublishBytes(publication, data[number * size : (number + 1) * size])


class Inlet:
    def __init__(self, session: Session, key: str, publisher: str) -> None:
        self._inputs = [session.subscription(one) for one in _keys(session, key, publisher)]

    def read(self) -> bytes:
        return b"".join(map(helics.helicsInputGetBytes, self._inputs))
