"""A synthetic grid of 100,000 buses: SimBench's largest, ten times over, each with its own substation.

It has no loads, and constant PV on every bus.
"""

import json
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.local import LARGE
from benchmarks.measuring import case_of, command_peak_mb, programs_mb, require, show, timed
from voltfed.results import layout
from voltfed.results.reader import RunFolder
from voltfed.study.running import run_case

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


def _stages(folder, copies):
    """The seconds and peak MB of each command."""
    folder.mkdir()
    scenario, out = write_copies(folder, copies), folder / "out"
    commands = {
        "import and check": ("check", scenario),
        "run, with a report of it alone": ("run", scenario, "--out", out, "--no-baseline"),
        "report, with a run without control": ("report", out),
    }
    return {label: timed(command_peak_mb, *map(str, words)) for label, words in commands.items()}


def a_hundred_thousand_buses():
    with TemporaryDirectory() as name:
        one, all_copies = _stages(Path(name, "one"), 1), _stages(Path(name, "all"), COPIES)
        highest_pu = RunFolder(Path(name, "all", "out")).table(layout.TOTALS)["v_max_pu"]
    for label, (wall_s, peak_mb) in all_copies.items():
        show(label, wall_s, "s", ("one copy", one[label][0]), most=COPIES)
        show("peak memory", peak_mb, "MB", most=4000)
    show("all three", sum(wall_s for wall_s, _ in all_copies.values()), "s", most=DURATION_S)
    require(highest_pu.iloc[0] > 1.055, "there was nothing to regulate")
    show("highest voltage at first, above 1 pu by", highest_pu.iloc[0] - 1, "pu")
    show("and in the last minute, by", highest_pu.iloc[-30:].mean() - 1, "pu", most=0.051)


def as_a_federation():
    # Thirteen processes that load so large a grid are slow to start on few cores.
    overrides = {
        "federation.controllers": COPIES,
        "federation.timeout": "5min",
        "federation.join_timeout": "10min",
    }
    peaks_mb = Counter()

    def sample(_):
        for name, memory_mb in programs_mb().items():
            peaks_mb[name] = max(peaks_mb[name], memory_mb)

    with TemporaryDirectory() as name:
        case = case_of(write_copies(Path(name), COPIES), overrides)
        wall_s, _ = timed(run_case, case, "helics", Path(name, "out"), sample)
        highest_pu = RunFolder(Path(name, "out")).table(layout.TOTALS)["v_max_pu"]
    show(f"{COPIES} controller federates", wall_s, "s", most=DURATION_S)
    show(
        "highest voltage in the last minute, above 1 pu by",
        highest_pu.iloc[-30:].mean() - 1,
        "pu",
        most=0.051,
    )
    for name, peak_mb in sorted(peaks_mb.items()):
        show(name, peak_mb, "MB")
