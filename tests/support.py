"""What several test modules share."""

import json
import subprocess
import sys

import numpy as np
from hypothesis import strategies as st

import voltfed
from voltfed.engine.case import Case
from voltfed.engine.closed_loop import ClosedLoop, LocalControl
from voltfed.engine.power_system import PowerSystem
from voltfed.network.events import MESSAGE
from voltfed.scenario.files import load_scenario

# Bus 0 is the slack. Two feeders leave it, and the long one forks twice.
PARENTS = [-1, 0, 1, 2, 3, 4, 2, 6, 4, 0, 9]

SCENARIO = """
[time]
duration = "60s"

[grid]
file = "grid.json"

[ders]
pv_kw = [8, 12]
"""


def write_feeder(folder, parents=PARENTS, names=None, scenario=SCENARIO):
    """Write a synthetic 400 V feeder as power-grid-model JSON, and a scenario for it."""
    count = len(parents)
    names = names or [f"b{bus}" for bus in range(count)]
    ends = {"from_status": 1, "to_status": 1, "c1": 0.0, "tan1": 0.0}
    data = {
        "node": [{"id": bus, "u_rated": 400.0, "name": names[bus]} for bus in range(count)],
        "line": [
            {"id": count + bus, "from_node": parent, "to_node": bus, "r1": 0.045, "x1": 0.02 + bus / 1000}
            | ends
            for bus, parent in enumerate(parents)
            if parent >= 0
        ],
        "source": [{"id": 2 * count, "node": 0, "status": 1, "u_ref": 1.0, "sk": 1e20}],
    }
    header = {"version": "1.0", "type": "input", "is_batch": False, "attributes": {}}
    (folder / "grid.json").write_text(json.dumps(header | {"data": data}))
    (folder / "feeder.toml").write_text(scenario)
    return folder / "feeder.toml"


def cli(*arguments, cwd=None, timeout=150):
    command = [sys.executable, "-m", "voltfed", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=timeout, check=False)


def dense(tree, branch):
    """X or R by its definition: the sum over the branches that two paths to the slack share."""
    on_path = np.zeros((len(tree), len(tree)))
    for bus in range(1, len(tree)):
        on_path[bus] = on_path[tree.parent[bus]]
        on_path[bus, bus] = 1
    return on_path @ np.diag(branch) @ on_path.T


def assert_same_run(first, second, tolerance=1e-9):
    for table in ("voltages", "reactive", "active"):
        np.testing.assert_allclose(getattr(first, table), getattr(second, table), rtol=0, atol=tolerance)


def trees(most_buses=12):
    """A Hypothesis strategy for the parents of a tree in depth-first order."""

    def from_climbs(climbs):
        parents = [-1]
        for climb in climbs:
            parent = len(parents) - 1
            for _ in range(climb):
                parent = max(parents[parent], 0)
            parents.append(parent)
        return parents

    return st.lists(st.integers(0, 2), min_size=2, max_size=most_buses - 1).map(from_climbs)


def run_alone(*arguments, **more):
    """Without the run without control, which can take as long again."""
    return voltfed.run(*arguments, baseline=False, **more)


def case_of(scenario, overrides=None):
    return Case(load_scenario(scenario, overrides))


def run_with_messages(scenario, overrides=None):
    """Run the agents on the real plant. Return the case, the states, and every message delivered."""
    case, messages = case_of(scenario, overrides), []
    control = LocalControl(case)
    host = control.agents.host

    def run(until_us):
        while (next_us := min(event.time_us for event in host.timeline.pending())) < until_us:
            due = [event for event in host.timeline.pending() if event.time_us == next_us]
            messages.extend(event for event in due if event.category == MESSAGE)
            host.run(next_us + 1)

    control.run = run
    return case, list(ClosedLoop(PowerSystem(case), control)), messages
