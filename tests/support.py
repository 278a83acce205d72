"""What several test modules share."""

import json
import subprocess
import sys

import numpy as np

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
