import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import voltfed
from voltfed.devices.interface import Command
from voltfed.devices.inverters import Inverters
from voltfed.devices.pv import Pv
from voltfed.grid.plants.interface import Demand


def output(pv_kw, q_kvar, curtail_kw, rating_kva, power_factor, reserved_kvar=0.0, reactive_first=False):
    pv_kw, q_kvar, curtail_kw, rating_kva, reserved_kvar = np.array(
        [[pv_kw], [q_kvar], [curtail_kw], [rating_kva], [reserved_kvar]]
    )
    offer = Pv(np.arange(1), rating_kva).offer(0, Demand(0, 0, pv_kw))
    inverters = Inverters(rating_kva, power_factor, reserved_kvar, np.array([reactive_first]))
    return inverters.output(offer, Command(q_kvar, curtail_kw))


@given(*[st.floats(-50, 50)] * 3, st.floats(0, 20), st.none() | st.floats(0.1, 1), st.booleans())
def test_inverters_keep_their_limits(pv_kw, q_kvar, curtail_kw, rating_kva, power_factor, reactive_first):
    out = output(pv_kw, q_kvar, curtail_kw, rating_kva, power_factor, 0.0, reactive_first)
    apparent_kva = np.hypot(out.p_kw, out.q_kvar)
    assert 0 <= out.p_kw <= max(pv_kw, 0)
    assert apparent_kva <= rating_kva + 1e-9
    assert out.p_kw >= (power_factor or 0) * apparent_kva - 1e-9
    assert out.q_kvar == np.clip(q_kvar, -out.q_limit_kvar, out.q_limit_kvar)
    assert out.curtailed_kw == out.p_available_kw - out.p_kw


def test_reactive_priority_stops_where_the_power_factor_meets_the_circle():
    out = output(10, -4.4, 0, 10, 0.98, reactive_first=True)
    assert (out.p_kw[0], out.q_kvar[0]) == pytest.approx((9.8, -10 * math.sqrt(1 - 0.98**2)))


@given(st.floats(-12, 12), st.none() | st.floats(0.5, 1), st.floats(0, 3))
def test_active_power_gives_way_only_to_reactive_power_that_is_given(q_kvar, power_factor, reserved_kvar):
    out = output(10, q_kvar, 0, 10, power_factor, reserved_kvar, reactive_first=True)
    assert np.hypot(out.p_kw, abs(out.q_kvar) + reserved_kvar) == pytest.approx(10)


@pytest.mark.parametrize("kind", ["none", "optimum"])
def test_a_trip_is_neither_curtailment_nor_a_cost(feeder, kind):
    healthy = {"controller.kind": kind, "grid.v_max": 1.5}
    trip = {"failures.inverter": "trip", "failures.nodes": [{"bus": "b5", "start": "30s"}]}
    whole, tripped = voltfed.run(feeder, healthy), voltfed.run(feeder, healthy | trip)
    assert tripped.active["b5"].iloc[0] > 0 == tripped.active["b5"].iloc[-1]
    assert tripped.summary["curtailed_kwh"] == tripped.summary["cost_mean"] == 0
    assert tripped.summary["available_kwh"] == whole.summary["available_kwh"]
