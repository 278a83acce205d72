"""voltfed's federates as guests of a broker that the user runs."""

import json
import shlex
import subprocess
import sys
from pathlib import Path

import helics
import pytest

import voltfed
from support import assert_same_run, cli
from voltfed.federation.ports import held_block

PROGRAMS = Path(helics.__file__).parent / "install/bin"
QUICK = {"time.duration": "8s", "federation.controllers": 1}


@pytest.fixture
def port():
    """HELICS gives the user's own federates ports after their broker's."""
    with held_block("127.0.0.1", 48) as first:
        yield first


def entry(name, program, *words):
    return {"name": name, "directory": ".", "exec": shlex.join(map(str, [program, *words]))}


def pasted(run, *own):
    """Paste a study's entries into the user's runner file, in another folder."""
    ours = json.loads((run.study / "runner.json").read_text())["federates"]
    (run.folder / "theirs").mkdir()
    (run.folder / "theirs/runner.json").write_text(json.dumps({"name": "large", "federates": [*own, *ours]}))
    run.command[-1] = "theirs/runner.json"
    return run


def test_the_stock_player_and_recorder_on_the_stock_broker_give_the_local_result(
    federation, feeder, tmp_path, port
):
    (tmp_path / "sun.txt").write_text("0 roof/p_available/b5 double 6\n4 roof/p_available/b5 double 2.5\n")
    (tmp_path / "listen.txt").write_text("sub grid/voltage/b5\n")
    externals = [
        {"name": "roof", "role": "pv", "buses": ["b5"]},
        {"name": "ear", "role": "observer", "buses": ["b5"]},
    ]
    guest = {
        "federation.broker": f"127.0.0.1:{port}",
        "federation.core": "zmq",
        "federation.external": externals,
    }
    (tmp_path / "ders.csv").write_text("bus,pv_kw\nb5,10\n")
    (tmp_path / "pv.csv").write_text("seconds,b5\n0,6\n2,6\n4,2.5\n6,2.5\n8,2.5\n")
    case = QUICK | {"ders.file": tmp_path / "ders.csv", "grid.v_max": 1.001}
    joins = ["--broker_address=127.0.0.1", f"--brokerport={port}", "--local"]
    run = pasted(
        federation(case | guest),
        entry("broker", PROGRAMS / "helics_broker", "-f5", f"--port={port}", "--local"),
        entry("roof", PROGRAMS / "helics_player", tmp_path / "sun.txt", *joins, f"--port={port + 10}"),
        entry(
            "ear",
            PROGRAMS / "helics_recorder",
            tmp_path / "listen.txt",
            "-o",
            "heard.json",
            *joins,
            f"--port={port + 12}",
        ),
    )
    assert run.start().end() == 0, run.output

    result = voltfed.load_result(run.results)
    local = voltfed.run(feeder, case | {"profiles.pv": tmp_path / "pv.csv", "profiles.pv_unit": "kW"})
    assert result.summary["complete"]
    assert local.reactive["b5"].min() < 0
    assert_same_run(result, local)
    heard = [
        float(point["value"])
        for point in json.loads((run.folder / "theirs/heard.json").read_text())["points"]
    ]
    assert heard == pytest.approx(local.voltages["b5"].tolist(), abs=1e-6)


PEER = """
import json, os, sys, time, helics
core, port, how = sys.argv[1:]
place = f"--broker_address=127.0.0.1 --brokerport={port} --local --port={int(port) + 10}"
federate = helics.helicsCreateCombinationFederateFromConfig(
    json.dumps({"name": "peer", "core_type": core, "core_init_string": place})
)
federate.register_global_publication("peer/load_p/b5", "double")
federate.register_global_publication("market/price", "double")
federate.enter_executing_mode()
federate.get_publication_by_index(0).publish(1.0)
for time_s in range(1, 5 if how == "dies" else 3000):
    federate.request_time(time_s)
if how == "dies":
    while federate.query("grid", "current_time")["granted_time"] < 3:
        time.sleep(0.1)
    os._exit(0)
federate.disconnect()
"""


def with_peer(federation, tmp_path, port, core, how, overrides):
    (tmp_path / "peer.py").write_text(PEER)
    guest = {"federation.broker": f"127.0.0.1:{port}", "federation.core": core}
    guest["federation.external"] = [{"name": "peer", "role": "load", "buses": ["b5"]}]
    return pasted(
        federation(QUICK | guest | overrides),
        entry("broker", PROGRAMS / "helics_broker", "-f4", "-t", core, f"--port={port}", "--local"),
        entry("peer", sys.executable, tmp_path / "peer.py", core, port, how),
    )


@pytest.mark.slow
def test_a_larger_federation_on_the_tcp_core_runs_on_after_us(federation, tmp_path, port):
    run = with_peer(federation, tmp_path, port, "tcp", "stays", {})
    assert run.start().end() == 0, run.output
    assert voltfed.load_result(run.results).summary["complete"]
    (warning,) = json.loads((run.results / "run.json").read_text())["warnings"]
    assert "market/price, which nobody reads" in warning


@pytest.mark.slow
def test_a_dead_peer_ends_our_programs_with_their_results_kept(federation, tmp_path, port):
    run = with_peer(federation, tmp_path, port, "zmq", "dies", {"federation.timeout": "5s"})
    assert run.start().end() == 1
    result = voltfed.load_result(run.results)
    assert "a peer" in result.summary["error"]
    assert result.summary["complete"] is False
    assert 0 < len(result.voltages) < 4


@pytest.mark.slow
@pytest.mark.parametrize("flag", ["--globaltime", "--asynctime"])
def test_a_broker_that_keeps_all_time_is_refused_by_its_flag(federation, port, flag):
    guest = {"federation.broker": f"127.0.0.1:{port}", "federation.core": "zmq"}
    broker = entry("broker", PROGRAMS / "helics_broker", "-f3", f"--port={port}", "--local", flag)
    run = pasted(federation(QUICK | guest), broker)
    assert run.start().end() == 1
    assert flag in json.loads((run.results / "summary.json").read_text())["error"]


def test_init_says_what_the_broker_must_count(feeder, tmp_path):
    done = cli("init", tmp_path, "--scenario", feeder, "--set", "federation.broker=localhost")
    assert "must run the tcp core, and count 6 federates" in done.stdout
    entries = json.loads((tmp_path / "runner.json").read_text())["federates"]
    assert "broker" not in [one["name"] for one in entries]


CRASHES_ON_CLOSING = """
import ctypes, os, sys, helics
from voltfed.federates import closing
crash = {"abort": ctypes.CDLL(None).abort, "segfault": lambda: ctypes.CDLL(None).strlen(None)}[sys.argv[1]]
helics.helicsFederateGetCore = lambda federate: None
helics.helicsCoreDisconnect = lambda core: (print("closing", flush=True), crash(), print("survived"))
closing._TIME_TO_CLOSE_S = 1
closing.close_core(None, [])
os._exit(0)
"""


@pytest.mark.parametrize("how", ["abort", "segfault"])
def test_a_crash_while_our_core_closes_does_not_fail_the_program(how):
    """HELICS's own crash cannot be had on demand."""
    command = [sys.executable, "-c", CRASHES_ON_CLOSING, how]
    done = subprocess.run(command, check=False, timeout=60, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "closing\n")
