import pytest

import voltfed
from support import assert_same_run, case_of
from voltfed.engine.agents import Agents
from voltfed.engine.placement import groups, kept_together
from voltfed.scenario.files import dump_scenario

CABLES = [[f"b{up}", f"b{bus}"] for bus, up in enumerate([0, 1, 2, 3, 4, 2, 6, 4, 0, 9], start=1)]
RING = {"kind": "table", "links": [*CABLES, ["b5", "b10"]]}
SPELL = {"start": "4s", "duration": "6s", "delay": "300ms"}
OUTAGE = {"between": ["b2", "b3"], "start": "7s", "duration": "6s"}
# Nodes are numbered depth first, so b8, b6 and b7 are 6, 7 and 8.
HALVES = {bus: int(bus > 5) for bus in range(1, 11)}


@pytest.mark.parametrize(
    ("network", "kind", "expected"),
    [
        ({"loss": 0.1, "links": [SPELL]}, "qu", []),
        ({"medium": "radio_250k"}, "droop", []),
        ({"medium": "radio_250k"}, "qu", [list(range(1, 11))]),
        (
            {"links": [{"bus": "b6", "medium": "radio_250k"}, {"bus": "b9", "medium": "plc_30k"}]},
            "qu",
            [[2, 7, 8], [9, 10]],
        ),
        ({"graph": RING, "outages": [OUTAGE]}, "centralized", []),
        ({"graph": {"kind": "feeder"}, "loss": 0.1}, "qu", []),
        ({"graph": RING, "links": [{"between": ["b2", "b6"], "loss": 0.1}]}, "centralized", [[7, 8], [11]]),
        ({"graph": RING, "links": [{"bus": "b0", "jitter": "1ms"}], "outages": [OUTAGE]}, "qu", []),
        (
            {"graph": RING, "links": [{"bus": "b10", "jitter": "1ms"}], "outages": [OUTAGE]},
            "qu",
            [[2, 9], [3, 10]],
        ),
    ],
)
def test_only_senders_whose_messages_meet_are_tied(feeder, network, kind, expected):
    found = groups(case_of(feeder, {"network": network, "controller.kind": kind}))
    assert sorted(sorted(group.nodes) for group in found) == expected


def test_a_partition_yields_unless_it_was_asked_for(feeder):
    everywhere, in_part = (
        {"network.medium": "plc_30k"},
        {"network.links": [{"bus": "b6", "medium": "plc_30k"}]},
    )
    asked = {"federation.controllers": 2}
    assert set(kept_together(case_of(feeder, everywhere), HALVES).values()) == {0}
    assert kept_together(case_of(feeder, in_part | asked), HALVES) == HALVES | {7: 0, 8: 0}
    with pytest.raises(voltfed.InputError, match=r"controllers = 2: 10 agents .* the medium 'plc_30k'"):
        kept_together(case_of(feeder, everywhere | asked), HALVES)
    with pytest.raises(voltfed.InputError, match="'b7' cannot be external"):
        kept_together(case_of(feeder, in_part), {bus: 0 for bus in HALVES if bus != 8})
    with pytest.raises(voltfed.InputError, match="must be on one federate"):
        Agents(case_of(feeder, everywhere), [1, 2])


def test_a_stored_scenario_does_not_ask_for_a_partition_that_it_cannot_have(feeder):
    scenario = case_of(feeder, {"network.medium": "plc_30k"}).scenario
    assert "controllers" not in dump_scenario(scenario, defaults=True)["federation"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("network", "kind", "federation"),
    [
        (
            {"delay": "50ms", "loss": 0.1, "links": [SPELL, SPELL | {"bus": "b3", "delay": "5ms"}]},
            "async",
            {},
        ),
        ({"graph": RING, "links": [SPELL], "outages": [OUTAGE]}, "centralized", {"controllers": 3}),
        ({"graph": RING, "medium": "plc_30k", "loss": 0.1, "retries": 2, "outages": [OUTAGE]}, "async", {}),
        ({"links": [{"bus": "b6", "medium": "plc_30k"}], "jitter": "3ms"}, "qu", {"controllers": 3}),
        ({"graph": RING, "links": [{"between": ["b2", "b6"], "loss": 0.3}]}, "centralized", {}),
    ],
)
def test_both_engines_agree_to_the_last_bit(feeder, network, kind, federation):
    overrides = {
        "network": network,
        "controller.kind": kind,
        "federation": federation,
        "time.duration": "20s",
    }
    local, federated = (voltfed.run(feeder, overrides, engine=engine) for engine in ("local", "helics"))
    assert_same_run(local, federated, 0)
    assert local.reactive.abs().max(axis=None) > 0.01
    differing = {key for key, value in local.summary.items() if federated.summary[key] != value}
    assert differing <= {"helics_steps", "messages_over_helics"}
