from itertools import pairwise, permutations, product
from math import inf

import pytest
from hypothesis import given
from hypothesis import strategies as st

import voltfed
from support import assert_same_run, case_of
from voltfed.network.link import LOST
from voltfed.network.routes import Router
from voltfed.network.wiring import Links

CABLES = [[f"b{up}", f"b{bus}"] for bus, up in enumerate([0, 1, 2, 3, 4, 2, 6, 4, 0, 9], start=1)]
RING = {"kind": "table", "links": [*CABLES, ["b5", "b10"]]}


def hops(feeder, network, first, second, times_s=(0,), **sections):
    """How many hops of 2 ms a message takes at each time, or None if it is lost."""
    case = case_of(feeder, {"network": network, "controller.kind": "centralized"} | sections)
    link = Links(case.wiring).between(tuple(map(case.topology.names.index, (first, second))))
    arrivals_us = {time_s * 10**6: link.carry(time_s * 10**6, 1) for time_s in times_s}
    return [None if then == LOST else round((then - now) / 2000) for now, then in arrivals_us.items()]


def test_neighbours_lose_nothing_by_being_routed_over_their_own_cables(feeder):
    rough = {"network.jitter": "5ms", "network.loss": 0.1, "network.retries": 1, "controller.kind": "async"}
    direct, routed = voltfed.run(feeder, rough), voltfed.run(feeder, rough | {"network.graph.kind": "feeder"})
    assert_same_run(direct, routed, 0)
    assert direct.summary == routed.summary
    assert direct.summary["transmissions"] == pytest.approx(1.1 * direct.summary["messages_sent"], rel=0.02)


@pytest.mark.parametrize(
    ("graph", "kind", "per_message", "longest"),
    [
        ({"kind": "feeder"}, "centralized", 3.0, 5),
        ({"kind": "feeder", "gateway": "b2"}, "centralized", 2.0, 4),
        ({"kind": "star"}, "centralized", 1, 1),
        ({"kind": "star"}, "qu", 2, 2),
        ({"kind": "star", "gateway": "b2"}, "qu", 13 / 8, 2),
    ],
)
def test_messages_go_hop_by_hop(feeder, graph, kind, per_message, longest):
    overrides = {"network.graph": graph, "controller.kind": kind, "time.duration": "6s"}
    summary = voltfed.run(feeder, overrides).summary
    assert summary["transmissions"] == pytest.approx(per_message * summary["messages_sent"])
    assert summary["latency_max_s"] == pytest.approx(longest * 0.002)
    assert case_of(feeder, overrides).timing.hop_us == longest * 2000


def test_a_route_goes_round_a_failed_link_while_there_is_a_way(feeder):
    outages = [
        {"between": ["b9", "b10"], "start": "10s", "duration": "30s"},
        {"between": ["b3", "b2"], "start": "20s", "duration": "10s"},
    ]
    network = {"graph": RING, "outages": outages}
    assert hops(feeder, network, "coordinator", "b10", (9, 10, 20, 30, 40)) == [2, 6, None, 6, 2]
    assert case_of(feeder, {"network": network, "controller.kind": "centralized"}).timing.hop_us == 12_000


def test_a_failed_node_relays_nothing_but_its_stand_in_is_reached(feeder):
    failures = {"nodes": [{"bus": "b9", "start": "10s", "duration": "10s"}]}
    assert hops(feeder, {"graph": RING}, "b10", "coordinator", (0, 10, 20), failures=failures) == [2, 6, 2]
    assert hops(feeder, {"graph": RING}, "coordinator", "b9", (10,), failures=failures) == [1]


STATIONS = st.integers(0, 5)
LINKS = st.sampled_from([(first, second) for second in range(6) for first in range(second)])


@given(
    st.dictionaries(LINKS, st.integers(1, 9), min_size=6),
    st.sets(LINKS, max_size=3),
    st.sets(STATIONS, max_size=2),
)
def test_every_route_is_the_cheapest_that_is_up(costs, out, failed):
    costs, out = (
        costs | {link[::-1]: cost for link, cost in costs.items()},
        out | {link[::-1] for link in out},
    )
    router = Router(costs, 0, {link: [(5, 9)] for link in out}, {station: [(5, 9)] for station in failed})
    up = {link: cost for link, cost in costs.items() if link not in out}
    least = dict(up)
    for relay, first, second in product(set(range(6)) - failed, range(6), range(6)):  # Floyd-Warshall
        by_relay = least.get((first, relay), inf) + least.get((relay, second), inf)
        least[first, second] = min(least.get((first, second), inf), by_relay)
    for ends in permutations(range(6), 2):
        route = router.at(ends, 5)
        assert (inf if route is None else sum(up[link] for link in route)) == least[ends]
        if route:
            assert (route[0][0], route[-1][1]) == ends
            assert all(one[1] == other[0] not in failed for one, other in pairwise(route))


@pytest.mark.parametrize("figures", [{"delay": "1s"}, {"loss": 0.9}])
def test_a_route_avoids_a_poor_link(feeder, figures):
    network = {"graph": RING, "links": [{"between": ["b0", "b9"]} | figures]}
    assert hops(feeder, network, "coordinator", "b9") == [7]


def test_a_message_meets_each_link_as_it_is_when_it_gets_there(feeder):
    network = {"graph": {"kind": "feeder"}, "links": [{"start": "3ms", "delay": "20ms"}]}
    assert hops(feeder, network, "coordinator", "b4") == [1 + 1 + 10 + 10]


def test_routes_queue_where_they_meet(feeder):
    network = {"graph": {"kind": "feeder"}, "links": [{"between": ["b0", "b1"], "bit_rate": 25_600}]}
    case = case_of(feeder, {"network": network, "controller.kind": "centralized"})
    links = Links(case.wiring)
    arrivals_us = [links.between((11, bus)).carry(0, 1) for bus in (1, 2, 3, 9)]
    assert arrivals_us == [12_000, 24_000, 36_000, 2000]


def test_a_table_in_a_file_has_relays_and_figures(feeder, tmp_path):
    rows = [f"b{bus};Mast;" for bus in range(1, 11)] + ["Mast;coordinator;0,02 s"]
    (tmp_path / "links.csv").write_text("\n".join(["Radio plan", "From;To;Delay;", *rows]))
    graph = {"kind": "table", "file": str(tmp_path / "links.csv"), "relays": ["Mast"]}
    assert hops(feeder, {"graph": graph}, "b7", "coordinator") == [11]
    outage = {"bus": "Mast", "start": "1s"}
    assert hops(feeder, {"graph": graph, "outages": [outage]}, "b7", "coordinator", (0, 1)) == [11, None]


@pytest.mark.parametrize(("header", "spacing"), [("bus,x,y", 100), ("bus,lon,lat", 0.0018)])
def test_a_mesh_links_the_stations_in_range(feeder, tmp_path, header, spacing):
    """At 60° north, 0.0018° of longitude are 100 m."""
    rows = [f"b{bus},{bus * spacing:.4f},60" for bus in range(11)]
    (tmp_path / "places.csv").write_text("\n".join([header, *rows]))
    mesh = {"kind": "mesh", "positions": str(tmp_path / "places.csv")}
    found = [hops(feeder, {"graph": mesh | {"range_m": m}}, "b10", "coordinator") for m in (101, 499, 501)]
    assert found == [[10], [3], [2]]
    with pytest.raises(voltfed.InputError, match=r"no route leads from 'b1' to 'b2'.*Raise range_m"):
        case_of(feeder, {"network.graph": mesh | {"range_m": 99}})


@pytest.mark.slow
def test_a_mesh_takes_the_coordinates_of_simbench():
    def longest_route(range_m):
        graph = {"kind": "mesh", "range_m": range_m}
        return case_of("default", {"network.graph": graph, "controller.kind": "centralized"}).timing.hop_us

    assert longest_route(100) > longest_route(250) > longest_route(5000) == 2000


@pytest.mark.parametrize(
    ("graph", "table", "cause"),
    [
        ({"kind": "mesh"}, "", "a mesh needs range_m"),
        ({"kind": "mesh", "range_m": 50}, "", "the grid has no coordinates"),
        ({"kind": "mesh", "range_m": 50, "positions": "t.csv"}, "bus,x,y\nb1,0,0", "no position for 'b0'"),
        ({"kind": "mesh", "range_m": 50, "positions": "t.csv"}, "bus,x [km],y [km]\nb1,0,0", "must be in m"),
        ({"kind": "mesh", "range_m": 50, "positions": "t.csv"}, "bus,x,y\nb1,0,0\nb1,0,1", "line 3.*another"),
        ({"kind": "mesh", "range_m": 50, "positions": "t.csv"}, "bus,lon,lat\nb1,0,100", "not longitudes"),
        ({"kind": "star", "gateway": "hub"}, "", "gateway: 'hub' is neither a bus nor"),
        ({"kind": "table"}, "", "a table needs links or file"),
        ({"kind": "table", "links": CABLES[:-1]}, "", "no route leads from 'b9' to 'b10'"),
        ({"kind": "table", "links": [["b1", "b1"]]}, "", r"links\[1\]: both ends"),
        ({"kind": "table", "file": "t.csv"}, "from,to\nb1,b2\nb2,b33", "line 3: 'b33'.*Did you mean 'b3'"),
        ({"kind": "table", "file": "t.csv"}, "from,to,length\nb1,b2,4", "the column 'length' is unknown"),
        ({"kind": "table", "file": "t.csv"}, "from,to\n", "and rows below"),
        ({"kind": "table", "file": "t.csv"}, "from,to\nb1,b2\nb2,", "line 3: a link needs"),
        ({"kind": "table", "file": "t.csv"}, "from;to;bit_rate\nb1;b2;9,600", "line 2: bit_rate"),
        ({"kind": "table", "file": "t.csv"}, "from,to,loss\nb1,b2,4", "line 2: loss: .*less than"),
        ({"kind": "table", "file": "t.csv"}, "from,to,medium\nb1,b2,air", "line 2: medium = 'air'"),
    ],
)
def test_a_bad_graph_is_refused_by_name(feeder, tmp_path, monkeypatch, graph, table, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "t.csv").write_text(table)
    with pytest.raises(voltfed.InputError, match=cause):
        case_of(feeder, {"network.graph": graph})
