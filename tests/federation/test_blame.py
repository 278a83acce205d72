"""An error is blamed on the federate that raised it, and the exit code, `complete` and `error` agree."""

import json
import subprocess
import sys

import pytest

import voltfed

slow = pytest.mark.slow
IDLE = "while federate.request_time(end_s) < end_s: out(0).publish(0.0)\n"
LOCAL = "helics.helicsFederateLocalError(federate, 1, 'my gains are lost'); federate.disconnect(); sys.exit()"
GLOBAL = LOCAL.replace("Local", "Global")
REPORTED = "Federate 'mine' reported an error: my gains are lost"


def settings(*externals):
    quick = {"time.duration": "8s", "controller.kind": "none", "federation.controllers": 1}
    return quick | {"federation.external": list(externals)}


@pytest.mark.parametrize(
    ("launcher", "part", "code", "cause"),
    [
        ("helics", "registering", f"federate.enter_initializing_mode(); {LOCAL}", REPORTED),
        *(
            pytest.param(*row, marks=slow)
            for row in [
                ("helics", "before", "1 / 0", "'mine': its command ended with exit code 1"),
                ("voltfed", "before", "sys.exit()", "'mine': its command ended before it joined"),
                ("voltfed", "registering", LOCAL, REPORTED),
                ("voltfed", "body", f"federate.request_time(3); {GLOBAL}", REPORTED),
                ("helics", "body", IDLE + LOCAL, REPORTED),
                ("helics", "body", f"{IDLE}federate.disconnect(); sys.exit(3)", "'mine': its command ended"),
                ("voltfed", "body", "federate.request_time(3); os.abort()", "'mine': its command was killed"),
            ]
        ),
    ],
)
def test_an_error_at_any_stage(federation, script, launcher, part, code, cause):
    bystander = script("other", "agents", ["b9"], body=IDLE)
    run = federation(settings(bystander, script("mine", "agents", ["b5"], **{part: code})), launcher)
    run.results.mkdir()
    (run.results / "summary.json").write_text('{"format_version": 1, "complete": true, "error": null}')
    assert run.start().end() == 1
    summary = json.loads((run.results / "summary.json").read_text())
    assert cause in run.output
    assert cause in summary["error"]
    assert summary["complete"] is False
    assert json.loads((run.results / "earlier/1/summary.json").read_text())["complete"] is True
    assert "KeyError" not in (run.study / "grid.log").read_text()


def test_a_crash_after_a_federate_has_left_is_told_and_costs_no_result(among, script):
    result, warnings = among(
        script("mine", "agents", ["b5"], body=f"{IDLE}federate.disconnect(); os.abort()")
    )
    assert (result.summary["complete"], result.summary["error"]) == (True, None)
    (warning,) = warnings
    assert "'mine' crashed after its part" in warning
    assert "SIGABRT" in warning


@slow
def test_a_federate_that_never_ends_fails_the_run(among, script):
    stuck = script(
        "mine", "agents", ["b5"], body=f"{IDLE}federate.disconnect(); import time; time.sleep(300)"
    )
    with pytest.raises(voltfed.VoltfedError, match="Still running: 'mine'"):
        among(stuck, federation__timeout="5s")
    summary = voltfed.load_result(among.out).summary
    assert (summary["steps"], summary["complete"]) == (4, False)


@slow
@pytest.mark.parametrize("core", ["tcp", "zmq"])
def test_a_federate_that_joins_by_itself_is_released_and_ends_well(federation, script, core):
    entry = script(
        "mine", "agents", ["b5"], body=IDLE.replace("time(end_s)", "time(helics.HELICS_TIME_MAXTIME)")
    )
    run = federation(settings(entry | {"command": []}) | {"federation.core": core}).start()
    own = subprocess.run(
        [sys.executable, entry["command"][1], run.study / "mine.json"], check=False, timeout=90
    )
    assert (own.returncode, run.end()) == (0, 0), run.output
    assert voltfed.load_result(run.results).summary["complete"]
