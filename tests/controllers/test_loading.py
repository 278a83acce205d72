"""The joint optimum and loading limits, by feedback and by the yardstick."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import voltfed
from support import assert_same_run, case_of, run_alone, write_feeder
from voltfed.control import BareAgent, Controller, on_phase
from voltfed.engine.power_system import PowerSystem

FEEDBACK = ["centralized", "async", "adaptive"]
JOINT = {"controller.power": "joint", "controller.curtail_weight": 10}
LIMITED = JOINT | {"grid.max_loading": 1.0}
NOON = {"time.start": "2016-06-21T12:00:00", "time.static": True}
LOSSY = {"network.delay": "100ms", "network.loss": 0.1}


@pytest.fixture(scope="module")
def rated(tmp_path_factory):
    """The small feeder with 90 A cables, whose first is then overloaded."""
    scenario = write_feeder(tmp_path_factory.mktemp("rated"))
    grid = json.loads(scenario.with_name("grid.json").read_text())
    for line in grid["data"]["line"]:
        line["i_n"] = 90.0
    scenario.with_name("grid.json").write_text(json.dumps(grid))
    return scenario


def cost(result, weight, available_kw):
    return ((result.reactive**2).sum(axis=1) + weight * ((available_kw - result.active) ** 2).sum(axis=1)) / 2


def write_sun(path, shares):
    rows = (
        f"2016-05-13 10:{minute:02}:{second},{share}\n"
        for minute, share in enumerate(shares)
        for second in ("00", "58")
    )
    path.write_text("time,pv\n" + "".join(rows))
    return {"profiles.pv": path, "profiles.max_gap": "1min", "time.duration": f"{len(shares)}min"}


@pytest.mark.parametrize(
    "options", [JOINT, LIMITED, LIMITED | {"ders.oversize": 1.0}, LIMITED | {"ders.min_power_factor": 0.99}]
)
def test_the_yardstick_is_the_optimum_that_scipy_finds(rated, options):
    case = case_of(rated, options | {"controller.kind": "none"})
    system, count = PowerSystem(case), len(case.ders.bus)
    demand = system.profiles.at(0)
    system.advance(0)
    idle = system.output(system.idle)

    def room(x):
        q_kvar, p_kw = x[:count], idle.p_kw - x[count:]
        solved = system.plant.solve(0, demand, idle._replace(q_kvar=q_kvar, p_kw=p_kw))
        parts = [100 * (1.05 - solved.voltage_pu), (case.ders.rating_kva**2 - p_kw**2 - q_kvar**2)[1:] / 100]
        if "grid.max_loading" in options:
            parts.append(10 * (1 - np.abs(solved.flow.view(complex))))
        if "ders.min_power_factor" in options:
            parts += [p_kw * np.tan(np.arccos(0.99)) + sign * q_kvar for sign in (1, -1)]
        return np.concatenate(parts)

    weights = np.repeat([1.0, 10.0], count)
    found = minimize(
        lambda x: weights @ x**2 / 200,
        np.zeros(2 * count),
        jac=lambda x: weights * x / 100,
        bounds=[(-s, s) for s in case.ders.rating_kva] + [(0, p) for p in idle.p_kw],
        constraints={"type": "ineq", "fun": room},
        options={"ftol": 1e-9, "eps": 1e-4},
    )
    result = run_alone(rated, options | {"controller.kind": "optimum", "time.duration": "2s"})
    assert found.success
    assert cost(result, 10, idle.p_kw).iloc[0] == pytest.approx(100 * found.fun, rel=2e-3)


@pytest.mark.parametrize(
    "options",
    [JOINT, LIMITED | {"ders.oversize": 1.0}, {"controller.power": "active", "grid.max_loading": 1.0}],
)
@pytest.mark.parametrize("kind", FEEDBACK)
def test_feedback_reaches_the_yardstick(rated, kind, options):
    best = run_alone(rated, options | {"controller.kind": "optimum", "time.duration": "2s"})
    result = run_alone(rated, options | LOSSY | {"controller.kind": kind, "time.duration": "20min"})
    available_kw, weight = result.active.iloc[0], options.get("controller.curtail_weight", 1)
    assert result.loading.iloc[0].max() > 1.1
    assert cost(result, weight, available_kw).iloc[-1] == pytest.approx(
        cost(best, weight, available_kw).iloc[0], rel=0.02
    )
    assert result.loading.iloc[-1].max() == pytest.approx(best.loading.iloc[0].max(), abs=0.02)
    assert result.voltages.iloc[-1].max() < 1.0503


def test_a_limit_takes_no_more_messages(rated):
    free, limited = (run_alone(rated, o | {"controller.kind": "async"}).summary for o in ({}, LIMITED))
    assert limited["messages_sent"] == free["messages_sent"]


@pytest.mark.parametrize("kind", [*FEEDBACK, "optimum"])
def test_reactive_power_relieves_a_flow_towards_the_loads(rated, tmp_path, kind):
    (tmp_path / "load.csv").write_text("time,b2\n2016-05-13 10:00,55\n2016-05-13 11:00,55\n")
    evening = {
        "profiles.load": tmp_path / "load.csv",
        "profiles.load_power_factor": 0.8,
        "profiles.pv_scale": 0,
    }
    result = run_alone(
        rated, evening | {"controller.kind": kind, "grid.max_loading": 1.0, "time.duration": "10min"}
    )
    assert result.loading.iloc[-1].max() == pytest.approx(1, abs=0.005)
    assert result.reactive.iloc[-1].sum() > 5


@pytest.mark.parametrize("kind", FEEDBACK)
@pytest.mark.filterwarnings("ignore:grid.max_loading cannot be held", "ignore:.* could not hold the voltage")
def test_limits_that_cannot_be_met_are_named_and_wind_nothing_up(rated, tmp_path, kind):
    def run(minutes):
        sun = write_sun(tmp_path / "sun.csv", [1.15] * minutes + [0.3] * 6)
        with pytest.warns(UserWarning, match=r"could not hold grid\.max_loading at .* first at 0 s"):
            result = run_alone(rated, sun | {"controller.kind": kind, "grid.max_loading": 0.9})
        return result.totals["reactive_kvar"].to_numpy()[30 * minutes :]

    short, long = (np.flatnonzero(run(minutes) > 0.1)[-1] for minutes in (10, 50))
    assert long < 120
    assert abs(long - short) <= 15


def test_the_yardstick_says_which_steps_have_no_feasible_point(rated, tmp_path):
    sun = write_sun(tmp_path / "sun.csv", [0.3, 1.15, 0.3])
    with pytest.warns(UserWarning, match="30 of 90 steps have no feasible point.*first at 60 s"):
        result = run_alone(rated, sun | {"controller.kind": "optimum", "grid.max_loading": 0.9})
    assert result.totals["reactive_kvar"].iloc[-1] < 1e-3


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"controller.kind": "nested"}, r"nested does not support grid\.max_loading"),
        ({"controller.kind": "droop"}, r"droop does not support grid\.max_loading"),
        ({"controller.kind": "async", "controller.power": "joint"}, r"needs controller\.curtail_weight"),
    ],
)
def test_a_limit_that_would_not_be_honoured_is_refused(rated, overrides, cause):
    with pytest.raises(voltfed.InputError, match=cause):
        case_of(rated, overrides | {"grid.max_loading": 1.0})


def test_a_limit_needs_ratings(feeder):
    with pytest.raises(voltfed.InputError, match="no line or transformer of this grid has a rating"):
        case_of(feeder, {"controller.kind": "async", "grid.max_loading": 1.0})


@pytest.mark.filterwarnings("ignore:.* never ordered a setpoint")
def test_a_users_agent_measures_its_own_branch(rated, tmp_path):
    (tmp_path / "gauge.py").write_text(
        "import voltfed\nclass Gauge(voltfed.Agent):\n    signals = {'seen': '1'}\n"
        "    def on_measurement(self, m):\n        self.seen = m.loading * (m.flows[0].real > 0)\n"
    )
    gauge = {"controller.kind": "gauge:Gauge", "controller.folder": tmp_path, "controller.record": "seen"}
    result = run_alone(rated, gauge | {"time.duration": "4s"})
    assert sorted(result.signals["seen"].iloc[1]) == pytest.approx(sorted(result.loading.iloc[0]), rel=1e-6)


class Priced(Controller):
    supports = ("joint", "curtail_weight")

    def agent(self, site):
        return Follower(site, self.problem.drive)


class Follower(BareAgent):
    def __init__(self, site, drive):
        super().__init__(site)
        (self.actuator,) = drive.actuators(self)

    def on_measurement(self, measurement):
        self.actuator.read(measurement)


@given(st.floats(-30, 30), st.floats(-10, 30), st.floats(0, 10), st.floats(0.2, 50))
def test_the_projection_is_nearest_in_the_costs_norm(q_kvar, curtail_kw, available_kw, weight):
    bench = voltfed.Bench(Priced, {"bus": None}, {"power": "joint", "curtail_weight": weight})
    bench.measure({"bus": 1.0}, available_kw)
    bench.agents["bus"].actuator.settle(on_phase(0, -q_kvar, -weight * curtail_kw))

    p_kw = np.linspace(0, available_kw, 2001)
    room_kvar = np.sqrt(100 - p_kw**2)
    distances = (
        weight * (available_kw - p_kw - curtail_kw) ** 2
        + (np.clip(q_kvar, -room_kvar, room_kvar) - q_kvar) ** 2
    )
    found_kvar, found_kw = bench.q_kvar["bus"], bench.curtail_kw["bus"]
    assert np.hypot(found_kvar, available_kw - found_kw) <= 10 + 1e-9
    assert weight * (found_kw - curtail_kw) ** 2 + (found_kvar - q_kvar) ** 2 <= distances.min() + 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["adaptive", "optimum"])
def test_both_engines_agree(rated, kind):
    options = LIMITED | {"controller.kind": kind, "time.duration": "20s"}
    local, federated = (run_alone(rated, options, engine=engine) for engine in ("local", "helics"))
    assert local.summary["curtailed_kwh"] > 0
    assert_same_run(local, federated, tolerance=0)
    assert local.loading.equals(federated.loading)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("weight", "limit", "published"), [(10, None, 164.7), (10, 1.0, 225.6), (1, 0.8, None), (30, 0.8, None)]
)
def test_the_reference_at_noon(shared, weight, limit, published):
    options = NOON | JOINT | {"controller.curtail_weight": weight, "grid.max_loading": limit}
    scenario = shared / "reference/clear.toml"
    best = run_alone(scenario, options | {"controller.kind": "optimum", "time.duration": "2s"})
    for more in ({"controller.kind": "centralized"}, {"controller.kind": "adaptive"} | LOSSY):
        result = run_alone(scenario, options | more | {"time.duration": "30min"})
        least = cost(best, weight, result.active.iloc[0]).iloc[0]
        assert least == pytest.approx(published or least, rel=1e-3)
        assert cost(result, weight, result.active.iloc[0]).iloc[-1] == pytest.approx(least, rel=0.02)
        assert result.voltages.iloc[-1].max() < 1.0503
        assert result.loading.iloc[-1].max() < (limit or np.inf) + 0.01
