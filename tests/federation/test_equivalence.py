"""Results do not depend on the engine, or on how the agents are shared out."""

import pytest

import voltfed
from support import assert_same_run

ROUGH = {
    "network": {"delay": "20ms", "jitter": "30ms", "loss": 0.1, "ordered": False},
    "agents": {"drift_ppm": 300, "random_phase": True, "noise_pu": 1e-4},
    "failures": {
        "nodes": [{"bus": "b2", "start": "7s", "duration": "15s"}],
        "bypass": "timeout",
        "timeout": "3s",
    },
    "time.duration": "30s",
}
ENGINE_KEYS = {"helics_steps", "messages_over_helics"}


def compare(scenario, overrides, controllers):
    local = voltfed.run(scenario, overrides)
    federated = voltfed.run(scenario, overrides | {"federation.controllers": controllers}, engine="helics")
    assert_same_run(local, federated)
    assert local.reactive.abs().max(axis=None) > 0.01
    assert {key for key, value in local.summary.items() if federated.summary[key] != value} <= ENGINE_KEYS
    assert (federated.summary["messages_over_helics"] > 0) == (controllers != 1)
    return federated.summary


@pytest.mark.slow
@pytest.mark.parametrize(
    ("controllers", "delay", "duration"),
    [(1, "2ms", "10s"), (2, "2ms", "20s"), (3, "2ms", "10s"), (3, "100ms", "160s")],
)
@pytest.mark.filterwarnings("ignore:The network is slow")
def test_the_default_scenario(controllers, delay, duration):
    summary = compare("default", {"network.delay": delay, "time.duration": duration}, controllers)
    assert summary["helics_steps"] <= 45 * summary["steps"]


@pytest.mark.parametrize(
    ("kind", "controllers"),
    [
        ("nested", 2),
        *(
            pytest.param(*rest, marks=pytest.mark.slow)
            for rest in [("nested", 3), ("async", 3), ("centralized", 5)]
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.* never ordered a setpoint")
def test_with_jitter_loss_drift_and_a_failing_node(feeder, kind, controllers):
    compare(feeder, ROUGH | {"controller.kind": kind}, controllers)


@pytest.mark.filterwarnings("ignore:.* never ordered a setpoint")
def test_the_zmq_core(feeder):
    compare(feeder, ROUGH | {"federation.core": "zmq"}, 2)


@pytest.mark.filterwarnings("ignore:.* never ordered a setpoint")
def test_another_seed_gives_another_result(feeder):
    first, second = (voltfed.run(feeder, ROUGH | {"network.seed": seed}) for seed in (1, 2))
    assert not first.reactive.equals(second.reactive)


@pytest.mark.slow
def test_hops_of_one_microsecond_across_many_cuts(feeder):
    compare(feeder, {"network.delay": 0, "time.duration": "8s"}, 6)


@pytest.mark.slow
def test_a_federate_per_der(feeder):
    compare(feeder, {"controller.kind": "async", "network.delay": "100ms", "time.duration": "12s"}, "per-der")


@pytest.mark.slow
@pytest.mark.parametrize(("controllers", "most_grants"), [(8, 92), (16, 1.5 * 121)])
def test_bounds_among_hosts_that_are_not_all_peers(controllers, most_grants):
    summary = compare("default", {"time.duration": "6s"}, controllers)
    assert summary["helics_steps"] <= most_grants * summary["steps"]


@pytest.mark.slow
def test_a_controller_that_lies_only_in_the_working_directory(feeder, tmp_path, monkeypatch):
    here = tmp_path / "elsewhere"
    here.mkdir()
    (here / "only_here.py").write_text(
        "import voltfed\n"
        "class Fixed(voltfed.Agent):\n"
        "    def on_measurement(self, measurement):\n"
        "        self.port.set_setpoint(measurement, -1.0, 0.0)\n"
    )
    monkeypatch.chdir(here)
    compare(feeder, {"controller.kind": "only_here:Fixed", "time.duration": "6s"}, 1)
