"""Seeded scenarios that are meant to be hard for a controller. All but the published grids are synthetic."""

import json
import os
from pathlib import Path

import numpy as np

# The kW of PV per bus or load that put each grid near its upper limit. OpenDSS's are in VOLTFED_TEST_DATA.
PUBLISHED = [
    ({"grid.simbench": "1-LV-rural1--0-sw"}, 70),
    ({"grid.simbench": "1-LV-semiurb4--0-sw"}, 22),
    ({"grid.simbench": "1-LV-urban6--0-sw"}, 42),
    ({"grid.simbench": "1-LV-rural2--0-sw"}, 6),
    ({"grid.simbench": "1-MV-rural--0-sw"}, 400),
    ({"grid.pandapower": "ieee_european_lv_asymmetric", "grid.phases": 3}, 3.5),
    ({"grid.file": "ieee-13/IEEE13Nodeckt.dss"}, 300),
    ({"grid.file": "ieee-34-37/ieee34Mod1.dss"}, 25),
    ({"grid.file": "ieee-34-37/ieee37.dss"}, 100),
    ({"grid.file": "ieee-123/IEEE123Master.dss"}, 45),
]


def random_case(seed, folder):
    """A scenario as a dict of dotted keys. Of ten seeds, four are balanced, five by phase, one published."""
    rng = np.random.default_rng(seed)
    if seed % 10 == 9:
        grid = _published(rng, *PUBLISHED[seed // 10 % len(PUBLISHED)])
    else:
        grid = (_balanced if seed % 10 < 4 else _by_phase)(rng, folder)
    return grid and {"seed": seed, "time.duration": "10min", **grid, **_weather(rng), **_network(rng)}


def _log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def _tree(rng, most_buses):
    """Anything from a chain to a bush: each bus's parent, r and x in Ω, and the kW of PV at it and below.

    At 400 V, the PV raises the far end by 0.055 to 0.13 pu, which is often more than inverters can undo.
    """
    count, bushiness = int(rng.integers(4, most_buses)), rng.uniform(0, 0.6)
    parents = [-1, 0] + [
        int(rng.integers(1, n)) if rng.random() < bushiness else n - 1 for n in range(2, count)
    ]
    r_ohm = _log_uniform(rng, 0.003, 0.1, count)
    x_ohm = r_ohm * _log_uniform(rng, 0.25, 2) * rng.uniform(0.7, 1.3, count)
    pv = _log_uniform(rng, 1, 10, count) * (rng.random(count) < rng.uniform(0.3, 1))
    pv[0], pv[-1] = 0, max(pv[-1], 1)
    below, rise_pu = pv.copy(), np.zeros(count)
    for bus in range(count - 1, 0, -1):
        below[parents[bus]] += below[bus]
    for bus in range(1, count):
        rise_pu[bus] = rise_pu[parents[bus]] + r_ohm[bus] * below[bus] / 160
    scale = rng.uniform(0.055, 0.13) / rise_pu.max()
    return parents, r_ohm, x_ohm, scale * pv, scale * below


def _balanced(rng, folder):
    parents, r_ohm, x_ohm, pv_kw, below_kw = _tree(rng, 25)
    count, amperes = len(parents), _amperes(rng, below_kw)
    line = {"from_status": 1, "to_status": 1, "c1": 0.0, "tan1": 0.0}
    data = {
        "node": [{"id": bus, "u_rated": 400.0, "name": f"b{bus}"} for bus in range(count)],
        "line": [
            {"id": count + n, "from_node": parents[n], "to_node": n, "r1": r_ohm[n], "x1": x_ohm[n], **line}
            | {"i_n": amperes[n]}
            for n in range(1, count)
        ],
        "source": [{"id": 2 * count, "node": 0, "status": 1, "u_ref": 1.0, "sk": 1e20}],
    }
    header = {"version": "1.0", "type": "input", "is_batch": False, "attributes": {}}
    (folder / "grid.json").write_text(json.dumps(header | {"data": data}))
    rows = (f"b{bus},{pv_kw[bus]},{_log_uniform(rng, 0.5, 2)}\n" for bus in np.flatnonzero(pv_kw))
    (folder / "ders.csv").write_text("bus,pv_kw,cost\n" + "".join(rows))
    return {"grid.file": folder / "grid.json", "ders.file": folder / "ders.csv", **_control(rng)}


def _by_phase(rng, folder):
    """PV on one phase, between two or on all three, with loads, and half of the time a bank of regulators."""
    parents, r_ohm, x_ohm, pv_kw, below_kw = _tree(rng, 13)
    regulated = int(rng.integers(1, len(parents))) if rng.random() < 0.5 else 0
    amperes, r0_per_r1, x0_per_x1 = _amperes(rng, 1.3 * below_kw), *rng.uniform(1, 3.5, 2)
    source_pu = rng.uniform(1, 1.03)
    lines, rows = [f"new circuit.random bus1=b0 basekv=0.4 pu={source_pu} mvasc3=200 mvasc1=200"], []
    for bus in range(1, len(parents)):
        start = "regulated" if bus == regulated else f"b{parents[bus]}"
        for n in (1, 2, 3) if bus == regulated else ():
            lines += [
                f"new transformer.t{n} phases=1 buses=(b{parents[bus]}.{n}, {start}.{n}) kvs=(0.231, 0.231)"
                " kvas=(2000, 2000) xhl=0.1 %loadloss=0.01",
                f"new regcontrol.r{n} transformer=t{n} winding=2 vreg=123 band=2 ptratio=1.925 delay=30",
            ]
        r, x = r_ohm[bus], x_ohm[bus]
        lines += [
            f"new line.l{bus} bus1={start} bus2=b{bus} r1={r} x1={x} r0={r * r0_per_r1} x0={x * x0_per_x1}"
            f" c1=0 c0=0 normamps={amperes[bus]}",
            f"new load.l{bus} phases=1 bus1=b{bus}.{rng.integers(1, 4)} kv=0.231 pf=0.95"
            f" kw={rng.uniform(0, 0.15) * pv_kw.mean()}",
        ]
        if pv_kw[bus]:
            phases = rng.choice(["a", "b", "c", "a", "b", "c", "ab", "abc"])
            rows.append(f"b{bus},{phases},{pv_kw[bus] * (0.2 + 0.2 * len(phases))}\n")
    (folder / "grid.dss").write_text("\n".join([*lines, "set voltagebases=[0.4]", "calcv", "solve\n"]))
    (folder / "ders.csv").write_text("bus,phase,pv_kw\n" + "".join(rows))
    return {"grid.file": folder / "grid.dss", "ders.file": folder / "ders.csv", **_control(rng)}


def _published(rng, grid, pv_kw):
    """None if the grid's files are not there."""
    if "grid.file" in grid:
        path = Path(os.environ.get("VOLTFED_TEST_DATA", ""), "feeders", grid["grid.file"])
        if not path.is_file():
            return None
        grid = {"grid.file": path.resolve()}
    else:
        grid = grid | {"grid.slack_pu": rng.uniform(1, 1.03), "profiles.pv_profile": "constant"}
    pv_kw *= rng.uniform(0.8, 1.3)
    sizes = {"ders.pv_kw": [pv_kw / 2, pv_kw], "profiles.load_scale": 0.3}
    return grid | sizes | {"time.start": "2016-05-27T12:00:00"}


def _amperes(rng, below_kw):
    """Ratings that the PV loads to between a half and one and a half."""
    return np.maximum(below_kw, below_kw.max() / 3) / (0.4 * np.sqrt(3)) / rng.uniform(0.5, 1.5)


def _control(rng):
    weighted = {"controller.power": "joint", "controller.curtail_weight": _log_uniform(rng, 1, 30)}
    limited = {"grid.max_loading": 1.0}
    choices = [{}] * 5 + [limited, weighted, weighted | limited]
    choices += [{"controller.power": "active"}, {"controller.power": "joint"}]
    return choices[rng.integers(len(choices))] | {"ders.oversize": rng.uniform(1.02, 1.5)}


def _weather(rng):
    """Every run starts cold. A third stay steady, so that any swing is the controller's own."""
    if rng.random() < 1 / 3:
        return {}
    clouds = {"profiles.clouds_per_hour": rng.uniform(4, 15), "profiles.load_variation": rng.uniform(0, 0.4)}
    return clouds | ({"profiles.cloud_crossing": rng.uniform(10, 120)} if rng.random() < 0.5 else {})


def _network(rng):
    delay_s = rng.uniform(1, 3) if rng.random() < 0.4 else _log_uniform(rng, 0.002, 1)
    network = {"network.delay": delay_s, "network.loss": rng.uniform(0, 0.2)}
    if rng.random() < 2 / 3:
        return network
    return network | {
        "network.jitter": delay_s * rng.uniform(0, 0.5),
        "network.ordered": False,
        "network.burst": rng.uniform(1, 4),
        "agents.period": _log_uniform(rng, 1, 6),
        "agents.period_spread": rng.uniform(0, 0.5),
        "agents.random_phase": True,
        "agents.drift_ppm": 1000,
        "agents.measurement_delay": rng.uniform(0, 2),
        "agents.actuation_delay": rng.uniform(0, 2),
        "grid.model_error": rng.uniform(0, 0.3),
    }
