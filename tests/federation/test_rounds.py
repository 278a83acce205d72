"""The rounds of a federation, without HELICS: they are exact, and few."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from lockstep import play

from support import case_of
from voltfed.federation.partition import entry_times_us
from voltfed.federation.plan import Plan
from voltfed.network.events import NEVER_US

FAILING = {"nodes": [{"bus": "b2", "start": "1s", "duration": "4s"}], "timeout": "1s"}


def played(scenario, overrides, controllers):
    """Return the grants of each step, having checked the setpoints against those of a single host."""
    (alone, _), (shared, grants) = (
        play(Plan(case_of(scenario, overrides | {"federation.controllers": count})))
        for count in (1, controllers)
    )
    assert np.array_equal(alone, shared)
    return grants


@settings(max_examples=25, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    controllers=st.integers(2, 8),
    overrides=st.fixed_dictionaries(
        {
            "controller.kind": st.sampled_from(["nested", "async", "centralized"]),
            "network.delay": st.sampled_from(["1us", "2ms", "20ms", "700ms"]),
            "network.jitter": st.sampled_from([0, "30ms"]),
            "network.loss": st.sampled_from([0.0, 0.1]),
            "network.ordered": st.booleans(),
            "network.seed": st.integers(0, 99),
            "agents.random_phase": st.booleans(),
        },
        optional={"failures": st.sampled_from([FAILING | {"bypass": how} for how in ("instant", "timeout")])},
    ),
)
def test_setpoints_do_not_depend_on_the_hosts(feeder, controllers, overrides):
    played(feeder, overrides | {"time.duration": "8s"}, controllers)


@pytest.mark.parametrize(("controllers", "crossings_in_a_row"), [(2, 21), (8, 61), (16, 121)])
def test_grants_stay_near_the_crossings_in_a_row(controllers, crossings_in_a_row):
    grants = played("default", {"time.duration": "4s"}, controllers)
    assert crossings_in_a_row <= max(grants) <= (25 if controllers == 2 else 1.5 * crossings_in_a_row)


def test_entry_is_by_the_quickest_way_through_any_host():
    delays_us = {(0, 1): 5, (1, 0): 5, (1, 2): 7, (0, 2): 20}
    assert entry_times_us(delays_us, ["a", "b", "c"], "ac") == {
        "a": [10, 5, NEVER_US],
        "c": [12, 7, NEVER_US],
    }
