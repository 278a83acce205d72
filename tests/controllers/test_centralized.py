import pytest

from support import run_alone

CENTRALIZED = {"controller.kind": "centralized"}
TIMEOUTS = ["300ms", "1s", "1900ms", "3s", "6s", "12s"]


def slow_leaf(bus):
    return {"network.delay": "100ms", "network.links": [{"bus": bus, "delay": "10s"}]}


@pytest.mark.filterwarnings("ignore:The network is slow")
def test_a_straggler_holds_nobody_else_up(feeder):
    ideal, slow = (run_alone(feeder, CENTRALIZED | more) for more in ({}, slow_leaf("b10")))
    assert slow.voltages["b5"].equals(ideal.voltages["b5"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "network",
    [
        *({"network.preset": preset} for preset in ("lte", "plc", "radio_mesh")),
        *({"network.medium": medium} for medium in ("radio_250k", "plc_30k")),
        *(slow_leaf(f"LV2.101 Bus {bus}") for bus in (42, 46)),
    ],
)
@pytest.mark.filterwarnings("ignore:The network is slow", "ignore:A shared medium was busy")
def test_the_default_timeout_is_near_the_best_fixed_one(network):
    def avv_pu(timeout):
        return run_alone("default", CENTRALIZED | network | {"controller.timeout": timeout}).summary["avv_pu"]

    assert avv_pu(None) <= 1.25 * min(map(avv_pu, TIMEOUTS))
