import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import voltfed
from support import assert_same_run, case_of
from voltfed.engine.agents import Agents
from voltfed.network.events import Event

BUSES = [f"b{bus}" for bus in range(1, 11)]
FAULTS_END_S = 60

spells = st.fixed_dictionaries(
    {
        "bus": st.sampled_from([*BUSES, "coordinator"]),
        "start": st.integers(0, 30_000),
        "duration": st.integers(1, 30_000),
    }
).map(lambda spell: spell | {key: f"{spell[key]}ms" for key in ("start", "duration")})

schedules = st.fixed_dictionaries(
    {
        "controller": st.sampled_from(
            [
                {"kind": "nested"},
                {"kind": "nested"},
                {"kind": "nested", "mode": "go_on", "form": "inverse_free"},
            ]
            + [{"kind": kind} for kind in ("centralized", "async", "qu")]
        ),
        "network.loss": st.sampled_from([0, 0.05]),
        "network.jitter": st.sampled_from(["0s", "4ms"]),
        "network.ordered": st.booleans(),
        "network.outages": st.lists(spells, max_size=3),
        "failures.nodes": st.lists(spells, max_size=4),
        "failures.bypass": st.sampled_from(["instant", "timeout", "never"]),
        "failures.inverter": st.sampled_from(["zero", "hold", "trip"]),
        "agents.random_phase": st.booleans(),
        "agents.drift_ppm": st.sampled_from([0, 5000]),
    }
)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* has no effect", "ignore:Control oscillated")
@settings(phases=[Phase.generate])  # Shrinking a failure would take minutes.
@given(schedules)
def test_no_schedule_stalls_control_or_breaks_a_limit(feeder, schedule):
    result = voltfed.run(feeder, schedule | {"time.duration": "12min"})
    rating_kva = case_of(feeder).ders.rating_kva
    assert result.summary["complete"]
    assert (np.hypot(result.active, result.reactive) <= rating_kva + 1e-9).all(axis=None)
    # The feeder starts well over its limit, so control that never resumed would leave it off that limit.
    # Going on with stale values, under clocks that have drifted apart, is not exact.
    tolerance_pu = 5e-3 if "mode" in schedule["controller"] else 1e-3
    assert result.voltages.iloc[-30:].max(axis="columns").mean() == pytest.approx(1.05, abs=tolerance_pu)
    assert result.reactive[result.summary["avv_bus"]].iloc[FAULTS_END_S // 2 + 10 :].nunique() > 3


def failed(feeder, bus, more, kind="nested", duration="3min"):
    failures = {"nodes": [{"bus": bus, "start": "61s"}]} | more
    return voltfed.run(feeder, {"failures": failures, "time.duration": duration, "controller.kind": kind})


@pytest.mark.parametrize("bypass", ["instant", pytest.param("timeout", marks=pytest.mark.slow)])
@pytest.mark.parametrize("bus", ["b2", *(pytest.param(bus, marks=pytest.mark.slow) for bus in ("b1", "b4"))])
def test_a_bypass_reaches_the_optimum_of_the_live_buses(feeder, tmp_path, bus, bypass):
    ders = case_of(feeder)
    rows = [
        f"{name},{pv_kw},{pv_kw if name == bus else 1.2 * pv_kw}"
        for name, pv_kw in list(zip(ders.grid.bus_names, ders.ders.pv_kw, strict=True))[1:]
    ]
    (tmp_path / "ders.csv").write_text("\n".join(["bus,pv_kw,rating_kva", *rows]))
    without_it = {
        "ders.file": tmp_path / "ders.csv",
        "controller.kind": "centralized",
        "time.duration": "40min",
    }
    expected = voltfed.run(feeder, without_it).reactive.iloc[-1]
    assert failed(feeder, bus, {"bypass": bypass}, duration="40min").reactive.iloc[
        -1
    ].to_numpy() == pytest.approx(expected, abs=0.01)


def test_detection_takes_its_time_out(feeder):
    far_end = failed(feeder, "b3", {"bypass": "timeout", "timeout": "20s"}).reactive["b5"]
    moving = far_end.diff().iloc[32:].ne(0)
    resumed_s = (moving.idxmax() - far_end.index[0]).total_seconds()
    assert 61 + 15 < resumed_s <= 61 + 25 + 4
    assert failed(feeder, "b3", {"bypass": "never"}).reactive["b5"].iloc[32:].nunique() == 1


@pytest.mark.parametrize(("inverter", "has_p", "has_q"), [("zero", 1, 0), ("hold", 1, 1), ("trip", 0, 0)])
def test_what_a_failed_inverter_does(feeder, inverter, has_p, has_q):
    node = {"bus": "b5", "start": "21s", "duration": "20s"}
    result = voltfed.run(feeder, {"failures": {"nodes": [node], "inverter": inverter}})
    during = slice(11, 21)
    assert result.active["b5"].iloc[during].ne(0).tolist() == [has_p] * 10
    assert result.reactive["b5"].iloc[during].tolist() == [has_q * result.reactive["b5"].iloc[11]] * 10
    assert result.reactive["b5"].iloc[during].ne(0).all() == has_q
    assert result.active["b5"].iloc[-1] > 0 > result.reactive["b5"].iloc[-1]


def test_an_inverter_trips_without_a_controller_too(feeder):
    failures = {"nodes": [{"bus": "b5", "start": "21s"}], "inverter": "trip"}
    active = voltfed.run(feeder, {"failures": failures, "controller.kind": "none"}).active["b5"]
    assert active.gt(0).tolist() == [True] * 11 + [False] * 19


def test_setpoints_hold_once_the_coordinator_has_failed(feeder):
    result = failed(feeder, "coordinator", {}, "centralized")
    assert result.reactive.iloc[31:].nunique().eq(1).all()
    assert result.summary["messages_lost"] > 0


def test_random_failures_follow_the_seed(feeder):
    def schedule(seed, failures):
        return case_of(feeder, {"network.seed": seed, "failures": failures, "time.duration": "10h"}).failures

    assert len(schedule(0, {"count": 3})) == 3
    assert schedule(0, {"count": 3}).keys() < schedule(0, {"count": 5}).keys()
    assert schedule(0, {"count": 3}) != schedule(1, {"count": 3})
    spells = [s for node in schedule(0, {"mean_uptime": "9min", "duration": "1min"}).values() for s in node]
    assert len(spells) == pytest.approx(10 * 60, rel=0.1)


@pytest.mark.parametrize("key", ["measurement_delay", "actuation_delay", "phase"])
def test_delays_at_the_agent_put_off_the_first_setpoint(feeder, key):
    reactive = voltfed.run(feeder, {"controller.kind": "droop", f"agents.{key}": "5s"}).reactive["b5"]
    assert reactive.ne(0).tolist()[:4] == [False, False, False, True]


def test_each_agent_can_have_its_own_period(feeder):
    agents = {"buses": [{"bus": "b5", "period": "10s"}]}
    changes = (
        voltfed.run(feeder, {"controller.kind": "droop", "agents": agents}).reactive.diff().iloc[1:11].ne(0)
    )
    assert (changes["b5"].sum(), changes["b4"].sum()) == (2, 10)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:agents.noise_pu has no effect")
def test_noise_reaches_the_agents_but_not_the_metrics(feeder):
    noisy = {"agents.noise_pu": 0.002, "time.duration": "1h"}
    uncontrolled = {"controller.kind": "none", "time.duration": "1h"}
    assert_same_run(voltfed.run(feeder, noisy | uncontrolled), voltfed.run(feeder, uncontrolled), 0)
    # With no lag, a straight curve shows the measured voltage in the next setpoint.
    line = {"kind": "droop", "lag": 0, "curve": [[0.5, 0.5], [1.5, -0.5]]}
    result, case = voltfed.run(feeder, noisy | {"controller": line}), case_of(feeder)
    seen_pu = 1 - result.reactive["b5"].to_numpy()[1:] / case.ders.rating_kva[case.grid.index("b5", "")]
    assert np.std(seen_pu - result.voltages["b5"].to_numpy()[:-1]) == pytest.approx(0.002, rel=0.05)


def test_a_late_message_is_fatal(feeder):
    host = Agents(case_of(feeder), []).host
    host.run(1000)
    with pytest.raises(voltfed.VoltfedError, match="came late"):
        host.accept(Event(0, 1, 999, 0))


@pytest.mark.parametrize("power", ["reactive", "active", "joint"])
def test_a_restarted_agent_orders_nothing_before_it_has_measured(feeder, power):
    """b5 is back at 21.6 s and measures at 23.5 s. In between, its neighbour restarts and draws it in."""
    down = [{"bus": "b5", "duration": "3600ms"}, {"bus": "b4", "duration": "3800ms"}]
    overrides = {
        "time.duration": "30s",
        "controller.power": power,
        "agents.buses": [{"bus": "b5", "phase": "1500ms"}],
        "failures.nodes": [one | {"start": "18s"} for one in down],
    }
    assert voltfed.run(feeder, overrides).summary["iteration_max_s"] < 6
