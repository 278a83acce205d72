"""A seeded search for a steady grid on which `adaptive` oscillates. Feeders and networks are synthetic."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.measuring import case_of, show
from voltfed.engine.closed_loop import ClosedLoop, LocalControl
from voltfed.engine.power_system import PowerSystem

CASES = 120
STEPS = 1800
# A swing of the highest voltage counts if it is this large, and has not halved in 20 minutes.
SWING_PU = 3e-4


def _log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def _write_feeder(rng, folder):
    """Anything from a chain to a bush, sized so that the far end is 0.01 to 0.04 pu over its limit."""
    count, bushiness = int(rng.integers(4, 50)), rng.uniform(0, 0.6)
    parents = [0] + [
        int(rng.integers(1, bus)) if rng.random() < bushiness else bus - 1 for bus in range(2, count)
    ]
    r_ohm = _log_uniform(rng, 0.003, 0.1, count - 1)
    x_ohm = r_ohm * _log_uniform(rng, 0.3, 2) * rng.uniform(0.7, 1.3, count - 1)
    pv = _log_uniform(rng, 1, 10, count) * (rng.random(count) < rng.uniform(0.2, 1))
    pv[0], pv[-1] = 0, max(pv[-1], 1)
    below, rise_pu = pv.copy(), np.zeros(count)
    for bus in range(count - 1, 0, -1):
        below[parents[bus - 1]] += below[bus]
    for bus in range(1, count):
        rise_pu[bus] = rise_pu[parents[bus - 1]] + r_ohm[bus - 1] * below[bus] / 160
    pv_kw = pv * rng.uniform(0.065, 0.095) / rise_pu.max()

    closed = {"from_status": 1, "to_status": 1, "c1": 0.0, "tan1": 0.0}
    data = {
        "node": [{"id": bus, "u_rated": 400.0, "name": f"b{bus}"} for bus in range(count)],
        "line": [
            {"id": count + bus, "from_node": parent, "to_node": bus, "r1": r, "x1": x} | closed
            for bus, (parent, r, x) in enumerate(zip(parents, r_ohm, x_ohm, strict=True), start=1)
        ],
        "source": [{"id": 2 * count, "node": 0, "status": 1, "u_ref": 1.0, "sk": 1e20}],
    }
    header = {"version": "1.0", "type": "input", "is_batch": False, "attributes": {}}
    (folder / "grid.json").write_text(json.dumps(header | {"data": data}))
    rows = (f"b{bus},{pv_kw[bus]},{_log_uniform(rng, 0.5, 2)}\n" for bus in np.flatnonzero(pv_kw))
    (folder / "ders.csv").write_text("bus,pv_kw,cost\n" + "".join(rows))
    (folder / "case.toml").write_text(
        '[grid]\nfile = "grid.json"\n[ders]\nfile = "ders.csv"\noversize = 1.5\n'
    )
    return count


def _conditions(rng, count):
    delay_s = _log_uniform(rng, 0.01, 3)
    odd = [f"b{bus}" for bus in rng.choice(np.arange(1, count), 3, replace=False)]
    return {
        "network.delay": delay_s,
        "network.jitter": delay_s * rng.uniform(0, 1),
        "network.distribution": str(rng.choice(["uniform", "exponential", "lognormal"])),
        "network.ordered": bool(rng.random() < 0.5),
        "network.loss": rng.uniform(0, 0.3),
        "network.burst": rng.uniform(1, 4),
        "network.links": [{"bus": bus, "delay": _log_uniform(rng, 0.01, 10)} for bus in odd[:2]],
        "agents.period": _log_uniform(rng, 1, 10),
        "agents.period_spread": rng.uniform(0, 0.5),
        "agents.random_phase": True,
        "agents.drift_ppm": 1000,
        "agents.measurement_delay": rng.uniform(0, 4),
        "agents.actuation_delay": rng.uniform(0, 4),
        "agents.buses": [{"bus": odd[2], "period": _log_uniform(rng, 1, 60)}],
        "grid.model_error": rng.uniform(0, 0.3),
    }


def highest_voltages(seed, kind="adaptive"):
    rng = np.random.default_rng(seed)
    with TemporaryDirectory() as folder:
        conditions = _conditions(rng, _write_feeder(rng, Path(folder)))
        case = case_of(
            Path(folder, "case.toml"), conditions | {"controller.kind": kind, "time.duration": 2 * STEPS}
        )
    states = ClosedLoop(PowerSystem(case), LocalControl(case))
    return np.array([state.voltage_pu.max() for state in states])


def search_for_oscillation():
    swings_pu = np.array([np.ptp(highest_voltages(seed).reshape(3, -1), axis=1) for seed in range(CASES)])
    lasting = np.flatnonzero((swings_pu[:, 2] > SWING_PU) & (swings_pu[:, 2] > swings_pu[:, 1] / 2))
    show(f"of {CASES} cases, those with a lasting swing (seeds {lasting.tolist()})", len(lasting), "")
    show("the median swing in the last 20 minutes", np.median(swings_pu[:, 2]), "pu")
    show("the largest", swings_pu[:, 2].max(), "pu")
