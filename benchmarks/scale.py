"""A synthetic grid of 100,000 buses: SimBench's largest, ten times over, each with its own substation."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import voltfed
from benchmarks.local import LARGE
from benchmarks.measuring import case_of, command_peak_mb, require, show, timed

COPIES = 10
DURATION_S = 600
SCENARIO = f"""
[time]
duration = {DURATION_S}
[grid]
file = "grid.json"
[ders]
pv_kw = [2.0, 4.0]
[controller]
kind = "adaptive"
[network]
delay = "100ms"
loss = 0.1
"""


def _given(row):
    """Without the attributes that are not set: NaN, or the least integer of their type."""
    values = {str(getattr(name, "value", name)): row[name].item() for name in row.dtype.names}
    return {name: value for name, value in values.items() if value == value and value not in (-128, -(2**31))}


def write_copies(folder, copies):
    components = case_of("default", LARGE | {"controller.kind": "none"}).grid.components
    stride = 1 + max(int(rows["id"].max()) for rows in components.values() if len(rows))
    tiled = {}
    for kind, rows in components.items():
        tiled[kind] = np.tile(rows, copies)
        for field in {"id", "node", "from_node", "to_node"}.intersection(rows.dtype.names):
            tiled[kind][field] += np.repeat(stride * np.arange(copies, dtype=np.int32), len(rows))
    # power-grid-model's own writer gives broken JSON once the other benchmarks' libraries are loaded.
    data = {str(getattr(kind, "value", kind)): list(map(_given, rows)) for kind, rows in tiled.items()}
    header = {"version": "1.0", "type": "input", "is_batch": False, "attributes": {}}
    (folder / "grid.json").write_text(json.dumps(header | {"data": data}))
    (folder / "huge.toml").write_text(SCENARIO)
    return folder / "huge.toml"


def a_hundred_thousand_buses(copies=COPIES):
    with TemporaryDirectory() as name:
        folder = Path(name)
        scenario, out = write_copies(folder, copies), folder / "out"
        stages = {
            "import and check": ("check", scenario),
            "run, with its report": ("run", scenario, "--out", out, "--no-baseline"),
        }
        for label, arguments in stages.items():
            wall_s, peak_mb = timed(command_peak_mb, *map(str, arguments))
            show(label, wall_s, "s", most=DURATION_S)
            show("peak memory", peak_mb, "MB", most=4000)
        highest_pu = voltfed.load_result(out).totals["v_max_pu"]
    require(highest_pu.iloc[0] > 1.055, "there was nothing to regulate")
    show("highest voltage at first, above 1 pu by", highest_pu.iloc[0] - 1, "pu")
    show("and in the last minute, by", highest_pu.iloc[-30:].mean() - 1, "pu", most=0.051)
