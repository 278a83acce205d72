import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lockstep import play

import voltfed
from benchmarks import radio
from support import assert_same_run, case_of
from voltfed.federation.plan import Plan
from voltfed.network.events import MESSAGE, Event, Timeline
from voltfed.network.traffic import Traffic, count_link
from voltfed.network.wiring import Links
from voltfed.report.replay import replay
from voltfed.results.reader import RunFolder

DELAY_US, SLOT_US = 2000, 320
# Sensing, turnaround, and a frame of 17 bytes of overhead and 32 of message.
FIRST_US = 128 + 192 + 49 * 32
EAGER = {"min_exponent": 0, "max_exponent": 0}
RADIO = {"medium": "csma_250k"}
CABLES = [[f"b{up}", f"b{bus}"] for bus, up in enumerate([0, 1, 2, 3, 4, 2, 6, 4, 0, 9], start=1)]
RING = {"kind": "table", "links": [*CABLES, ["b5", "b10"]]}


def on_radio(feeder, csma=None, kind="qu", **network):
    network = RADIO | {"media": {"csma_250k": {"csma": csma or {}}}} | network
    return case_of(feeder, {"network": network, "controller.kind": kind})


def offer(case, messages):
    """Send each (time, sender, receiver). Return the arrival of each, or None, and the links' totals."""
    links, timeline, arrivals_us = Links(case.wiring), Timeline(), [None] * len(messages)
    by_pair = {pair: links.between(pair) for pair in case.topology.slots}

    def send(rank, sent_us, *pair):
        message = Event(MESSAGE, pair[1], by_pair[pair].carry(sent_us, 1), rank, sent_us)
        timeline.call_at(sent_us, pair[0], lambda: by_pair[pair].follow(message, timeline))

    for rank, message in enumerate(messages):
        send(rank, *message)
    while timeline.size:
        for event in timeline.advance().events():
            if event.category == MESSAGE:
                assert arrivals_us[event.rank] is None
                arrivals_us[event.rank] = event.time_us
            else:
                timeline.calls.pop(event.rank)()
    return arrivals_us, Traffic(list(map(count_link, by_pair.values()))).totals()


def placed(tmp_path, **x_m):
    """Buses on a line. Those that are not named are far from all."""
    rows = [f"b{bus},{x_m.get(f'b{bus}', 1e5 * (bus + 1))},0" for bus in range(11)]
    (tmp_path / "places.csv").write_text("\n".join(["bus,x,y", *rows]))
    return {"kind": "direct", "positions": str(tmp_path / "places.csv")}


def test_a_lone_message_waits_for_up_to_seven_slots(feeder):
    sent_us = np.arange(400) * 10_000
    arrivals_us, totals = offer(on_radio(feeder), [(int(us), 1, 2) for us in sent_us])
    slots = (arrivals_us - sent_us - FIRST_US - DELAY_US) / SLOT_US
    assert set(slots) == set(range(8))
    assert slots.mean() == pytest.approx(3.5, abs=0.3)
    assert totals["transmissions"] == 400


def test_a_station_sends_in_turn_and_its_queue_is_finite(feeder):
    arrivals_us, totals = offer(on_radio(feeder, EAGER, queue=2), [(0, 1, 2)] * 4)
    cycle_us = FIRST_US + 192 + 352 + 640
    assert arrivals_us == [FIRST_US + DELAY_US + count * cycle_us for count in range(3)] + [None]
    assert totals["medium_busy_share"] == 3 * (49 * 32 + 352) / on_radio(feeder).end_us


def test_a_later_message_destroys_an_earlier_one(feeder):
    case = on_radio(feeder, EAGER | {"least_sinr_db": 3})
    assert offer(case, [(0, 1, 2)])[0] == [FIRST_US + DELAY_US]
    # The second senses while the first turns round. Without back-off, all their repeats collide too.
    arrivals_us, totals = offer(case, [(0, 1, 2), (100, 3, 4)])
    assert arrivals_us == [None, None]
    assert (totals["transmissions"], totals["messages_lost"]) == (8, 2)


def test_two_stations_collide_when_they_draw_the_same_slot(feeder):
    case = on_radio(feeder, {"least_sinr_db": 3, "retries": 0, "backoffs": 50, "turnaround": "50us"})
    messages = [(count * 100_000, *pair) for count in range(800) for pair in ((1, 2), (3, 4))]
    assert offer(case, messages)[1]["messages_lost"] / 1600 == pytest.approx(1 / 8, abs=0.03)


def test_a_station_gives_up_on_a_busy_channel(feeder):
    arrivals_us, totals = offer(on_radio(feeder, EAGER), [(0, 1, 2), (500, 3, 4)])
    assert arrivals_us == [FIRST_US + DELAY_US, None]
    assert totals["transmissions"] == 1


def test_distance_lets_stations_reuse_the_channel_or_hides_them(feeder, tmp_path):
    both = FIRST_US + DELAY_US, FIRST_US + DELAY_US + 500
    apart = on_radio(feeder, EAGER, graph=placed(tmp_path, b1=0, b2=10, b3=2000, b4=2010))
    assert offer(apart, [(0, 1, 2), (500, 3, 4)])[0] == list(both)
    assert {(1, 2), (2, 3), (3, 4)} & set(apart.wiring.beyond_radio_range()) == {(2, 3)}
    hidden = on_radio(feeder, EAGER | {"retries": 0}, graph=placed(tmp_path, b1=0, b2=450, b3=700))
    arrivals_us, totals = offer(hidden, [(0, 1, 2), (500, 3, 2)])
    assert (arrivals_us, totals["transmissions"]) == ([None, None], 2)


def test_a_lost_acknowledgement_costs_a_repeat_but_makes_no_copy(feeder):
    # The second station senses in the gap before the acknowledgement, and sends into it.
    case = on_radio(feeder, EAGER | {"least_sinr_db": 3, "backoffs": 100})
    arrivals_us, totals = offer(case, [(0, 1, 2), (FIRST_US + 10, 3, 4)])
    assert arrivals_us[0] == FIRST_US + DELAY_US
    assert totals["transmissions"] >= 4


def test_the_links_loss_strikes_each_transmission(feeder):
    _, totals = offer(on_radio(feeder, loss=0.5), [(count * 50_000, 1, 2) for count in range(1000)])
    assert totals["messages_lost"] / 1000 == pytest.approx(0.5**4, abs=0.02)
    assert totals["transmissions"] / 1000 == pytest.approx(1.875, abs=0.08)


def test_routes_over_mixed_hops_keep_order_and_count_every_message(feeder):
    links = [{"bus": "b3", "medium": "private"}, {"bus": "b9", "medium": "plc_30k"}]
    outage = {"between": ["b1", "b2"], "start": "20ms", "duration": "30ms"}
    case = on_radio(feeder, kind="centralized", graph=RING, links=links, outages=[outage], jitter="20ms")
    pairs = [(11, 5), (5, 11), (11, 8), (2, 11)]

    @settings(max_examples=25, deadline=None)
    @given(st.lists(st.tuples(st.integers(0, 80_000), st.sampled_from(pairs)), max_size=30))
    def check(messages):
        messages = sorted((time_us, *pair) for time_us, pair in messages)
        arrivals_us, totals = offer(case, messages)
        assert (totals["messages_sent"], totals["messages_lost"]) == (len(messages), arrivals_us.count(None))
        for pair in pairs:
            own = [
                (us, one[0]) for us, one in zip(arrivals_us, messages, strict=True) if us and one[1:] == pair
            ]
            assert own == sorted(own)
            assert all(us - sent_us >= case.wiring.models[pair].least_us for us, sent_us in own)

    check()


def test_a_run_depends_on_the_seed_alone_and_regulates(feeder):
    overrides = {"network": RADIO, "controller.kind": "async", "time.duration": "20s"}
    first, again, other = (
        voltfed.run(feeder, overrides | {"network.seed": seed}, baseline=False) for seed in (1, 1, 2)
    )
    assert first.summary == again.summary
    assert first.summary["latency_mean_s"] != other.summary["latency_mean_s"]
    assert 0 < first.summary["messages_lost"] < 0.5 * first.summary["messages_sent"]
    assert first.reactive.abs().max(axis=None) > 0.01


@pytest.mark.parametrize("kind", ["nested", "adaptive"])
def test_a_radio_on_one_of_several_hosts_changes_no_bit(feeder, kind):
    network = {"links": [RADIO | {"bus": "b6"}], "jitter": "3ms"}
    overrides = {"network": network, "controller.kind": kind, "time.duration": "8s"}
    one, three = (
        play(Plan(case_of(feeder, overrides | {"federation.controllers": count})))[0] for count in (1, 3)
    )
    assert np.abs(one).max() > 0
    assert np.array_equal(one, three)


def test_settings_that_contradict_each_other_are_refused(feeder):
    with pytest.raises(voltfed.InputError, match="min_exponent must not be above"):
        on_radio(feeder, {"min_exponent": 6})


@pytest.mark.slow
def test_both_engines_agree_to_the_last_bit(feeder):
    network = {"links": [RADIO | {"bus": "b6"}], "loss": 0.1}
    overrides = {"network": network, "controller.kind": "async", "time.duration": "10s"}
    local, federated = (
        voltfed.run(feeder, overrides, engine=engine, baseline=False) for engine in ("local", "helics")
    )
    assert_same_run(local, federated, 0)
    differing = {key for key, value in local.summary.items() if federated.summary[key] != value}
    assert differing == {"helics_steps", "messages_over_helics"}


@pytest.mark.slow
@pytest.mark.skipif(
    not Path(os.environ.get("NS3_PREFIX", "/usr"), "include/ns3").is_dir(),
    reason="sudo apt-get install g++ libns3-dev",
)
@pytest.mark.parametrize(("kind", "load"), list(zip(radio.CONTROLLERS, radio.LOADS, strict=True)))
def test_it_delivers_as_much_as_ns3_and_as_soon(kind, load):
    _, (delivered, mean_ms), (their_delivered, their_mean_ms) = radio.compare("default", kind, load)
    assert delivered == pytest.approx(their_delivered, abs=0.1)
    assert 0.5 < mean_ms / their_mean_ms < 2


def test_warnings_name_links_beyond_range_and_repeats_that_do_not_apply(feeder, tmp_path):
    near = {f"b{bus}": bus for bus in range(10)}
    assert on_radio(feeder, graph=placed(tmp_path, **near), retries=2).design.warnings == [
        "network.retries has no effect: the medium repeats frames by its own csma.retries.",
        "The radio does not reach from 'b9' to 'b10'. "
        "Raise the medium's csma.power_dbm, or route over a mesh in network.graph.",
    ]


def test_a_report_finds_the_fate_of_each_message(feeder, tmp_path):
    overrides = {"network": RADIO, "controller.kind": "async", "time.duration": "4s"}
    links = voltfed.run(feeder, overrides, out=tmp_path / "run", baseline=False).links
    summary = links[~links.sender.isin(["b9", "b10"])].sum(numeric_only=True)  # Those are on another feeder.
    messages = replay(RunFolder(tmp_path / "run"), (0, 4_000_000), "b2").messages
    assert len(messages) == summary["messages_sent"]
    assert sum(one.fate == "lost on the link" for one in messages) == summary["messages_lost"] > 0
    assert all(one.arrival_us > one.sent_us for one in messages if one.fate == "delivered")
