"""Our models beside the real tools: python -m benchmarks ns3 gridlabd"""

import math
import re
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import voltfed
from benchmarks.measuring import case_of
from voltfed.engine.power_system import PowerSystem
from voltfed.scenario.files import dump_scenario, load_scenario

_CONTROLLERS = ("async", "adaptive", "centralized")
_DELAY_S = 1


def against_ns3(kinds=_CONTROLLERS):
    """The same agents on our ideal medium and on each of ns-3's channels, all at 250 kbit/s."""
    (entry,) = dump_scenario(load_scenario("external-ns3"), defaults=False)["federation"]["external"]
    wire = entry | {"command": [*entry["command"][:-1], "wire"]}
    networks = {
        "radio_250k": {"federation.external": [], "network.medium": "radio_250k"},
        "ns-3 radio": {},
        "ns-3 wire": {"federation.external": [wire]},
    }
    common = {"time.duration": "20s", "network.delay": f"{_DELAY_S}s", "federation.controllers": 1}
    print("controller, network: sent, delivered, mean and longest time beyond network.delay")
    for kind in kinds:
        for name, network in networks.items():
            summary, sent, delivered = _traffic(common | network | {"controller.kind": kind})
            mean_ms, most_ms = (1e3 * (summary[f"latency_{k}_s"] - _DELAY_S) for k in ("mean", "max"))
            print(
                f"{kind}, {name}: {sent}, {delivered / sent:.1%}, {mean_ms:.1f} ms, {most_ms:.0f} ms",
                flush=True,
            )


def _traffic(overrides):
    ours = "network.medium" in overrides
    with TemporaryDirectory() as folder:
        out = Path(folder, "out")
        summary = voltfed.run(
            "external-ns3", overrides, engine="local" if ours else "helics", out=out
        ).summary
        if ours:
            return summary, summary["messages_sent"], summary["messages_sent"] - summary["messages_lost"]
        tally = re.search(r"(\d+) sent, (\d+) delivered", next(out.rglob("ns3.log")).read_text())
        return summary, int(tally[1]), int(tally[2])


def against_gridlabd():
    """One step of the paper's grid, with GridLAB-D's losses read in several ways."""
    from voltfed.federates.external.gridlabd_plant import Model

    case = case_of("default")
    system, idle = PowerSystem(case), np.zeros(len(case.grid.tree))
    demand = system.profiles.at(0)
    ours = system.step(0)
    drawn_va = 1e3 * (demand.load_kw - ours.p_kw + 1j * (demand.load_kvar - ours.q_kvar))
    volts = case.grid.rated_kv[0] * 1e3 / math.sqrt(3)
    with TemporaryDirectory() as folder:
        file = Path(folder, "grid.glm")
        file.write_text(_glm(case.grid, volts))
        model = Model(file, 1)
        for bus, power_va in enumerate(drawn_va.tolist()):
            for phase in "ABC":
                model.set(f"b{bus}", f"constant_power_{phase}", power_va / 3)
        model.step()
        voltage_pu = [abs(model.get(f"b{bus}", "voltage_A")) / volts for bus in range(len(idle))]
        lines_kva = np.array([model.get(f"l{line}", "power_losses") for line in range(len(idle) - 1)]) / 1e3
        balance_kw = (model.get("source", "measured_power").real - drawn_va.real.sum()) / 1e3
    print(f"largest difference in voltage: {np.abs(voltage_pu - ours.voltage_pu).max():.1e} pu")
    print(f"our losses: {ours.losses_kw:.4f} kW")
    for name, losses_kw in {
        "the source's power less the loads'": balance_kw,
        "the real parts of the lines' power_losses": lines_kva.real.sum(),
        "their sizes": np.abs(lines_kva).sum(),
    }.items():
        print(f"{name}: {losses_kw:.4f} kW, {losses_kw / ours.losses_kw - 1:+.2%}")


def _glm(grid, volts):
    """Series impedances only. Each line is a mile long, the unit of a configuration."""
    node = f"phases ABCN; nominal_voltage {volts};"
    blocks = {
        "clock": "timezone UTC0; starttime '2016-01-01 00:00:00'; stoptime '2016-01-02 00:00:00';",
        "module powerflow": "solver_method NR;",
        "object meter": f"name source; bustype SWING; {node}",
    }
    parts = [*blocks.items(), ("object load", f"name b0; parent source; {node}")]
    parts += [("object load", f"name b{bus}; {node}") for bus in range(1, len(grid.tree))]
    for index, line in enumerate(grid.components["line"]):
        ohms = " ".join(f"z{phase}{phase} {line['r1']:.12f}+{line['x1']:.12f}j;" for phase in "123")
        start, end = (f"b{bus}" if bus else "source" for bus in sorted((line["from_node"], line["to_node"])))
        parts += [
            ("object line_configuration", f"name c{index}; {ohms}"),
            (
                "object overhead_line",
                f"name l{index}; phases ABC; from {start}; to {end}; length 5280; configuration c{index};",
            ),
        ]
    return "".join(f"{head} {{\n{body}\n}}\n" for head, body in parts)
