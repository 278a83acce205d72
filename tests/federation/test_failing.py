"""Whatever goes wrong, a federation ends soon, says why, keeps its data and leaves nothing behind."""

import json
import os
import resource
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

import voltfed
from voltfed.federation import status_file

pytestmark = pytest.mark.slow

LONG = {"time.duration": "100h"}
# Only where the time-out is what is tested: on a busy machine, a short one can end a sound run.
IMPATIENT = {"federation.timeout": "6s"}
BOTH = pytest.mark.parametrize("launcher", ["helics", "voltfed"])
ROGUE = Path(__file__).with_name("rogue.py")


def rogue(*arguments):
    command = ["{python}", str(ROGUE), "{config}", *arguments] if arguments else []
    external = {"name": "rogue", "role": "agents", "buses": ["b3"], "command": command}
    return LONG | {"federation.external": [external], "network.delay": "500ms"}


def assert_failed(run, *words):
    assert run.end() == 1
    for word in words:
        assert word in run.output
    run.assert_ports_free()


def assert_partial(run, with_cause=True):
    result = voltfed.load_result(run.results)
    assert result.summary["complete"] is False
    assert result.summary["error"] or not with_cause
    assert len(result.voltages) == len(result.reactive) == result.summary["steps"] > 0
    return result.summary


@pytest.mark.parametrize(
    ("launcher", "victim", "word"),
    [
        ("helics", "der1", "'der1' died"),
        ("voltfed", "voltfed.federates.grid", "'grid' died"),
        ("helics", "voltfed.federates.logger", "'logger' died"),
        ("voltfed", "voltfed.broker", "broker died"),
    ],
)
def test_a_killed_process(federation, launcher, victim, word):
    run = federation(LONG, launcher).start().running()
    run.process(victim).kill()
    assert_failed(run, word)
    assert_partial(run)


@pytest.mark.parametrize(
    ("launcher", "victim", "word"),
    [("helics", "der0", "'der0' is frozen"), ("voltfed", "voltfed.broker", "broker is frozen")],
)
def test_a_frozen_process(federation, launcher, victim, word):
    run = federation(LONG | IMPATIENT, launcher).start().running()
    run.process(victim).suspend()
    assert_failed(run, word, " 6 s")
    assert word in assert_partial(run)["error"]


@BOTH
@pytest.mark.parametrize("how", ["Ctrl-C", "SIGTERM"])
def test_an_interruption_ends_everything_including_externals(federation, launcher, how):
    run = federation(rogue("idle"), launcher).start().running()
    for process in run.processes():
        assert {listener.laddr.ip for listener in process.net_connections()} <= {"127.0.0.1"}
    if how == "Ctrl-C":
        os.killpg(run.launcher.pid, signal.SIGINT)
    else:
        run.launcher.terminate()
    code = run.end()
    assert code == 1 or launcher == "helics"
    run.assert_ports_free()
    # `helics run` answers Ctrl-C with SIGKILL, which leaves no time to write a cause.
    assert_partial(run, with_cause=(launcher, how) != ("helics", "Ctrl-C"))


@pytest.mark.parametrize(
    ("body", "launcher", "words"),
    [
        ("1 / 0", "helics", ["The agent at 'b1' failed at 0.0 s: ZeroDivisionError"]),
        ("while True: pass", "voltfed", ["'der0' has been busy with one step"]),
    ],
)
def test_an_agent_that_raises_or_spins(federation, tmp_path, body, launcher, words):
    agent = f"import voltfed\nclass Bad(voltfed.Agent):\n  def on_measurement(self, m):\n    {body}"
    (tmp_path / f"bad_{launcher}.py").write_text(agent)
    own = {
        "controller.kind": f"bad_{launcher}:Bad",
        "controller.folder": tmp_path,
        "federation.controllers": 1,
    }
    assert_failed(federation(LONG | IMPATIENT | own, launcher).start(), *words)


@pytest.mark.parametrize(
    ("how", "launcher", "word"),
    [
        ("raise", "voltfed", "'rogue': its command ended with exit code 1"),
        ("freeze", "helics", "'rogue' is frozen or dead"),
        ("leave", "voltfed", "'rogue' had left the federation"),
        ("setpoint", "helics", "Refused rogue/q_setpoint/b3 from 'rogue'"),
    ],
)
def test_an_external_federate_that_fails(federation, how, launcher, word):
    assert_failed(federation(rogue(how) | (IMPATIENT if how == "freeze" else {}), launcher).start(), word)


def test_failures_on_the_zmq_core(federation):
    zmq = {"federation.core": "zmq"}
    run = federation(LONG | zmq).start().running()
    for process in run.processes():
        assert {listener.laddr.ip for listener in process.net_connections()} <= {"127.0.0.1"}
    run.process("der1").kill()
    assert_failed(run, "'der1' died")
    assert_partial(run)
    assert_failed(
        federation(rogue("freeze") | zmq | IMPATIENT, "voltfed").start(), "'rogue' is frozen or dead"
    )


def test_an_external_federate_that_never_joins(federation):
    run = federation(rogue() | {"federation.join_timeout": "12s"}).start()
    assert_failed(run, "'rogue'", "did not join")


def test_an_external_federate_that_joins_by_itself_and_is_killed(federation):
    run = federation(rogue() | IMPATIENT).start()
    with subprocess.Popen([sys.executable, ROGUE, run.study / "rogue.json", "idle"]) as own:
        try:
            run.running()
        finally:
            own.kill()
    assert_failed(run, "'rogue' is frozen or dead")


def test_a_pause_of_the_whole_federation_is_nobody_s_fault(federation):
    run = federation(LONG | IMPATIENT).start().running()
    os.killpg(run.launcher.pid, signal.SIGSTOP)
    time.sleep(8)
    steps = voltfed.load_result(run.results).summary["steps"]
    os.killpg(run.launcher.pid, signal.SIGCONT)
    for _ in range(2):
        run.wait_until(lambda steps=steps: voltfed.load_result(run.results).summary["steps"] > steps)
        steps = voltfed.load_result(run.results).summary["steps"]
    assert voltfed.load_result(run.results).summary["error"] is None


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("cos\nsystem\n(S'touch evaluated'\ntR.", "Invalid JSON"),
        ({"values": [0.5] * 5000}, "the limit is 4,096"),
        ({"values": [float("inf")]}, "values.0: Input should be a finite number"),
        ({"sender": "b9"}, "is not a link"),
    ],
    ids=["malformed", "oversized", "non-finite", "non-neighbour"],
)
def test_a_bad_message_is_refused_with_its_sender(federation, change, cause):
    run = federation(rogue("send", json.dumps(change)), "voltfed").start()
    assert_failed(run, "Refused a message from 'rogue'", cause)
    assert not (run.study / "evaluated").exists()


def test_a_power_flow_that_diverges(federation, tmp_path):
    (tmp_path / "load.csv").write_text(
        "seconds,b5\n" + "".join(f"{s},{1 if s < 52 else 205}\n" for s in range(0, 60, 2))
    )
    run = federation({"profiles.load": tmp_path / "load.csv"}).start()
    assert_failed(run, "'grid': The power flow diverged at 52 s")
    assert "diverged" in voltfed.load_result(run.results).summary["error"]


def test_a_disk_that_takes_no_more(federation):
    run = federation(LONG, "voltfed").start().running()
    run.process("voltfed.federates.logger").rlimit(resource.RLIMIT_FSIZE, (100, 100))
    assert_failed(run, "'logger': Cannot write to", "File too large")
    assert_partial(run)


def test_a_full_disk_that_holds_the_logs_too(federation):
    if subprocess.run(["unshare", "-rm", "true"], check=False).returncode:
        pytest.skip("a small disk needs a mount namespace")
    run = federation(LONG | {"federation.controllers": 1}, "voltfed")
    run.results.mkdir()
    mount = 'mount -t tmpfs -o size=200k tmpfs out && exec "$@"'
    run.command = ["unshare", "-rm", "sh", "-c", mount, "sh", *run.command]
    assert_failed(run.start(), "Cannot write to", "No space left")


def test_an_interruption_after_the_last_step_leaves_the_run_complete(federation, script):
    plots = script("plots", "observer", body="federate.disconnect(); import time; time.sleep(300)")
    short = {"time.duration": "4s", "federation.controllers": 1, "federation.external": [plots]}
    run = federation(short, "voltfed").start()

    def only_the_observer_is_left():
        federates = status_file.read(run.results)
        return federates and {federates.doing[name] for name in ("grid", "logger", "der0")} == {"done"}

    run.wait_until(only_the_observer_is_left)
    os.killpg(run.launcher.pid, signal.SIGINT)
    assert run.end() == 1
    summary = voltfed.load_result(run.results).summary
    assert (summary["complete"], summary["error"]) == (True, None)


@pytest.mark.parametrize("offset", [0, 1])
def test_a_port_in_use(federation, offset):
    run = federation()
    with socket.create_server((run.address.host, run.address.port + offset)):
        assert run.start().end() == 1
    assert f"Cannot listen on port {run.address.port + offset}" in run.output
