"""Checks and conversions of what a user's agent passes to its port."""

import math
from operator import index
from typing import Any


def checked_slot(slot: Any, neighbours: int) -> int:
    place = index(slot)
    if not 0 <= place < neighbours:
        raise ValueError(f"send: there is no neighbour in slot {slot}")
    return place


def checked_value(value: Any) -> float:
    number = float(value)
    if math.isnan(number) or math.isinf(number):
        raise ValueError(f"send: the values are not all finite: one is {number}")
    return number


def checked_delay_us(delay_us: Any) -> int:
    if not 1 <= delay_us < math.inf:
        raise ValueError(f"set_timer: the delay is in microseconds, finite and at least 1, not {delay_us}")
    return int(round(delay_us))  # noqa: RUF046 (numpy's own integers round to themselves)


def check_setpoint(q_kvar: float, curtail_kw: float) -> None:
    if math.isnan(q_kvar + curtail_kw) or math.isinf(q_kvar + curtail_kw):
        raise ValueError(f"the setpoint is not finite: {q_kvar} kvar, curtailing {curtail_kw} kW")
