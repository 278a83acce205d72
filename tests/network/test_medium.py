import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import voltfed
from support import case_of
from voltfed.network.link import LOST
from voltfed.network.medium import Medium
from voltfed.network.wiring import Links

AIRTIME_US = 1000
OWN = {"medium": "air", "media": {"air": {"bit_rate": 512_000, "overhead": "500us"}}}


def offer(feeder, load, network=None, count=40_000, senders=None):
    """Send Poisson traffic over the links. Return each message's wait in air times, and the links."""
    duration_us = round(count * AIRTIME_US / load)
    time = {"duration": f"{duration_us}us", "step": f"{duration_us}us"}
    case = case_of(feeder, {"network": OWN | (network or {}), "time": time})
    links = list(map(Links(case.wiring).between, case.topology.slots))[:senders]
    rng = np.random.default_rng(1)
    sent_us = np.sort(rng.integers(duration_us, size=count))
    chosen = rng.integers(len(links), size=count).tolist()
    arrivals_us = np.array(
        [links[one].carry(now, 1) for one, now in zip(chosen, sent_us.tolist(), strict=True)]
    )
    return np.where(arrivals_us == LOST, np.nan, (arrivals_us - sent_us - 2000) / AIRTIME_US - 1), links


@pytest.mark.parametrize("load", [0.2, 0.5, 0.8])
def test_the_wait_is_that_of_an_m_d_1_queue(feeder, load):
    waits, links = offer(feeder, load)
    assert waits.mean() == pytest.approx(load / (2 * (1 - load)), rel=0.06)  # Pollaczek-Khinchine
    assert np.mean(waits == 0) == pytest.approx(1 - load, abs=0.01)
    assert links[0].media[0].busy_share() == pytest.approx(load, abs=0.001)


@pytest.mark.parametrize("load", [0.5, 2])
def test_the_loss_is_that_of_an_m_d_1_2_queue(feeder, load):
    waits, _ = offer(feeder, load, {"queue": 1}, 20_000, senders=1)
    assert np.isnan(waits).mean() == pytest.approx(1 - 1 / (np.exp(-load) + load), abs=0.007)


def test_an_overloaded_medium_carries_its_capacity_and_shares_it_fairly(feeder):
    waits, links = offer(feeder, 2, {"queue": 5}, 20_000)
    assert np.isnan(waits).mean() == pytest.approx(0.5, abs=0.01)
    assert np.nanmax(waits) <= 6 * len(links)
    assert [link.sent - link.lost for link in links] == pytest.approx(
        [10_000 / len(links)] * len(links), rel=0.1
    )
    assert 0.999 < links[0].media[0].busy_share() <= 1


def test_repeats_take_air_time_but_the_wait_for_one_does_not(feeder):
    _, links = offer(feeder, 0.4, {"loss": 0.5, "retries": 2, "retry_after": "50ms"}, 10_000)
    assert sum(link.sent + link.more_transmissions for link in links) == pytest.approx(17_500, rel=0.02)
    assert links[0].media[0].busy_share() == pytest.approx(0.4 * 1.75, rel=0.02)


@given(st.lists(st.tuples(st.integers(0, 6), st.integers(0, 30), st.integers(1, 6)), max_size=30))
def test_a_booking_takes_the_first_free_microseconds(bookings):
    medium, taken, now_us = Medium(60), set(), 0
    for pause_us, ahead_us, airtime_us in bookings:
        now_us = min(now_us + pause_us, 59)
        free = [us for us in range(now_us + ahead_us, 400) if us not in taken][:airtime_us]
        taken.update(free)
        assert medium.book(now_us, now_us + ahead_us, airtime_us) == free[-1] + 1
    assert medium.busy_share() == sum(us < 60 for us in taken) / 60


def test_only_the_links_of_one_medium_compete(feeder):
    links = [
        {"bus": "b2", "medium": "radio_250k"},
        {"between": ["b9", "b10"], "medium": "plc_30k"},
    ]
    network = {"links": links, "media": {"plc_30k": {"overhead": "1ms"}}}
    result = voltfed.run(feeder, {"network": network, "controller.kind": "qu"})
    rows = result.links.set_index(["sender", "receiver"])
    radio = rows[["b2" in pair for pair in rows.index]]
    assert sorted(radio.latency_max_s) == pytest.approx(0.002 + 0.00208 * np.arange(1, 7))
    assert radio.medium_busy_share.tolist() == pytest.approx([6 * 0.00208 / 2] * 6)
    assert rows.latency_max_s["b10", "b9"] == pytest.approx(0.002 + 2 * 0.009533)
    assert rows.latency_max_s["b4", "b5"] == 0.002
    assert np.isnan(rows.medium_busy_share["b4", "b5"])
    assert result.summary["medium_busy_share"] == pytest.approx(0.009533)
    assert result.summary["transmissions"] == result.summary["messages_sent"]


@pytest.mark.parametrize("kind", ["async", "nested", "centralized"])
@pytest.mark.parametrize("graph", ["direct", "feeder"])
def test_controllers_are_tuned_to_fit_a_slow_medium(feeder, kind, graph):
    network = {"medium": "plc_30k", "graph": {"kind": graph}, "loss": 0.1, "retries": 3}
    controller = {"kind": kind} | ({"sweeps": 1} if kind == "nested" else {})
    result = voltfed.run(feeder, {"network": network, "controller": controller, "time.duration": "8min"})
    assert result.summary["messages_lost"] < 0.002 * result.summary["messages_sent"]
    assert result.summary["latency_max_s"] < 6
    assert result.voltages.iloc[-30:].max(axis="columns").mean() == pytest.approx(1.05, abs=2e-3)


@pytest.mark.parametrize(
    ("network", "cause"),
    [
        ({"medium": "radio"}, "medium = 'radio': expected one of private, radio_250k"),
        ({"links": [{"medium": "air"}]}, "medium = 'air'"),
        ({"media": {"air": {}}}, "network.media.*required"),
        ({"media": {"air": {"bit_rate": 1e4, "overhaed": 0}}}, "media.air.overhaed.*Did you mean 'overhead'"),
        ({"media": {"private": {"bit_rate": 1e4}}}, "stands for no medium"),
    ],
)
def test_a_medium_must_be_defined(feeder, network, cause):
    with pytest.raises(voltfed.InputError, match=cause):
        case_of(feeder, {"network": network})
