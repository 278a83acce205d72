"""Folders that the release wrote keep opening and running."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import voltfed

HERE = Path(__file__).parent
BIN = Path(sys.executable).parent
TABLES = ("voltages", "reactive", "active", "totals")
CORRECTED_FOR_ASYNC = ("avv_pu", "avv_mean_pu", "losses_kwh", "reactive_kvarh", "bytes_sent")
RUNS = [HERE / "format-1", HERE / "run", *sorted(HERE.glob("sweep/runs/*"))]


def command(program, *arguments, cwd):
    path = f"{BIN}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [BIN / program, *arguments],
        cwd=cwd,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        timeout=150,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr


def assert_same_tables(result, released, steps=None):
    for name in TABLES:
        table = getattr(released, name)[:steps]
        found = getattr(result, name)[table.columns][:steps]
        pd.testing.assert_frame_equal(found, table, rtol=1e-9, atol=1e-12)


def broker_port(study):
    return int(re.search(r"--port (\d+)", (study / "runner.json").read_text())[1])


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(HERE, tmp_path / "release")


@pytest.mark.parametrize("folder", RUNS, ids=lambda folder: folder.name)
def test_a_stored_run_opens_whole(folder):
    result = voltfed.load_result(folder)
    assert result.summary.items() >= json.loads((folder / "summary.json").read_text()).items()
    for name in TABLES:
        stored = pd.read_parquet(folder / f"{name}.parquet").set_index("time")
        pd.testing.assert_frame_equal(getattr(result, name)[stored.columns], stored)
    assert result.links.messages_sent.sum() == result.summary["messages_sent"] > 0


@pytest.mark.parametrize("folder", [RUNS[0], RUNS[-1]], ids=lambda folder: folder.name)
def test_a_stored_scenario_runs_to_the_same_tables_with_its_step_size(folder):
    parameters = json.loads((folder / "run.json").read_text())["parameters"]
    steps = {"controller.alpha_dual": parameters["alpha_dual"]} if "alpha_dual" in parameters else {}
    result, released = voltfed.run(folder / "scenario.toml", steps), voltfed.load_result(folder)
    # Of `async`, whose transients were corrected, only the step before any control still holds.
    assert_same_tables(result, released, steps=1 if released.run["controller"] == "async" else None)


def test_reports_are_written_of_stored_runs_and_sweeps(copy):
    command("voltfed", "report", "run", "sweep", cwd=copy)
    assert "b8" in (copy / "run/report.html").read_text()
    assert "network.delay" in (copy / "sweep/report.html").read_text()


@pytest.mark.slow
def test_a_stored_sweep_is_repeated_with_the_same_figures_and_nothing_lost(copy):
    settings = ["--set", "time.duration=10s", "--set", "controller.kind=async"]
    varied = ["--vary", "network.delay=10ms,500ms"]
    command("voltfed", "sweep", "inputs/feeder.toml", *settings, *varied, "--out", "sweep", cwd=copy)
    released = pd.read_csv(HERE / "sweep/sweep.csv")
    figures = released.drop(columns=["run", *CORRECTED_FOR_ASYNC])
    pd.testing.assert_frame_equal(pd.read_csv(copy / "sweep/sweep.csv")[figures.columns], figures, rtol=1e-9)
    pd.testing.assert_frame_equal(pd.read_csv(copy / "sweep/earlier/1/sweep.csv"), released)
    assert all(voltfed.load_result(copy / "sweep" / run).summary["complete"] for run in released.run)


@pytest.mark.slow
def test_a_stored_study_runs_under_helics_with_its_external_agent(copy):
    # The study's ports may be taken here, so it gets those that a fresh study of its size is given.
    study = copy / "study"
    command("voltfed", "init", "fresh", "--scenario", "study/scenario.toml", cwd=copy)
    shift = broker_port(copy / "fresh") - broker_port(study)
    for path in (study / "runner.json", study / "mine.json"):
        path.write_text(re.sub(r"(?<=port[ =])\d+", lambda port: str(int(port[0]) + shift), path.read_text()))

    command("helics", "run", "--path", "runner.json", cwd=study)
    result, released = voltfed.load_result(study / "results/study"), voltfed.load_result(HERE / "run")
    assert_same_tables(result, released)
    for key in ("complete", "messages_sent", "bytes_sent", "latency_max_s"):
        assert result.summary[key] == released.summary[key]
