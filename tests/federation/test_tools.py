"""The real tools in the loop, each started as an installed user would: from `voltfed starter`."""

import json
import os
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest

import voltfed
from voltfed.errors import VoltfedError
from voltfed.federation.starters import write_starter

EXAMPLES = files("voltfed.federates.external")
ONE_HOST = {"federation.controllers": 1}
needs_ns3 = pytest.mark.skipif(
    not Path(os.environ.get("NS3_PREFIX", "/usr"), "include/ns3").is_dir(),
    reason="sudo apt-get install g++ libns3-dev",
)


def copied(example, folder):
    if example == "external-gridlabd":
        pytest.importorskip("gridlabd", reason="pip install 'voltfed[gridlabd]'")
    return write_starter(example, folder, None, None, [])[-1]


@pytest.mark.slow
@pytest.mark.parametrize("example", ["external-opendss", "external-gridlabd"])
def test_a_real_plant_by_phase_agrees_with_ours_and_is_regulated(example, tmp_path):
    scenario, short = copied(example, tmp_path / "my study"), ONE_HOST | {"time.duration": "1min"}
    if example == "external-opendss":
        master = scenario.with_name("village.dss")
        master.write_text(
            master.read_text().replace("phases=3 kv=0.4 kw=6", "phases=3 conn=delta kv=0.4 kw=6")
        )
    theirs = voltfed.run(scenario, short, engine="helics")
    ours = voltfed.run(scenario, short | {"federation.external": []})
    np.testing.assert_allclose(theirs.voltages, ours.voltages, atol=1e-5, rtol=0)
    assert theirs.summary["losses_kwh"] == pytest.approx(ours.summary["losses_kwh"], rel=1e-3)
    assert theirs.voltages.iloc[0].max() > 1.055
    assert theirs.voltages.iloc[-1].max() == pytest.approx(1.05, abs=2e-4)


@pytest.mark.slow
def test_an_object_that_the_model_lacks_is_named(tmp_path):
    scenario, table = copied("external-gridlabd", tmp_path), tmp_path / "village_objects.csv"
    table.write_text(table.read_text().replace("n_fork", "n_frok"))
    with pytest.raises(VoltfedError, match=r"See gridlabd\.log"):
        voltfed.run(scenario, ONE_HOST, engine="helics", out=tmp_path / "out")
    assert "could not read voltage_A of 'n_frok'" in next(tmp_path.rglob("gridlabd.log")).read_text()


def over_ns3(feeder, channel, **overrides):
    command = ["{python}", str(EXAMPLES / "ns3_network.py"), "{config}", str(EXAMPLES / "ns3_channel.cc")]
    entry = {"name": "ns3", "role": "network", "command": [*command, "--channel", channel]}
    settings = {"controller.kind": "async", "network.delay": "300ms", "agents.random_phase": True}
    settings |= ONE_HOST | {"time.duration": "1min", "federation.external": [entry]} | overrides
    return voltfed.run(feeder, settings, engine="helics")


@pytest.mark.slow
@needs_ns3
def test_ns3s_wire_regulates_and_repeats_itself(feeder):
    first, again = over_ns3(feeder, "wire"), over_ns3(feeder, "wire")
    assert first.voltages.iloc[0].max() > 1.055
    assert first.voltages.iloc[-1].max() == pytest.approx(1.05, abs=1e-3)
    # A frame has at least 64 bytes.
    assert 0.3 + 64 * 8 / 250e3 < first.summary["latency_mean_s"] < 0.4
    assert first.summary["latency_mean_s"] == again.summary["latency_mean_s"]
    np.testing.assert_array_equal(first.voltages, again.voltages)


@pytest.mark.slow
@needs_ns3
def test_ns3s_radio_regulates_the_papers_grid(tmp_path):
    settings = ONE_HOST | {"time.duration": "60s", "time.static": True}
    result = voltfed.run(copied("external-ns3", tmp_path), settings, engine="helics")
    assert 0 < result.summary["messages_lost"] < result.summary["messages_sent"] / 2
    assert result.voltages.iloc[0].max() > 1.06
    assert result.voltages.iloc[-1].max() < 1.055


def test_a_missing_compiler_gives_the_command_that_installs_it(tmp_path):
    (tmp_path / "config.json").write_text(json.dumps({"voltfed": {}}))
    command = [sys.executable, EXAMPLES / "ns3_network.py", "config.json", EXAMPLES / "ns3_channel.cc"]
    environment = os.environ | {"CXX": str(tmp_path / "absent")}
    ended = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=60)
    assert ended.returncode == 1
    assert "apt-get install g++ libns3-dev" in ended.stderr
