"""Users' controllers get all that the built-in ones have."""

import ast
import shutil
import tomllib
from pathlib import Path

import pytest

import voltfed
from support import assert_same_run, case_of, cli
from voltfed import control, controllers
from voltfed.controllers.catalogue import built_in

SHORT = {"time.duration": "12s"}
SOURCES = Path(controllers.__file__).parent
ENGINES = ["local", pytest.param("helics", marks=pytest.mark.slow)]

MINE = """
import voltfed

class Mine(voltfed.Controller):
    level = voltfed.setting(float, 1.0, "How much to absorb.", unit="kvar", ge=0)
    wait_us = voltfed.setting(int, 0, "Until then, nothing.")
    signals = {{"heard": "1"}}
    {declared}

    def pairs(self):
        return [("b5", "b10"), ("b1", "b5")]

    def agent(self, site):
        agent = Absorber(site)
        agent.level, agent.wait_us, agent.heard = self.level, self.wait_us, 0
        return agent

class Absorber(voltfed.Agent):
    def on_measurement(self, measurement):
        for neighbour in self.site.neighbours:
            self.send(neighbour.slot, "hello", 1)
        self.set_setpoint(measurement, -self.level * (self.now_us() >= self.wait_us))

    def on_message(self, message):
        self.heard += 1
"""


@pytest.fixture
def mine(tmp_path):
    def write(declared=""):
        (tmp_path / "mine.py").write_text(MINE.format(declared=declared))
        return SHORT | {"controller.kind": "mine:Mine", "controller.folder": tmp_path}

    return write


@pytest.mark.parametrize("kind", sorted(built_in()))
def test_built_in_controllers_import_only_public_names(kind):
    module = built_in()[kind].__module__.split(".")[2]
    files = [*(SOURCES / module).glob("*.py")] or [SOURCES / f"{module}.py"]
    for statement in (node for file in files for node in ast.walk(ast.parse(file.read_text()))):
        source = getattr(statement, "module", None) or ""
        if source == "voltfed.controllers":
            source += f".{statement.names[0].name}"
        if source.startswith("voltfed") and not source.startswith(f"voltfed.controllers.{module}"):
            assert source == "voltfed.control"
            assert {name.name for name in statement.names} <= set(control.__all__)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("kind", ["nested", "centralized"])
def test_a_copy_outside_the_package_gives_the_same_result(feeder, tmp_path, kind, engine):
    if (SOURCES / kind).is_dir():
        shutil.copytree(SOURCES / kind, tmp_path / "my_copy")
    else:
        shutil.copy(SOURCES / f"{kind}.py", tmp_path / "my_copy.py")
    lossy = SHORT | {"network.loss": 0.05, "controller.record": "dual", "controller.r_dual": 0.1}
    copy = {"controller.kind": f"my_copy:{kind.title()}", "controller.folder": tmp_path}
    ours = voltfed.run(feeder, lossy | {"controller.kind": kind})
    theirs = voltfed.run(feeder, lossy | copy, engine=engine)

    assert ours.summary["reactive_kvarh"] > 0
    assert_same_run(ours, theirs, tolerance=0)
    assert ours.signals["dual"].max().max() > 0
    assert ours.signals["dual"].equals(theirs.signals["dual"])
    assert ours.totals.equals(theirs.totals)


def test_settings_apply_and_are_stored_with_their_defaults(feeder, mine, tmp_path):
    result = voltfed.run(feeder, mine() | {"controller.wait": "4s"}, out=tmp_path / "out")
    assert result.reactive["b5"].tolist() == [0, 0, 0, -1, -1, -1]
    stored = tomllib.loads((tmp_path / "out/scenario.toml").read_text())["controller"]
    assert (stored["level"], stored["wait"]) == (1.0, "4s")
    assert result.signals == {}


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"controller.level": -1}, "override: controller.level = -1: .*greater than or equal to 0"),
        ({"controller.wait": "soon"}, "controller.wait = 'soon': expected a duration"),
        ({"controller.levle": 1}, "controller.levle: unknown key. Did you mean 'level'"),
        ({"controller.sweeps": 0}, "controller.sweeps = 0"),
        ({"controller.power": "joint"}, 'does not support controller.power = "joint"'),
        ({"controller.record": ["dual"]}, "no signal 'dual'. It has heard"),
    ],
)
def test_what_a_controller_does_not_take_is_refused_by_name(feeder, mine, overrides, cause):
    with pytest.raises(voltfed.InputError, match=cause):
        case_of(feeder, mine() | overrides)


@pytest.mark.parametrize(
    ("declared", "cause"),
    [
        ("talks_to = 'neighbors'", "talks_to has 'neighbors'"),
        ("power = voltfed.setting(int, 1, '')", "controller.power is a key of voltfed's own"),
        ("def tune(self, timing): 1 / 0", r"ZeroDivisionError.*mine\.py, line 8"),
    ],
)
def test_a_mistake_in_a_controller_is_named(feeder, mine, declared, cause):
    with pytest.raises(voltfed.InputError, match=cause):
        case_of(feeder, mine(declared))


def test_another_controllers_setting_gets_a_warning_unless_it_is_at_its_default(feeder):
    at_default = {"controller.kind": "async", "controller.sweeps": 10, "controller.curve": "full_range"}
    assert case_of(feeder, at_default).design.warnings == []
    (warning,) = case_of(feeder, at_default | {"controller.sweeps": 5}).design.warnings
    assert warning.startswith("controller.sweeps has no effect")


def test_a_scenario_for_a_users_controller_takes_another_kind(feeder, mine, tmp_path):
    mine()
    scenario = tmp_path / "study.toml"
    scenario.write_text(f"extends = '{feeder}'\n[controller]\nkind = 'mine:Mine'\nlevel = 2\n")
    (warning,) = case_of(scenario, {"controller.kind": "none"}).design.warnings
    assert warning.startswith("controller.level has no effect")


@pytest.mark.parametrize("engine", ENGINES)
def test_listed_pairs_talk(feeder, mine, engine):
    result = voltfed.run(feeder, mine("talks_to = 'pairs'") | {"controller.record": "heard"}, engine=engine)
    heard = result.signals["heard"].iloc[-1]
    assert heard[heard > 0].to_dict() == {"b1": 5, "b5": 10, "b10": 5}


def test_agents_that_talk_to_nobody_have_no_neighbours(feeder, mine):
    assert voltfed.run(feeder, mine("talks_to = 'nobody'")).summary["messages_sent"] == 0


def test_a_failed_node_has_no_signal(feeder):
    failure = {"failures.nodes": [{"bus": "b5", "start": "5s"}], "controller.record": "dual"}
    dual = voltfed.run(feeder, SHORT | failure).signals["dual"]
    assert dual["b5"].isna().tolist() == [True, False, False, True, True, True]
    assert dual["b4"].iloc[1:].notna().all()


def test_an_installed_package_adds_a_kind(feeder, mine, tmp_path, monkeypatch):
    mine()
    (tmp_path / "mine-1.0.dist-info").mkdir()
    (tmp_path / "mine-1.0.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
    (tmp_path / "mine-1.0.dist-info/entry_points.txt").write_text(
        "[voltfed.controllers]\nabsorb = mine:Mine\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    done = cli("check", feeder, "--set", "controller.kind=absorb", "--set", "controller.level=3")
    assert done.returncode == 0, done.stderr
    assert "level = 3.0" in done.stdout


def test_the_bench_steps_agents_by_hand():
    bench = voltfed.Bench(built_in()["centralized"], {"b": "a", "a": None}, {"timeout": "3s"})
    bench.measure({"a": 1.0, "b": 1.06})
    assert [(sent.sender, sent.receiver) for sent in bench.in_flight] == [
        ("a", "coordinator"),
        ("b", "coordinator"),
    ]
    del bench.in_flight[0]
    bench.settle()
    assert bench.q_kvar == {"a": 0, "b": 0}
    bench.wait(1_000_000)
    assert [sent.receiver for sent in bench.settle()] == ["b"]
    assert bench.q_kvar["b"] < 0
