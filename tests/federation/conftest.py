"""Starts federations as users do, each in its own folder and on its own ports, and ends what it started."""

import os
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from textwrap import dedent

import psutil
import pytest

from support import case_of
from voltfed import load_result
from voltfed.engine.case import Case
from voltfed.federation.address import held_address
from voltfed.federation.plan import Plan
from voltfed.federation.runner import write_study
from voltfed.results import layout
from voltfed.scenario.files import load_scenario, scenario_text
from voltfed.study.running import run_case

BIN = Path(sys.executable).parent
PATIENCE_S = 90


class Federation:
    def __init__(self, folder, launcher, scenario, overrides, holds):
        folder.mkdir()
        self.folder, self.results = folder, folder / "out"
        self.plan = Plan(Case(load_scenario(scenario, overrides)))
        self.address = holds.enter_context(held_address(self.plan))
        if launcher == "helics":
            write_study(self.plan, self.address, folder, Path("out"), copy_data=True)
            self.study, self.command = folder, [BIN / "helics", "run", "--path", "runner.json"]
        else:
            fixed = load_scenario(scenario, overrides | {"federation.port": self.address.port})
            (folder / "given.toml").write_text(scenario_text(fixed, defaults=False))
            self.study = self.results / "federation/1"
            self.command = [BIN / "voltfed", "run", "given.toml", "--engine", "helics", "--out", "out"]
        self.launcher = None

    def start(self):
        with (self.folder / "output.txt").open("wb") as output:
            self.launcher = subprocess.Popen(
                self.command, cwd=self.folder, stdout=output, stderr=output, start_new_session=True
            )
        return self

    def processes(self):
        """Everything that runs in this federation's folder, orphans included."""
        return [
            process
            for process in psutil.process_iter(["cwd", "cmdline", "status"])
            if Path(process.info["cwd"] or "/").is_relative_to(self.folder)
            and process.info["status"] != psutil.STATUS_ZOMBIE
        ]

    def process(self, word):
        (found,) = (process for process in self.processes() if word in process.info["cmdline"])
        return found

    def wait_until(self, condition):
        deadline_s = time.monotonic() + PATIENCE_S
        while not condition():
            assert self.launcher.poll() is None, self.output
            assert time.monotonic() < deadline_s
            time.sleep(0.05)
        return self

    def running(self):
        summary = self.results / layout.SUMMARY
        return self.wait_until(lambda: summary.exists() and layout.read_json(summary)["steps"])

    @property
    def output(self):
        return (self.folder / "output.txt").read_text()

    def end(self):
        """Wait for the launcher, check that nothing is left, and return its exit code."""
        code = self.launcher.wait(PATIENCE_S)
        psutil.wait_procs(self.processes(), timeout=5)
        assert [process.info["cmdline"] for process in self.processes()] == []
        return code

    def assert_ports_free(self):
        self.address.check_free(self.plan)


@pytest.fixture
def federation(tmp_path, feeder, monkeypatch):
    monkeypatch.setenv("PATH", f"{BIN}{os.pathsep}{os.environ['PATH']}")
    made, holds = [], ExitStack()

    def make(overrides=None, launcher="helics", scenario=feeder):
        made.append(Federation(tmp_path / f"study {len(made)}", launcher, scenario, overrides or {}, holds))
        return made[-1]

    yield make
    for process in (process for one in made for process in one.processes()):
        with suppress(psutil.NoSuchProcess):
            process.kill()
    for launcher in filter(None, (one.launcher for one in made)):
        launcher.wait(PATIENCE_S)
    holds.close()


PREAMBLE = """
import json, os, sys, helics
config = json.load(open(sys.argv[1]))
about = config["voltfed"]
end_s = about["end_us"] / 1e6
{before}
federate = helics.helicsCreateCombinationFederateFromConfig(json.dumps(config))
read = lambda key: helics.helicsFederateGetInputByTarget(federate, key)
out = federate.get_publication_by_index
{registering}
federate.enter_executing_mode()
{body}
federate.disconnect()
"""


@pytest.fixture
def script(tmp_path):
    """Write a user's federate from its parts, and return its entry for `federation.external`."""

    def write(name, role, buses=(), before="", registering="", body=""):
        parts = {"before": before, "registering": registering, "body": body}
        path = tmp_path / f"{name}.py"
        path.write_text(PREAMBLE.format(**{part: dedent(text) for part, text in parts.items()}))
        return {"name": name, "role": role, "buses": buses, "command": ["{python}", str(path), "{config}"]}

    return write


@pytest.fixture
def among(feeder, tmp_path):
    """Run four steps with these external federates, and return the result and its warnings."""

    def run(*externals, **overrides):
        settings = {"time.duration": "8s", "controller.kind": "none", "federation.controllers": 1}
        settings |= {key.replace("__", "."): value for key, value in overrides.items()}
        run_case(case_of(feeder, settings | {"federation.external": list(externals)}), "helics", out)
        return load_result(out), layout.read_json(out / layout.RUN)["warnings"]

    out = run.out = tmp_path / "out"
    return run
