"""`voltfed starter` writes federates that run as they are."""

import json
import re

import numpy as np
import pytest

import voltfed
from support import cli
from voltfed.federation.starters import ROLES, examples, write_starter
from voltfed.scenario.files import load_scenario

SHORT = {"time.duration": "14s", "federation.controllers": 1}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No message came from")
def test_a_starter_for_every_role_runs_in_one_federation(feeder, tmp_path):
    scenario = tmp_path / "base.toml"
    scenario.write_text(f'extends = "{feeder}"\n[controller]\nkind = "async"\n[network]\ndelay = "500ms"\n')
    for role in ROLES:
        script, scenario = write_starter(role, tmp_path / role, None, str(scenario), [])
        assert set(re.findall(r"^(?:import|from) (\w+)", script.read_text(), re.M)) == {
            "json",
            "sys",
            "pathlib",
            "helics",
        }
    result = voltfed.run(scenario, SHORT, engine="helics", out=tmp_path / "out")

    (warning,) = json.loads((tmp_path / "out/run.json").read_text())["warnings"]
    assert "No message came from 'my_agents'" in warning
    assert result.active["b5"].tolist() == [4] * 5 + [1] * 2
    assert result.reactive["b5"].min() < 0
    assert result.summary["latency_max_s"] == 0.5
    seen = (tmp_path / "out/federation/1/my_observer.log").read_text()
    assert [float(pu) for pu in re.findall(r"(\S+) pu", seen)] == pytest.approx(
        result.voltages.max(axis=1).tolist(), abs=1e-4
    )


@pytest.mark.slow
def test_the_starter_plant_is_near_the_power_flow(feeder, tmp_path):
    *_, scenario = write_starter("plant", tmp_path, None, str(feeder), [])
    idle = SHORT | {"controller.kind": "none"}
    theirs, ours = voltfed.run(scenario, idle, engine="helics"), voltfed.run(feeder, idle)
    np.testing.assert_allclose(theirs.voltages - 1, ours.voltages - 1, rtol=0.1, atol=1e-9)


def test_the_command_overwrites_nothing_and_check_prints_the_keys(feeder, tmp_path):
    words = ("starter", "agents", "--scenario", feeder, "--name", "mine", "--bus", "b3")
    assert "voltfed run mine.toml --engine helics" in cli(*words, cwd=tmp_path).stdout
    (tmp_path / "mine.py").write_text("edited")
    assert cli(*words, cwd=tmp_path).returncode == 2
    assert (tmp_path / "mine.py").read_text() == "edited"
    text = " ".join(cli("check", "mine.toml", cwd=tmp_path).stdout.split())
    for line in (
        "reads grid/voltage/b3 (double, pu)",
        "publishes mine/q_setpoint/b3",
        "endpoint bus/b3",
        "sends to bus/b4",
    ):
        assert line in text


@pytest.mark.parametrize("example", examples())
def test_an_example_is_copied_with_its_programs(tmp_path, example):
    *programs, scenario = write_starter(example, tmp_path, None, None, [])
    externals = load_scenario(scenario).federation.external
    assert {external.folder for external in externals} == {tmp_path}
    assert programs
    assert all(path.stat().st_size for path in programs)


def test_every_starter_fits_in_one_folder(tmp_path):
    for example in examples():
        write_starter(example, tmp_path, None, None, [])
    assert {path.stem for path in tmp_path.glob("*.toml")} == examples().keys()
    (tmp_path / "external-opendss.toml").unlink()
    (tmp_path / "village.dss").write_text("edited")
    with pytest.raises(voltfed.InputError, match=r"village.dss exists"):
        write_starter("external-opendss", tmp_path, None, None, [])


@pytest.mark.parametrize(
    ("kind", "name", "buses", "cause"),
    [
        ("agent", None, [], "Did you mean 'agents'"),
        ("load", "../x", [], "name"),
        ("pv", None, ["b77"], "b77"),
    ],
)
def test_bad_input_writes_nothing(feeder, tmp_path, kind, name, buses, cause):
    with pytest.raises(voltfed.InputError, match=cause):
        write_starter(kind, tmp_path, name, str(feeder), buses)
    assert not list(tmp_path.iterdir())
