import os
import signal
import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest

import voltfed
from support import cli
from voltfed.study.batch import Resources
from voltfed.study.sweep import run_sweep

MOODY_AGENT = """
import os, voltfed

class Moody(voltfed.Agent):
    def on_measurement(self, measurement):
        if self.site.options["mood"] == "raise":
            raise ValueError("in a mood")
        if self.site.options["mood"] == "crash":
            os._exit(9)
        self.set_setpoint(measurement, -1.0)
"""


def test_a_row_per_run_with_the_figures_of_that_run(feeder, tmp_path):
    done = cli("sweep", feeder, "--vary", "network.delay=2ms,100ms", "--seeds", 2, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    table = pd.read_csv(tmp_path / "sweep.csv", float_precision="round_trip")
    expected = voltfed.run(feeder, {"network.delay": "100ms", "seed": 1}).summary
    assert list(table.columns[: 2 + len(expected)]) == ["network.delay", "seed", *expected]
    assert table.iloc[3].avv_pu == expected["avv_pu"]
    assert table.avv_pu.nunique() == 4
    assert (tmp_path / "report.html").exists()


@pytest.mark.slow
def test_failed_runs_do_not_lose_the_others(feeder, tmp_path):
    (tmp_path / "moody.py").write_text(MOODY_AGENT)
    moods = "controller.options.mood=raise,crash,calm"
    done = cli(
        "sweep", feeder, "--set", "controller.kind=moody:Moody", "--vary", moods, "--out", "s", cwd=tmp_path
    )
    table = pd.read_csv(tmp_path / "s/sweep.csv")
    assert done.returncode == 1
    assert table.complete.tolist() == [False, False, True]
    assert table.avv_pu.isna().tolist() == [True, True, False]
    assert "in a mood" in table.error[0]
    assert "exit code 9" in table.error[1]


def test_a_bad_value_stops_the_sweep_before_any_run(feeder, tmp_path):
    with pytest.raises(voltfed.InputError, match="-1ms"):
        run_sweep(feeder, {"network.delay": ["1ms", "-1ms"]}, {}, tmp_path, Resources())
    with pytest.raises(voltfed.InputError, match="at most 100,000"):
        run_sweep(feeder, {"seed": range(400), "network.seed": range(400)}, {}, tmp_path, Resources())
    assert not list(tmp_path.iterdir())
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(voltfed.InputError, match="in the way"):
        run_sweep(feeder, {"seed": [1]}, {}, tmp_path, Resources())
    assert not (tmp_path / "runs").exists()


@pytest.mark.slow
def test_an_interrupted_sweep_resumes(feeder, tmp_path):
    arguments = ["sweep", feeder, "--vary", "time.duration=1min,10h", "--workers", "1", "--out", tmp_path]
    with subprocess.Popen([sys.executable, "-m", "voltfed", *arguments], start_new_session=True) as sweep:
        while len(list(tmp_path.glob("runs/*/totals.parquet"))) < 2 and sweep.poll() is None:
            time.sleep(0.02)
        os.killpg(sweep.pid, signal.SIGINT)
    assert sweep.returncode == 1
    stamps = {path: path.stat().st_mtime_ns for path in tmp_path.glob("runs/*/scenario.toml")}

    assert cli(*arguments).returncode == 0
    assert pd.read_csv(tmp_path / "sweep.csv").steps.tolist() == [30, 18_000]
    assert sorted(path.stat().st_mtime_ns == stamp for path, stamp in stamps.items()) == [False, True]


@pytest.mark.slow
def test_the_workers_of_a_killed_sweep_save_and_end(feeder, tmp_path):
    arguments = ["sweep", feeder, "--vary", "time.duration=1000h", "--out", tmp_path]
    with subprocess.Popen([sys.executable, "-m", "voltfed", *arguments]) as sweep:
        while not list(tmp_path.glob("runs/*/totals.parquet/*.parquet")) and sweep.poll() is None:
            time.sleep(0.02)
        children = psutil.Process(sweep.pid).children(recursive=True)
        sweep.kill()
    _, left = psutil.wait_procs(children, timeout=20)
    running = [process for process in left if process.status() != psutil.STATUS_ZOMBIE]
    for process in running:
        process.kill()
    assert children
    assert running == []
    (run,) = tmp_path.glob("runs/*")
    assert voltfed.load_result(run).summary["error"] == "The run was interrupted."


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_table(feeder, tmp_path):
    distributed = pytest.importorskip("distributed")
    vary = {"network.loss": [0.0, 0.2]}
    run_sweep(feeder, vary, {}, tmp_path / "cores", Resources())
    with distributed.LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        outcomes = run_sweep(
            feeder, vary, {}, tmp_path / "dask", Resources(scheduler=cluster.scheduler_address)
        )
    assert (tmp_path / "dask/sweep.csv").read_text() == (tmp_path / "cores/sweep.csv").read_text()
    assert len(voltfed.load_result(outcomes[1].folder).voltages) == 30
