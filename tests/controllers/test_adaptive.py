from dataclasses import replace

import numpy as np
import pytest

import voltfed
from support import case_of, dense, write_feeder
from voltfed.control import Timing
from voltfed.controllers.asynchronous import Adaptive
from voltfed.controllers.asynchronous.law import LAG_PER_DELAY

ADAPTIVE = {"controller.kind": "adaptive", "network.delay": "100ms", "network.loss": 0.1}
SETTLED = {"time.duration": "20min"}
LAG = {"controller.record": "lag_s", "network.loss": 0.0}


@pytest.fixture(scope="module")
def optimum_kvar(feeder):
    return voltfed.run(feeder, SETTLED | {"controller.kind": "centralized"}).reactive.iloc[-1]


@pytest.mark.parametrize(
    "trouble",
    [
        {},
        {"network.delay": "2s", "network.loss": 0.3},
        {
            "network.jitter": "1s",
            "network.ordered": False,
            "agents.drift_ppm": 1000,
            "agents.random_phase": True,
        },
        {"agents.period_spread": 0.5, "agents.measurement_delay": "3s", "agents.actuation_delay": "6s"},
        {"network.medium": "plc_30k"},
        {"failures.nodes": [{"bus": "b4", "start": "2min", "duration": "8min"}], "failures.bypass": "never"},
        {"failures.nodes": [{"bus": "b2", "start": "2min", "duration": "2min"}]},
    ],
)
def test_it_reaches_the_optimum(feeder, optimum_kvar, trouble):
    result = voltfed.run(feeder, ADAPTIVE | SETTLED | trouble)
    cost = (result.reactive.tail(30) ** 2).sum(axis="columns").to_numpy()
    assert cost == pytest.approx((optimum_kvar**2).sum(), rel=0.01)
    assert result.voltages.tail(30).max(axis="columns").to_numpy() == pytest.approx(1.05, abs=1e-4)


def test_it_is_told_nothing_about_the_network(feeder):
    controller = case_of(feeder, ADAPTIVE).design
    for fact in vars(Timing(1)):
        controller.tune(replace(Timing(1), **{fact: None}))
    assert {node.lag_us for node in controller.gains} == {0}


def test_the_swept_lag_is_the_weighted_mean_of_path_delays(feeder):
    slow = {"network.delay": "1s", "network.links": [{"between": ["b2", "b3"], "delay": "3s"}]}
    case = case_of(feeder, ADAPTIVE | slow)
    tree, names = case.grid.tree, case.grid.bus_names
    # A change also waits half the gap between messages, which is a quarter of the delay.
    hop_s = 1.125 * np.where(np.array(names) == "b3", 3.0, 1.0) * (tree.depth > 1)
    shared_s, x = dense(tree, hop_s), dense(tree, tree.x_pu_per_kvar)
    path_s = shared_s.diagonal()[:, None] + shared_s.diagonal() - 2 * shared_s
    expected_s = LAG_PER_DELAY * np.average(path_s[1:], axis=1, weights=(x * x.sum(axis=1))[1:])

    lag_s = voltfed.run(feeder, ADAPTIVE | slow | LAG | SETTLED).signals["lag_s"]
    assert lag_s.iloc[-1].to_numpy() == pytest.approx(expected_s, rel=0.05)


def test_it_follows_a_network_that_changes(feeder):
    spell = {
        "network.links": [{"start": "4min", "duration": "4min", "delay": "3s"}],
        "time.duration": "16min",
    }
    lag_s = voltfed.run(feeder, ADAPTIVE | LAG | spell).signals["lag_s"]["b5"]
    before_s, during_s, after_s = lag_s.iloc[[110, 180, -1]]
    assert during_s > 10 * before_s
    assert after_s < 2 * before_s


def test_clocks_need_not_agree():
    """One agent's clock is an hour ahead, and each message takes 0.4 s."""
    bench = voltfed.Bench(Adaptive, {"head": None, "end": "head"})
    ahead = bench.agents["end"]

    class Ahead(type(ahead.port)):
        def now_us(self):
            return super().now_us() + 3_600_000_000

    ahead.port = Ahead(bench, "end")
    ahead.wake_us = 2**61
    ahead.on_start()
    for _ in range(300):
        in_flight, bench.in_flight = bench.in_flight, []
        bench.wait(400_000)
        for sent in in_flight:
            bench.agents[sent.receiver].on_message(sent.message)
    for agent in bench.agents.values():
        assert 400_000 <= agent.links[0].delay_us <= 800_000


def test_a_steady_grid_costs_little_more_than_heartbeats(feeder):
    early, late = (
        voltfed.run(feeder, ADAPTIVE | {"time.duration": f"{n}min", "network.loss": 0.0}) for n in (10, 20)
    )
    per_link = (late.summary["messages_sent"] - early.summary["messages_sent"]) / len(late.links)
    assert 600 / 25 < per_link < 600 / 12


def test_a_price_from_a_neighbour_that_stays_silent_lapses(tmp_path):
    scenario = write_feeder(tmp_path)
    cut = {"network.outages": [{"between": ["b1", "b2"], "start": "2min"}], "time.duration": "12min"}
    q_kvar = voltfed.run(scenario, ADAPTIVE | cut).reactive["b1"]
    assert q_kvar.iloc[100] < -0.1
    assert q_kvar.iloc[-1] == 0


@pytest.mark.parametrize("leaf", ["LV2.101 Bus 42", "LV2.101 Bus 46"])
@pytest.mark.parametrize(
    ("key", "entry"), [("network.links", {"delay": "10s"}), ("agents.buses", {"period": "1min"})]
)
def test_one_slow_leaf_costs_little(leaf, key, entry):
    usual, slow = (voltfed.run("default", ADAPTIVE | more) for more in ({}, {key: [entry | {"bus": leaf}]}))
    assert slow.summary["avv_pu"] <= 1.3 * usual.summary["avv_pu"]
    assert slow.summary["reactive_kvarh"] <= 1.1 * usual.summary["reactive_kvarh"]


@pytest.mark.slow
@pytest.mark.parametrize("network", [{}, {"network.delay": "1s"}, {"network.medium": "radio_250k"}])
@pytest.mark.parametrize(("day", "avv_pu", "ideal_kvarh"), [("clear", 6e-5, 501), ("cloudy", 5e-4, 355)])
def test_reference_days(shared, day, avv_pu, ideal_kvarh, network):
    summary = voltfed.run(shared / "reference" / f"{day}.toml", ADAPTIVE | network).summary
    assert summary["avv_pu"] <= avv_pu
    assert summary["reactive_kvarh"] <= 1.1 * ideal_kvarh
    assert summary["messages_sent"] <= 1_368_000 / 2


@pytest.mark.slow
def test_an_hour_of_slow_links_on_the_cloudy_day(shared):
    spell = {"network.links": [{"start": "1h", "duration": "1h", "delay": "3s"}]}
    summary = voltfed.run(shared / "reference/cloudy.toml", ADAPTIVE | spell).summary
    assert summary["avv_pu"] < 6e-4
    assert summary["reactive_kvarh"] <= 1.2 * 355
