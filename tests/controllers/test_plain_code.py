"""Compilation does not shape what users see, and the names of earlier releases still work."""

import copy
import pickle
import shutil
from importlib import import_module
from pathlib import Path

import pytest

import voltfed
from support import assert_same_run, case_of
from voltfed import _compiled, control
from voltfed.controllers import nested
from voltfed.controllers.catalogue import built_in

SHORT = {"time.duration": "8s"}
ENGINES = ["local", pytest.param("helics", marks=pytest.mark.slow)]


def written(folder, source):
    (folder / "mine.py").write_text(source)
    return SHORT | {"controller.kind": "mine:Mine", "controller.folder": folder}


@pytest.mark.parametrize("kind", sorted(built_in()))
def test_a_built_in_controller_runs_compiled_and_its_subclass_gives_the_same(feeder, tmp_path, kind):
    plain = built_in()[kind]
    own = written(tmp_path, f"from {plain.__module__} import *\nclass Mine({plain.__name__}): pass")
    ours = SHORT | {"controller.kind": kind}
    assert _compiled.is_twin(type(case_of(feeder, ours).design)) == _compiled.in_use()
    assert_same_run(voltfed.run(feeder, own), voltfed.run(feeder, ours), tolerance=0)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_subclass_of_a_built_in_agent_runs_as_written(feeder, tmp_path, engine):
    source = """
from voltfed.control.nested import Nested, WaitingAgent
class Counting(WaitingAgent):
    heard = 0
    def on_message(self, message):
        self.heard += 1
        super().on_message(message)
class Mine(Nested):
    signals = {"heard": "1"}
    def agent(self, site):
        return Counting(site, self.problem, self.steps, self.loop)
"""
    theirs = voltfed.run(feeder, written(tmp_path, source) | {"controller.record": "heard"}, engine=engine)
    assert_same_run(theirs, voltfed.run(feeder, SHORT), tolerance=0)
    assert theirs.signals["heard"].iloc[-1].sum() == theirs.summary["messages_sent"] * 3 / 4


@pytest.mark.parametrize("engine", ENGINES)
def test_an_edited_copy_of_a_package_runs_as_edited(feeder, tmp_path, engine):
    shutil.copytree(Path(voltfed.__file__).parent / "controllers/nested", tmp_path / "mine")
    source = tmp_path / "mine/agent.py"
    source.write_text(source.read_text("utf-8").replace("iterate.actuator.apply(iterate.u)", "pass"), "utf-8")
    own = {"controller.kind": "mine:Nested", "controller.folder": tmp_path}
    with pytest.warns(UserWarning, match="never ordered a setpoint"):
        assert voltfed.run(feeder, SHORT | own, engine=engine).summary["reactive_kvarh"] == 0


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (control.Actuator, "clip", lambda self, value: 0.0),
        (nested.agent, "inner", lambda x, y: 0.0),
        (control.step_sizes, "_DUAL_LOOP_GAIN", 0.0),
    ],
)
def test_a_patch_of_a_built_in_controller_takes_effect(feeder, monkeypatch, owner, name, value):
    assert voltfed.run(feeder, SHORT).summary["reactive_kvarh"] > 0
    monkeypatch.setattr(owner, name, value)
    assert voltfed.run(feeder, SHORT).summary["reactive_kvarh"] == 0


def test_an_agent_is_handed_plain_objects(feeder, tmp_path):
    source = """
import copy, pickle, voltfed
class Mine(voltfed.Agent):
    def on_measurement(self, measurement):
        assert type(measurement) is voltfed.Measurement and type(self.site) is voltfed.Site
        measurement.note, self.last = "mine", measurement
        assert copy.deepcopy(self).last.flows == measurement.flows
        self.set_setpoint(pickle.loads(pickle.dumps(measurement)), -1)
        self.send(0, "x", 1)
    def on_message(self, message):
        assert type(message) is voltfed.Message
        assert vars(copy.copy(message)) == vars(message)
"""
    assert voltfed.run(feeder, written(tmp_path, source)).reactive["b5"].iloc[-1] == -1


def test_released_names_are_the_same_things():
    assert control.BareAgent is voltfed.Agent
    for name in ("nested", "droop", "asynchronous.adaptive"):
        assert import_module(f"voltfed.control.{name}") is import_module(f"voltfed.controllers.{name}")
    gains = control.TollGains(1.0, 9.0, 1.0, 1.0, ceiling=5.0, turn=1j, imaginary_weight=0.0)
    assert pickle.loads(pickle.dumps(copy.copy(gains))).ceiling == gains.upper_bound == 5.0

    bench = voltfed.Bench(voltfed.Agent, {"a": None, "b": "a"})
    problem, steps = bench.controller.problem, control.Steps(1, 1, 0, 0, 0, toll_gain=2.0)
    bus, channel = control.Bus(bench.agents["a"], steps, problem), problem.price_channel
    assert (steps.toll_gain, bus.tolls(), problem.toll_gains, problem.has_ceilings) == (
        2,
        [0],
        [None] * 3,
        False,
    )
    channel.send(bench.agents["a"], 0, "x", bus.toll, 0, riders=channel.as_riders(control.on_phase(0, 7.0)))
    assert channel.from_riders(riders=channel.riders(bench.in_flight[0].message))[0] == 7.0
