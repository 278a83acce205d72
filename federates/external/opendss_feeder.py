"""An external power system by phase: OpenDSS solves a feeder of your own.

    python opendss_feeder.py CONFIG.json MASTER.dss

voltfed's loads and DERs take the place of the file's, each at constant power. The file's regulators and
capacitors settle at every step.
"""

import json
import math
import sys
from pathlib import Path
from typing import Any

import helics
import numpy as np
import opendssdirect as dss

EARTH, NEUTRAL = 0, 4


class Feeder:
    def __init__(self, master: Path, about: dict[str, Any]) -> None:
        dss.Basic.AllowEditor(False)
        dss.Text.Command(f'redirect "{master}"')
        in_delta = {
            dss.CktElement.BusNames()[0].split(".")[0].lower()
            for load in dss.Loads
            if load.IsDelta() and load.Phases() == 3
        }
        for kind in ("load", "generator", "pvsystem", "storage"):
            dss.Text.Command(f"batchedit {kind}..* enabled=no")
        dss.Text.Command("set mode=snapshot loadmult=1 year=0 tolerance=1e-8 maxiterations=100")
        dss.Text.Command("makebuslist")
        self.known = set(dss.Circuit.AllNodeNames())
        self.kv = dict(zip(about["buses"], about["grid"]["rated_kv"], strict=True))
        self.earthed = dict(zip(about["buses"], about["grid"]["earthed"], strict=True))
        self.nodes = [(node["bus"], _numbers(node["phases"])[0]) for node in about["nodes"]]
        for bus, number in self.nodes:
            if f"{bus}.{number}".lower() not in self.known:
                sys.exit(f"{master} has no node {bus}.{number}.")
        loads = [place | {"in_delta": place["bus"].lower() in in_delta} for place in about["loads"]]
        for index, place in enumerate([*loads, *about["ders"]]):
            # Outside this band of voltages, OpenDSS would turn constant power into a constant impedance.
            constant = "kw=0 kvar=0 model=1 vlowpu=0 vminpu=0 vmaxpu=100"
            dss.Text.Command(f"new load.voltfed_{index} {self._terminals(**place)} {constant}")

    def solve(self, drawn_kva: list[complex]) -> tuple[list[float], float]:
        for index, power in enumerate(drawn_kva):
            dss.Text.Command(f"edit load.voltfed_{index} kw={power.real} kvar={power.imag}")
        dss.Solution.Solve()
        if not dss.Solution.Converged():
            sys.exit("The OpenDSS power flow diverged.")
        phasors = np.array(dss.Circuit.AllBusVolts()).view(complex).tolist()
        volts = dict(zip(dss.Circuit.AllNodeNames(), phasors, strict=True))
        voltage_pu = [
            abs(volts[f"{bus}.{number}".lower()] - volts.get(f"{bus}.{NEUTRAL}".lower(), 0))
            / (1000 * self.kv[bus] / math.sqrt(3))
            for bus, number in self.nodes
        ]
        return voltage_pu, dss.Circuit.Losses()[0] / 1000

    def _terminals(self, bus: str, phases: str, in_delta: bool = False) -> str:
        nodes, kv, way = _numbers(phases), self.kv[bus], "delta"
        count = 3 if len(nodes) == 3 else 1
        if len(nodes) == 1 or (count == 3 and self.earthed[bus] and not in_delta):
            kv, way = kv / math.sqrt(3 / count), "wye"
            nodes.append(NEUTRAL if f"{bus}.{NEUTRAL}".lower() in self.known else EARTH)
        return f"phases={count} bus1={'.'.join([bus, *map(str, nodes)])} conn={way} kv={kv}"


def _numbers(phases: str) -> list[int]:
    return ["abc".index(phase) + 1 for phase in phases]


def main(config_file: str, master: str) -> None:
    about = json.loads(Path(config_file).read_bytes())["voltfed"]
    if "nodes" not in about:
        sys.exit("This example solves by phase: name the feeder's file in grid.file too.")
    feeder = Feeder(Path(master).resolve(), about)
    federate = helics.helicsCreateCombinationFederateFromConfig(config_file)
    inputs = {
        read["quantity"]: helics.helicsFederateGetInputByTarget(federate, read["key"])
        for read in about["reads"]
    }
    outputs = {write["quantity"]: federate.get_publication_by_name(write["key"]) for write in about["writes"]}
    federate.enter_executing_mode()

    # The config's offset puts each grant just after that step's injections are published.
    for time_us in range(0, about["end_us"], about["step_us"]):
        federate.request_time(time_us / 1e6)
        loads = map(complex, inputs["load_p"].vector, inputs["load_q"].vector)
        ders = map(complex, inputs["p"].vector, inputs["q"].vector)
        voltage_pu, losses_kw = feeder.solve([*loads, *(-power for power in ders)])
        helics.helicsPublicationPublishVector(outputs["voltage"], voltage_pu)
        helics.helicsPublicationPublishDouble(outputs["losses"], losses_kw)
    federate.request_time(about["end_us"] / 1e6)
    federate.disconnect()


if __name__ == "__main__":
    main(*sys.argv[1:])
