"""Studies of several substations, and of a source with an impedance."""

import json

import numpy as np
import pytest

import voltfed
from support import assert_same_run, cli

SCENARIO = """
grid.file = "grid.json"
time = { duration = "20min", static = true }
"""
GRIDS = {"two substations": (1e20, 1e20), "weak source": (2e6,), "one of each": (1e20, 2e6)}


def write_study(folder, short_circuit_powers_va):
    """A feeder of three lines per source, with enough PV to break the upper limit on each."""
    data = {"node": [], "line": [], "source": [], "sym_gen": []}
    cable = {"from_status": 1, "to_status": 1, "r1": 0.06, "x1": 0.04, "c1": 0, "tan1": 0}
    pv = {"status": 1, "type": 0, "p_specified": 28e3, "q_specified": 0}
    for part, sk in enumerate(short_circuit_powers_va):
        root = 100 * part
        data["node"] += [{"id": root + i, "u_rated": 400, "name": f"{'AB'[part]}{i}"} for i in range(4)]
        data["source"].append({"id": root + 10, "node": root, "status": 1, "u_ref": 1 + part / 200, "sk": sk})
        for bus in range(root + 1, root + 4):
            data["line"].append({"id": bus + 20, "from_node": bus - 1, "to_node": bus} | cable)
            data["sym_gen"].append({"id": bus + 30, "node": bus} | pv)
    (folder / "grid.json").write_text(json.dumps(data))
    (folder / "study.toml").write_text(SCENARIO)
    return folder / "study.toml"


@pytest.mark.parametrize("kind", ["nested", "async", "centralized"])
@pytest.mark.parametrize("sources", GRIDS.values(), ids=GRIDS)
def test_each_part_is_brought_to_its_limit(tmp_path, sources, kind):
    voltages = voltfed.run(write_study(tmp_path, sources), {"controller.kind": kind}).voltages
    assert list(voltages) == [f"{part}{i}" for part in "AB"[: len(sources)] for i in range(4)]
    ends = voltages.filter(like="3").to_numpy()
    assert (ends[0] > 1.055).all()
    np.testing.assert_allclose(ends[-1], 1.05, atol=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["nested", "async", "centralized"])
def test_the_federation_agrees_and_reports(tmp_path, kind):
    study, out = write_study(tmp_path, GRIDS["one of each"]), tmp_path / "out"
    done = cli(
        "run",
        study,
        "--set",
        f"controller.kind={kind}",
        "--set",
        "time.duration=1min",
        "--engine",
        "helics",
        "--out",
        out,
    )
    assert done.returncode == 0, done.stderr
    assert "B3" in (out / "report.html").read_text(encoding="utf-8")
    local = voltfed.run(study, {"controller.kind": kind, "time.duration": "1min"})
    assert_same_run(voltfed.load_result(out), local, tolerance=0)
