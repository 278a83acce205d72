from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import voltfed
from support import case_of
from voltfed.network.events import Event, Timeline
from voltfed.network.link import LOST
from voltfed.scenario.files import load_scenario
from voltfed.scenario.network import PRESETS

COUNT = 40_000
SHUFFLED = st.permutations([(1, rank) for rank in range(60)])


def latencies_ms(feeder, network, spacing_us=10**6, count=COUNT):
    """Send evenly spaced messages over one link. NaN marks a lost one."""
    link = case_of(feeder, {"network": network}).wiring.link((1, 2))
    sent_us = np.arange(count) * spacing_us
    arrivals_us = np.array([link.carry(time_us, 1) for time_us in sent_us.tolist()])
    return np.where(arrivals_us == LOST, np.nan, (arrivals_us - sent_us) / 1000)


@pytest.mark.parametrize(
    ("distribution", "mean_ms", "deviation_ms"),
    [("uniform", 5, 2.887), ("normal", 7.979, 6.028), ("exponential", 10, 10), ("lognormal", 10, 13.11)],
)
def test_jitter_has_its_distribution_above_the_delay(feeder, distribution, mean_ms, deviation_ms):
    observed = latencies_ms(feeder, {"delay": "20ms", "jitter": "10ms", "distribution": distribution})
    assert observed.min() >= 20
    assert observed.mean() - 20 == pytest.approx(mean_ms, rel=0.02)
    assert observed.std() == pytest.approx(deviation_ms, rel=0.06)


def test_a_trace_is_replayed_in_order(feeder, tmp_path):
    (tmp_path / "ping.csv").write_text("seq,rtt\n1,5\n2,7\n3,30\n")
    observed = latencies_ms(feeder, {"trace": str(tmp_path / "ping.csv"), "trace_column": "rtt"}, count=30)
    assert np.roll(observed, -observed.argmin()).tolist() == [5, 7, 30] * 10


@pytest.mark.parametrize("ordered", [True, False])
def test_order_is_kept_only_if_asked(feeder, ordered):
    arrivals_ms = latencies_ms(feeder, {"jitter": "10ms", "ordered": ordered}, 1000, 500) + np.arange(500)
    assert (np.diff(arrivals_ms) > -1e-9).all() == ordered


@pytest.mark.parametrize(("burst", "mean_run"), [(0, 1 / 0.9), (4, 4)])
def test_loss_and_its_bursts(feeder, burst, mean_run):
    lost = np.isnan(latencies_ms(feeder, {"loss": 0.1, "burst": burst}))
    assert lost.mean() == pytest.approx(0.1, abs=0.01)
    assert np.mean([len(list(run)) for gone, run in groupby(lost) if gone]) == pytest.approx(
        mean_run, rel=0.07
    )


def test_retransmission_trades_loss_for_delay(feeder):
    observed = latencies_ms(feeder, {"loss": 0.3, "retries": 2, "retry_after": "50ms"})
    shares = [np.mean(observed == latency_ms) for latency_ms in (2, 52, 102)] + [np.isnan(observed).mean()]
    assert shares == pytest.approx([0.7, 0.21, 0.063, 0.027], abs=0.006)


def test_messages_queue_for_the_bit_rate_until_the_queue_is_full(feeder):
    observed = latencies_ms(feeder, {"bit_rate": 25_600, "queue": 3}, spacing_us=0, count=6)
    np.testing.assert_array_equal(observed, [12, 22, 32, 42, np.nan, np.nan])


def test_a_run_reports_the_configured_delay_and_loss(feeder):
    network = {
        "delay": "20ms",
        "jitter": "10ms",
        "loss": 0.1,
        "links": [{"between": ["b9", "b10"], "delay": "1s"}],
    }
    result = voltfed.run(feeder, {"network": network, "controller.kind": "async", "time.duration": "30min"})
    links = result.links.set_index(["sender", "receiver"])
    slow = links.index.isin([("b9", "b10"), ("b10", "b9")])
    assert links.latency_mean_s[slow].to_numpy() == pytest.approx(1.005, abs=0.001)
    assert links.latency_mean_s[~slow].to_numpy() == pytest.approx(0.025, abs=0.001)
    assert result.summary["messages_lost"] / result.summary["messages_sent"] == pytest.approx(0.1, abs=0.01)
    assert result.summary["bytes_sent"] == 40 * links.messages_sent.sum()


def test_a_partition_cuts_exactly_the_links_that_leave_the_island(feeder):
    outage = {"island": ["b4", "b5", "b8"], "start": "10s", "duration": "20s"}
    links = voltfed.run(feeder, {"network.outages": [outage], "controller.kind": "qu"}).links
    lost = links.set_index(["sender", "receiver"]).messages_lost
    assert lost[lost > 0].to_dict() == {("b3", "b4"): 10, ("b4", "b3"): 10}


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_replaces_earlier_figures_but_not_later_ones(preset):
    network = load_scenario("default", {"network.preset": preset, "network.loss": 0.02}).network
    written = network.model_dump(by_alias=True)
    assert (written["delay"], written["loss"]) == (PRESETS[preset]["delay"], 0.02)


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(-2, 50)), unique=True) | SHUFFLED)
def test_events_come_in_order_of_time_and_rank_up_to_the_horizon(keys):
    timeline, seen = Timeline(), []
    timeline.horizon_us = 4
    for time_us, rank in keys:
        timeline.schedule(Event(0, 1, time_us, rank))
    while timeline.next_us() < timeline.horizon_us:
        seen += [(event.time_us, event.rank) for event in timeline.advance().events()]
    assert seen == [key for key in sorted(keys) if key[0] < 4]


def test_an_entry_applies_for_its_time_and_the_last_wins(feeder):
    links = [
        {"start": "2s", "duration": "4s", "delay": "30ms"},
        {"bus": "b1", "start": "4s", "duration": "1s", "loss": 1},
        {"bus": "b2", "start": "5s", "duration": "2s", "delay": "1ms"},
        {"bus": "b9", "start": "8s", "delay": "1s"},
    ]
    observed = latencies_ms(feeder, {"delay": "10ms", "links": links}, count=9)
    np.testing.assert_array_equal(observed, [10, 10, 30, 30, np.nan, 1, 1, 10, 10])
    case = case_of(feeder, {"network": {"delay": "10ms", "links": links}})
    assert (case.wiring.models[1, 2].least_us, case.timing.hop_us) == (1000, 10**6)


@pytest.mark.parametrize(("ordered", "expected_ms"), [(True, [2500, 1500, 500, 2]), (False, [2500, 2, 2, 2])])
def test_order_holds_across_the_end_of_a_slow_spell(feeder, ordered, expected_ms):
    network = {"ordered": ordered, "links": [{"duration": "1s", "delay": "2.5s"}]}
    assert latencies_ms(feeder, network, count=4).tolist() == expected_ms


def test_a_spell_changes_nothing_before_it(feeder):
    rough = {"jitter": "10ms", "loss": 0.2}
    without = latencies_ms(feeder, rough, count=40)
    with_spell = latencies_ms(feeder, rough | {"links": [{"start": "20s", "delay": "2ms"}]}, count=40)
    np.testing.assert_array_equal(with_spell[:20], without[:20])
    assert not np.array_equal(with_spell[20:], without[:20], equal_nan=True)
