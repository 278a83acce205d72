"""Folders that de7c754 wrote keep opening and running."""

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
RUNS = ("run-opendss", "run-phases")


def command(program, *arguments, cwd):
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        [BIN / program, *arguments], cwd=cwd, env=environment, capture_output=True, text=True, timeout=150
    )
    assert done.returncode == 0, done.stdout + done.stderr


def assert_holds_the_tables_of(folder, result, tolerance):
    paths = [path for path in folder.glob("*.parquet") if path.is_dir()] + [*folder.glob("signals/*")]
    assert {path.stem for path in paths} >= {"voltages", "totals", "loading", "dual", "toll"}
    for path in paths:
        stored = pd.read_parquet(path).set_index("time")
        table = result.signals[path.stem] if path.parent.name == "signals" else getattr(result, path.stem)
        pd.testing.assert_frame_equal(
            table[stored.columns], stored, check_dtype=False, rtol=tolerance, atol=tolerance / 100
        )


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(HERE, tmp_path / "release")


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_run_opens_whole(name):
    result = voltfed.load_result(HERE / name)
    assert result.summary.items() >= json.loads((HERE / name / "summary.json").read_text()).items()
    assert result.run.items() >= json.loads((HERE / name / "run.json").read_text()).items()
    assert_holds_the_tables_of(HERE / name, result, 0)
    assert result.links.messages_sent.sum() == result.summary["messages_sent"] > 0
    assert result.plot().data


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", RUNS)
def test_a_stored_scenario_runs_to_the_same_tables(name):
    assert_holds_the_tables_of(HERE / name, voltfed.run(HERE / name / "scenario.toml"), 1e-5)


@pytest.mark.slow
def test_reports_are_written_of_stored_runs(copy):
    command("voltfed", "report", *RUNS, cwd=copy)
    assert "spur" in (copy / "run-opendss/report.html").read_text()
    assert "b3" in (copy / "run-phases/report.html").read_text()


@pytest.mark.slow
def test_a_stored_study_runs_under_helics_with_its_user_s_controller(copy):
    # The study's ports may be taken here, so it gets those that a fresh study of its size is given.
    command("voltfed", "init", "fresh", "--scenario", "study/scenario.toml", cwd=copy)
    port = re.search(r"--port \d+", (copy / "fresh/runner.json").read_text())[0]
    runner = copy / "study/runner.json"
    runner.write_text(re.sub(r"--port \d+", port, runner.read_text()))

    command("helics", "run", "--path", "runner.json", cwd=copy / "study")
    result = voltfed.load_result(copy / "study/results/swept")
    assert result.summary["complete"]
    assert_holds_the_tables_of(HERE / "run-phases", result, 1e-6)
