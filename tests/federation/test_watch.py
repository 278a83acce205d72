"""Following a run from its files."""

import json
import os

import pytest

import voltfed
from support import case_of
from voltfed.cli.watch import results_folder, status_line, watch
from voltfed.errors import InputError, VoltfedError
from voltfed.federation import status_file
from voltfed.results import layout
from voltfed.study.running import run_case


def test_a_local_run_before_during_and_after(feeder, tmp_path, capsys):
    out, seen = tmp_path / "out", []
    watch(out, once=True)
    assert capsys.readouterr().out == f"Waiting for a run to start in {out}.\n"
    assert not out.exists()
    run_case(case_of(feeder, {"time.duration": "8s"}), "local", out, lambda _: seen.append(status_line(out)))
    stages = [(status.text.partition(":")[0], status.ended) for status in seen]
    assert stages == [("Running", False)] * 3 + [("Complete", True)]
    watch(out, once=False)
    text = capsys.readouterr().out
    assert text.startswith("Complete: 4 of 4 steps (100 %).")
    assert f"highest {voltfed.load_result(out).voltages.max(axis=None):.4f} pu" in text


def test_who_waits_then_silence_then_failure(tmp_path):
    summary = {"format_version": 1, "steps": 0, "complete": False}
    layout.write_json(tmp_path / layout.SUMMARY, summary)
    status_file.post(
        tmp_path, status_file.FederationStatus({"grid": "waiting", "der0": "working"}, recording=True)
    )
    assert status_line(tmp_path).text == "Running: 0 steps. Waiting: grid, for der0."
    for name in (layout.SUMMARY, status_file.FILE):
        os.utime(tmp_path / name, (1e9, 1e9))
    assert status_line(tmp_path).text.startswith("No news since 2001-09")
    layout.write_json(tmp_path / layout.SUMMARY, summary | {"error": "The broker died."})
    with pytest.raises(VoltfedError, match="The broker died"):
        watch(tmp_path, once=False)


@pytest.mark.parametrize("content", ["", "[]", json.dumps({"federates": [{"exec": "other"}]})])
def test_a_file_that_is_no_runner_of_ours(tmp_path, content):
    (tmp_path / "runner.json").write_text(content)
    with pytest.raises(InputError, match=r"runner\.json"):
        results_folder(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["helics", "voltfed"])
def test_a_federation_with_a_frozen_member(federation, launcher):
    run = federation({"time.duration": "100h"}, launcher).start().running()
    for target in (run.study, run.study / "runner.json", run.results):
        assert results_folder(target).resolve() == run.results.resolve()
    victim = run.process("der1")
    victim.suspend()
    run.wait_until(lambda: "No sign of life from der1." in status_line(run.results).text)
    victim.kill()
    assert run.end() == 1
    assert "'der1' died" in status_line(run.results).error
    assert status_file.read(run.results) is None
