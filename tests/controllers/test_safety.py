"""`adaptive` and `async` do no harm, by the rules of docs/async.md, and their messages pay."""

import pytest

import voltfed
from benchmarks.random_cases import random_case
from benchmarks.stability import Figures, broken_rules, harm

slow = pytest.mark.slow
NOON = {"time.start": "2016-06-21T12:00:00"}


def test_each_rule_can_be_broken():
    none, centralized = Figures(1.07, 1.0, 2e-2, 0.8, 0, False), Figures(1.07, 1.0, 1e-3, 0.9, 1, False)
    assert broken_rules(centralized, none, centralized) == []
    assert len(broken_rules(Figures(1.08, 0.94, 1.1e-2, 1.2, 4, True), none, centralized)) == 7


@pytest.mark.parametrize("seed", [1, 5, *(pytest.param(seed, marks=slow) for seed in range(10, 29))])
def test_a_random_feeder(tmp_path, seed):
    assert harm({}, random_case(seed, tmp_path)) == []


@slow
@pytest.mark.parametrize(
    ("scenario", "overrides"),
    [
        ("unbalanced", {"time.duration": "4min", "grid.slack_pu": 1.02}),
        ("unbalanced", {"network.delay": "1s"}),
        (
            {"grid": {"simbench": "1-MV-rural--2-sw", "slack_pu": 1.045}, "network": {"delay": "1s"}},
            {"time.start": "2016-05-27T12:00:00", "time.duration": "10min", "profiles.clouds_per_hour": 6},
        ),
        (
            {"grid": {"simbench": "1-LV-rural1--0-sw", "slack_pu": 1.035, "max_loading": 1.0}, "seed": 31},
            {"time.start": "2016-05-13T12:15:00", "time.duration": "15min", "network.delay": "100ms"}
            | {"ders.pv_kw": [25, 45], "profiles.pv_scale": 1.5},
        ),
    ],
    ids=["high source", "slow phases", "medium voltage", "loading out of reach"],
)
def test_limits_out_of_reach_and_long_delays(scenario, overrides):
    assert harm(scenario, overrides) == []


@pytest.mark.parametrize("kind", ["adaptive", pytest.param("async", marks=slow)])
def test_large_units_on_alternate_phases_of_an_overhead_line(tmp_path, kind):
    lines = ["new circuit.overhead basekv=12.47 pu=1.03 bus1=n0 r1=0.1 x1=0.5 r0=0.1 x0=0.5"]
    for n in range(1, 13):
        lines += [
            f"new line.l{n} bus1=n{n - 1} bus2=n{n} r1=0.75 x1=1.5 r0=1.75 x0=4.5 c1=0 c0=0 normamps=400",
            f"new load.n{n} phases=1 bus1=n{n}.{n % 3 + 1} kv=7.2 kw=50 kvar=15",
        ]
    (tmp_path / "line.dss").write_text("\n".join([*lines, "set voltagebases=[12.47]", "calcv", "solve\n"]))
    options = {"grid.file": tmp_path / "line.dss", "ders.pv_kw": [300, 300], "network.delay": "100ms"}
    assert harm({}, options | {"time.duration": "2min"}, kind) == []


@slow
def test_its_messages_pay_at_one_second_per_hop(shared):
    """The best droop curve found needs a cost of 242 for this AVV."""
    lossy = {"controller.kind": "adaptive", "network.delay": "1s", "network.loss": 0.1}
    summary = voltfed.run(shared / "reference/cloudy.toml", lossy | {"controller.margin_pu": 0.003}).summary
    assert summary["avv_worst_pu"] <= 1.05e-4
    assert summary["cost_mean"] <= 217


@slow
def test_by_phase_it_is_near_centralized_with_half_the_messages(shared):
    scenario, hour = shared / "reference/unbalanced/cloudy.toml", NOON | {"time.duration": "1h"}
    ours, centralized = (
        voltfed.run(scenario, hour | {"controller.kind": kind, "network.delay": "100ms"}).summary
        for kind in ("adaptive", "centralized")
    )
    assert ours["avv_worst_pu"] <= 2 * centralized["avv_worst_pu"]
    assert ours["messages_sent"] <= centralized["messages_sent"] / 2
