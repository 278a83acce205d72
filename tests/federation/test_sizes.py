"""HELICS drops a value that is too large, so none may reach it."""

import voltfed
from support import assert_same_run, write_feeder
from voltfed.federates import wire
from voltfed.network.traffic import LinkCount, NodeCount, Traffic


def test_a_grid_whose_values_go_in_pieces_gives_the_local_result(tmp_path):
    scenario = write_feeder(tmp_path, [-1, *(0 if bus % 4 == 1 else bus - 1 for bus in range(1, 2100))])
    overrides = {
        "controller.kind": "async",
        "time.duration": "6s",
        "grid.v_max": 1.001,
        "ders.pv_kw": [0.5, 1],
    }
    federated = voltfed.run(scenario, overrides, engine="helics")

    assert federated.summary["reactive_kvarh"] > 0
    assert_same_run(federated, voltfed.run(scenario, overrides), tolerance=0)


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
