"""What the built-in federates send each other. None of it is part of the contract with external ones."""

import json
import zlib
from collections.abc import Iterable
from itertools import accumulate, pairwise
from operator import attrgetter
from typing import Any

import numpy as np

from voltfed.arrays import Floats
from voltfed.errors import VoltfedError
from voltfed.grid.state import State
from voltfed.network.events import Event
from voltfed.network.traffic import LinkCount, NodeCount, Traffic

STATE_KEY = "voltfed/state"
NOTES_KEY = "voltfed/notes"
_DOUBLE = "<f8"
# In the order of `Event`'s arguments.
_event_fields = attrgetter(
    "category", "node", "time_us", "rank", "sent_us", "sender", "kind", "value", "iteration", "sweep", "extra"
)


def setpoints_key(host: str) -> str:
    return f"voltfed/{host}/setpoints"


def traffic_key(federate: str) -> str:
    return f"voltfed/{federate}/traffic"


def batches_endpoint(host: str) -> str:
    return f"voltfed/{host}/batches"


def pack_arrays(step: int, *arrays: Floats | float) -> bytes:
    flat = [np.atleast_1d(values) for values in arrays]
    return np.concatenate([[step, len(flat), *map(len, flat)], *flat]).astype(_DOUBLE).tobytes()


def unpack_arrays(data: bytes, step: int) -> list[Floats]:
    """A value that is not this step's would give a wrong result without a trace."""
    numbers = np.frombuffer(data[: len(data) // 8 * 8], _DOUBLE)
    if len(numbers) < 2 or numbers[0] != step:
        raise VoltfedError(f"The values of step {step} did not arrive.")
    first = 2 + int(numbers[1])
    ends = list(accumulate(map(int, numbers[2:first].tolist()), initial=first))
    return [numbers[start:end] for start, end in pairwise(ends)]


def pack_state(step: int, state: State) -> bytes:
    return pack_arrays(step, *state)


def unpack_state(data: bytes, step: int) -> State:
    fields: dict[str, Any] = dict(zip(State._fields, unpack_arrays(data, step), strict=True))
    fields["losses_kw"] = float(fields["losses_kw"][0])
    return State(**fields)


def pack_batch(bound_us: int, events: Iterable[Event]) -> bytes:
    return json.dumps([bound_us, list(map(_event_fields, events))]).encode()


def unpack_batch(data: bytes) -> tuple[int, list[Event]]:
    bound_us, rows = json.loads(data)
    for fields in rows:
        fields[-1] = tuple(fields[-1])  # JSON has made a list of `extra`.
    return bound_us, [Event(*fields) for fields in rows]


def pack_traffic(traffic: Traffic) -> bytes:
    """Compressed, or on a large grid it would be three times the size of a state."""
    return zlib.compress(json.dumps([traffic.links, traffic.nodes, traffic.helics_steps]).encode())


def unpack_traffic(reports: Iterable[bytes], own_grants: int) -> Traffic:
    """Add up several federates' reports."""
    traffic = Traffic(helics_steps=own_grants)
    for links, nodes, grants in (json.loads(zlib.decompress(report)) for report in reports):
        traffic.links += [LinkCount(*row) for row in links]
        traffic.nodes += [NodeCount(*row) for row in nodes]
        traffic.helics_steps = max(traffic.helics_steps, grants)
    return traffic
