"""HELICS drops a value that is too large, so none may reach it."""

import pytest

import voltfed
from support import case_of, write_feeder
from voltfed.federates import wire
from voltfed.federation.plan import Plan
from voltfed.network.traffic import LinkCount, NodeCount, Traffic


@pytest.mark.slow
def test_what_tcp_cannot_carry_is_refused_with_the_core_that_can(tmp_path):
    scenario = write_feeder(tmp_path, [-1, *[0] * 16_000])
    tcp, zmq = (
        Plan(case_of(scenario, {"controller.kind": "none", "federation.core": core}))
        for core in ("tcp", "zmq")
    )
    zmq.check_size("A state", 10_000_000)
    with pytest.raises(voltfed.VoltfedError, match=r'A state: 10,000,000 bytes.*federation.core = "zmq"'):
        tcp.check_size("A state", 10_000_000)


def test_traffic_takes_less_room_than_a_state():
    buses = range(2000)
    links = [
        LinkCount(*pair, 40 + bus % 37, bus % 7, 2240 + 56 * (bus % 37), 0, 36, 3_600_000, 100_000)
        for bus in buses
        for pair in ((bus, bus + 1), (bus + 1, bus))
    ]
    nodes = [
        NodeCount(300 + bus % 91, 71_234_567 + bus**2, 1_999_999, 9 * bus**3, 29_000_000 + bus, False)
        for bus in buses
    ]
    data = wire.pack_traffic(Traffic(links, nodes, 7))

    assert wire.unpack_traffic([data], 0) == Traffic(links, nodes, 7)
    assert len(data) < 56 * len(buses)
