"""An external power system: OpenDSS solves the power flow.

    python opendss_plant.py CONFIG.json

The circuit is built from the series impedances in the config, so it has one voltage level and no cable
capacitance. For a feeder of your own, see opendss_feeder.py.
"""

import json
import sys
from pathlib import Path
from typing import Any

import helics
import opendssdirect as dss


def build_circuit(about: dict[str, Any]) -> None:
    """Bus i is called b<i>, and the generator g<i> carries its net injection."""
    grid = about["grid"]
    if len(set(grid["rated_kv"])) > 1 or "nodes" in about:
        sys.exit("This example builds balanced circuits of one voltage level only. See opendss_feeder.py.")
    kv = grid["rated_kv"][0]
    ohm_per_pu = 1000 * kv**2
    sources_pu = about.get("sources_pu", {about["buses"][0]: grid["slack_pu"]})
    commands = []
    for bus, parent in enumerate(grid["parent"]):
        r, x = grid["r_pu_per_kw"][bus] * ohm_per_pu, grid["x_pu_per_kvar"][bus] * ohm_per_pu
        if parent < 0:
            source, pu = f"vsource.s{bus}" if bus else "circuit.feeder", sources_pu[about["buses"][bus]]
            x = max(x, 1e-8)
            commands.append(f"new {source} bus1=b{bus} basekv={kv} pu={pu} r1={r} x1={x} r0={r} x0={x}")
        else:
            commands.append(
                f"new line.l{bus} bus1=b{parent} bus2=b{bus} r1={r} x1={x} r0={r} x0={x} c1=0 c0=0"
            )
        # Outside this band of voltages, OpenDSS would turn constant power into a constant impedance.
        commands.append(f"new generator.g{bus} bus1=b{bus} kv={kv} kw=0 kvar=0 model=1 vminpu=0.5 vmaxpu=1.5")
    for command in [
        *commands,
        f"set voltagebases=[{kv}] tolerance=1e-9 maxiterations=100",
        "calcvoltagebases",
    ]:
        dss.Text.Command(command)


def solve(p_kw: list[float], q_kvar: list[float]) -> tuple[list[float], float]:
    for bus, (p, q) in enumerate(zip(p_kw, q_kvar, strict=True)):
        dss.Text.Command(f"edit generator.g{bus} kw={p} kvar={q}")
    dss.Solution.Solve()
    if not dss.Solution.Converged():
        sys.exit("The OpenDSS power flow diverged.")
    magnitudes = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))
    return [float(magnitudes[f"b{bus}.1"]) for bus in range(len(p_kw))], dss.Circuit.Losses()[0] / 1000


def main(config_file: str) -> None:
    config = json.loads(Path(config_file).read_bytes())
    about = config["voltfed"]
    build_circuit(about)
    federate = helics.helicsCreateCombinationFederateFromConfig(config_file)
    inputs = {
        read["quantity"]: helics.helicsFederateGetInputByTarget(federate, read["key"])
        for read in about["reads"]
    }
    outputs = {write["quantity"]: federate.get_publication_by_name(write["key"]) for write in about["writes"]}
    federate.enter_executing_mode()

    for time_us in range(0, about["end_us"], about["step_us"]):
        # The offset puts this grant just after the step's injections are published.
        federate.request_time(time_us / 1e6 + config["offset"])
        p_kw, q_kvar = (
            [der - load for der, load in zip(inputs[name].vector, inputs[f"load_{name}"].vector, strict=True)]
            for name in "pq"
        )
        voltage_pu, losses_kw = solve(p_kw, q_kvar)
        helics.helicsPublicationPublishVector(outputs["voltage"], voltage_pu)
        helics.helicsPublicationPublishDouble(outputs["losses"], losses_kw)
    federate.request_time(about["end_us"] / 1e6 + config["offset"])
    federate.disconnect()


if __name__ == "__main__":
    main(sys.argv[1])
