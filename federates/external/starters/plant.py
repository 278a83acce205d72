"""A power system. Put your own power flow in `solve`."""

import json
import sys
from pathlib import Path

import helics

about = json.loads(Path(sys.argv[1]).read_bytes())["voltfed"]
federate = helics.helicsCreateCombinationFederateFromConfig(sys.argv[1])
inputs = {
    (read["quantity"], read["bus"]): helics.helicsFederateGetInputByTarget(federate, read["key"])
    for read in about["reads"]
}
outputs = {
    (write["quantity"], write["bus"]): federate.get_publication_by_name(write["key"])
    for write in about["writes"]
}


def solve(p_kw: list[float], q_kvar: list[float]) -> tuple[list[float], float]:
    """From each bus's net injection to voltages in pu and losses in kW, by linearised DistFlow."""
    grid = about["grid"]
    # A bus comes after its parent. Summed backwards, injections become flows towards the slack.
    branches = list(zip(grid["parent"], grid["r_pu_per_kw"], grid["x_pu_per_kvar"], strict=True))
    for bus, parent in reversed(list(enumerate(grid["parent"]))):
        if parent >= 0:
            p_kw[parent] += p_kw[bus]
            q_kvar[parent] += q_kvar[bus]
    voltage_pu: list[float] = []
    losses_kw = 0.0
    for name, (parent, r, x), p, q in zip(about["buses"], branches, p_kw, q_kvar, strict=True):
        # A bus without a parent has a source, and that source's impedance.
        above_pu = voltage_pu[parent] if parent >= 0 else about["sources_pu"][name]
        voltage_pu.append(above_pu + r * p + x * q)
        losses_kw += r * (p**2 + q**2) * (parent >= 0)
    return voltage_pu, losses_kw


def net(quantity: str) -> list[float]:
    ders, loads = inputs[quantity, None].vector, inputs[f"load_{quantity}", None].vector
    return [der - load for der, load in zip(ders, loads, strict=True)]


federate.enter_executing_mode()
# The config's offset puts each grant just after that step's injections are published.
for time_us in range(0, about["end_us"], about["step_us"]):
    federate.request_time(time_us / 1e6)
    voltages, losses = solve(net("p"), net("q"))
    outputs["voltage", None].publish(voltages)
    outputs["losses", None].publish(losses)
federate.request_time(about["end_us"] / 1e6)
federate.disconnect()
