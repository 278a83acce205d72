"""The broker releases a federate that HELICS leaves waiting for the end of time."""

import subprocess
import sys
from contextlib import ExitStack

import pytest

import voltfed


@pytest.mark.slow
def test_one_that_joined_by_itself(federation, script, tmp_path):
    """A peer withholds the end of time until the waiter has it, so only the broker can end the wait."""
    released = tmp_path / "released"
    holder = script(
        "holder",
        "observer",
        ["b1"],
        registering="federate.register_global_publication('held', 'double')",
        body=f"""
            import time
            while federate.request_time(end_s + 100) < end_s + 100:
                pass
            while not os.path.exists({str(released)!r}):
                time.sleep(0.05)
        """,
    )
    waiter = script(
        "waiter",
        "observer",
        ["b1"],
        registering="federate.register_subscription('held')",
        body=f"""
            while federate.request_time(helics.HELICS_TIME_MAXTIME) < helics.HELICS_TIME_MAXTIME:
                pass
            open({str(released)!r}, 'w').close()
        """,
    )
    externals = [holder, waiter | {"command": []}]
    run = federation({"time.duration": "4s", "federation.controllers": 1, "federation.external": externals})
    with ExitStack() as cleanup:
        own = subprocess.Popen([sys.executable, waiter["command"][1], run.start().study / "waiter.json"])
        cleanup.callback(own.wait)
        cleanup.callback(own.kill)
        assert run.end() == 0, run.output
    assert released.exists()
    assert voltfed.load_result(run.results).summary["complete"]
