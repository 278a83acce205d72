"""What the built-in federates send each other. None of it is part of the contract with external ones."""

import json
from collections.abc import Iterable

import numpy as np

from voltfed.arrays import Floats
from voltfed.errors import VoltfedError
from voltfed.grid.state import State
from voltfed.network.events import Event
from voltfed.network.traffic import LinkCount, NodeCount, Traffic

STATE_KEY = "voltfed/state"
_DOUBLE = "<f8"


def setpoints_key(host: str) -> str:
    return f"voltfed/{host}/setpoints"


def traffic_key(federate: str) -> str:
    return f"voltfed/{federate}/traffic"


def batches_endpoint(host: str) -> str:
    return f"voltfed/{host}/batches"


def pack_numbers(step: int, *arrays: Floats | list[float]) -> bytes:
    return np.concatenate([[step], *arrays]).astype(_DOUBLE).tobytes()


def unpack_numbers(data: bytes, step: int) -> Floats:
    """A value that is not this step's would give a wrong result without a trace."""
    numbers = np.frombuffer(data[: len(data) // 8 * 8], _DOUBLE)
    if not len(numbers) or numbers[0] != step:
        raise VoltfedError(f"The values of step {step} did not arrive.")
    return numbers[1:]


def pack_state(step: int, state: State) -> bytes:
    return pack_numbers(step, *state[:-1], [state.losses_kw])


def unpack_state(data: bytes, step: int) -> State:
    numbers = unpack_numbers(data, step)
    voltage_pu, q_kvar, p_kw, p_available_kw, q_limit_kvar = numbers[:-1].reshape(5, -1)
    return State(voltage_pu, q_kvar, p_kw, p_available_kw, q_limit_kvar, float(numbers[-1]))


def pack_batch(bound_us: int, events: Iterable[Event]) -> bytes:
    rows = [
        (
            e.category,
            e.node,
            e.time_us,
            e.rank,
            e.sent_us,
            e.sender,
            e.kind,
            e.value,
            e.iteration,
            e.sweep,
            e.extra,
        )
        for e in events
    ]
    return json.dumps([bound_us, rows]).encode()


def unpack_batch(data: bytes) -> tuple[int, list[Event]]:
    bound_us, rows = json.loads(data)
    events = []
    for *fields, extra in rows:
        event = Event(*fields)
        event.extra = tuple(extra)
        events.append(event)
    return bound_us, events


def pack_traffic(traffic: Traffic) -> bytes:
    return json.dumps([traffic.links, traffic.nodes, traffic.helics_steps]).encode()


def unpack_traffic(reports: Iterable[bytes], own_grants: int) -> Traffic:
    """Add up several federates' reports."""
    traffic = Traffic(helics_steps=own_grants)
    for links, nodes, grants in map(json.loads, reports):
        traffic.links += [LinkCount(*row) for row in links]
        traffic.nodes += [NodeCount(*row) for row in nodes]
        traffic.helics_steps = max(traffic.helics_steps, grants)
    return traffic
