"""Runner files and study folders, run with `helics run`."""

import json
import os
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

import voltfed
from support import assert_same_run, case_of, cli
from voltfed.federation.address import Address
from voltfed.federation.plan import Plan
from voltfed.federation.runner import commands

SHORT = {"time.duration": "10s"}


def test_the_root_runner_starts_the_programs_of_the_default_scenario():
    entries = json.loads((Path(__file__).parents[2] / "runner.json").read_text())["federates"]
    generated = commands(
        Plan(case_of("default")), Address("", 23600, "KEY"), Path("results/default"), "python"
    )
    expected = {
        name: shlex.join(words)
        .replace("scenario.toml", "default")
        .replace(" --key KEY", "")
        .replace("out=", "out ")
        for name, words in generated.items()
    }
    assert [(entry["name"], entry["exec"]) for entry in entries] == list(expected.items())


@pytest.mark.slow
def test_a_study_runs_twice_and_keeps_both_results(federation):
    run = federation(SHORT | {"name": '<b>x</b> "=1+1"'})
    assert [run.start().end(), run.start().end()] == [0, 0], run.output
    assert_same_run(voltfed.load_result(run.results), voltfed.load_result(run.results / "earlier/1"), 0)
    assert (run.results / "report.html").exists()
    assert json.loads((run.study / "runner.json").read_text())["name"] == '<b>x</b> "=1+1"'


@pytest.mark.slow
def test_four_federations_run_side_by_side(federation, feeder):
    seeds = [
        SHORT | {"seed": seed, "federation.controllers": 1, "federation.core": core}
        for seed, core in enumerate(["tcp", "tcp", "zmq", "zmq"])
    ]
    runs = [federation(overrides).start() for overrides in seeds]
    assert [run.end() for run in runs] == [0] * 4
    for run, overrides in zip(runs, seeds, strict=True):
        assert_same_run(voltfed.load_result(run.results), voltfed.run(feeder, overrides))


@pytest.mark.slow
def test_a_second_federation_on_the_same_port_does_not_join_the_first(federation):
    first = federation({"time.duration": "100h"}).start().running()
    second = federation({"federation.port": first.address.port}).start()
    assert second.end() == 1
    assert str(first.address.lifeline_port) in second.output
    steps = voltfed.load_result(first.results).summary["steps"]
    first.wait_until(lambda: voltfed.load_result(first.results).summary["steps"] > steps)


@pytest.mark.slow
def test_a_runner_that_no_longer_fits_its_scenario_is_refused_and_can_be_refreshed(federation):
    run = federation(SHORT)
    with (run.study / "scenario.toml").open("a") as scenario:
        scenario.write("\n[federation]\ncontrollers = 1\n")
    assert run.start().end() == 1
    assert "voltfed init . --scenario scenario.toml" in run.output
    assert cli("init", ".", "--scenario", "scenario.toml", cwd=run.study).returncode == 0
    assert "der1" not in (run.study / "runner.json").read_text()
    assert "der1" in (run.study / "earlier/1/runner.json").read_text()


@pytest.fixture
def two_machines():
    """Two network namespaces, joined by a cable and to nothing else."""
    names = [f"voltfed-{os.getpid()}-{side}" for side in "ab"]
    if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", names[0]], check=False).returncode:
        pytest.skip("network namespaces need root and iproute2")
    try:
        steps = [
            f"netns add {names[1]}",
            f"-n {names[0]} link add lan type veth peer name lan netns {names[1]}",
        ]
        for number, name in enumerate(names, start=1):
            steps += [f"-n {name} addr add 192.0.2.{number}/24 dev lan"]
            steps += [f"-n {name} link set {device} up" for device in ("lo", "lan")]
        for step in steps:
            subprocess.run(["ip", *step.split()], check=True)
        yield names
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], check=False)


@pytest.mark.slow
def test_two_machines(federation, feeder, two_machines):
    machines = {"b": {"address": "192.0.2.2", "federates": ["der1"]}}
    here = federation(SHORT | {"federation.address": "192.0.2.1", "federation.machines": machines})
    there = federation()
    shutil.copytree(here.study, there.study, dirs_exist_ok=True)
    here.command = ["ip", "netns", "exec", two_machines[0], *here.command]
    there.command = ["ip", "netns", "exec", two_machines[1], *there.command[:-1], "runner-b.json"]
    here.start(), there.start()
    assert [here.end(), there.end()] == [0, 0], here.output + there.output
    assert_same_run(voltfed.load_result(here.results), voltfed.run(feeder, SHORT))
