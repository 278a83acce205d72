"""A controller for some buses. Put your own law in `reactive_kvar`."""

import json
import sys
from pathlib import Path

import helics

about = json.loads(Path(sys.argv[1]).read_bytes())["voltfed"]
federate = helics.helicsCreateCombinationFederateFromConfig(sys.argv[1])
inputs = {
    (read["quantity"], read["bus"], read.get("phases", "")): helics.helicsFederateGetInputByTarget(
        federate, read["key"]
    )
    for read in about["reads"]
}
outputs = {
    (write["quantity"], write["bus"], write.get("phases", "")): federate.get_publication_by_name(write["key"])
    for write in about["writes"]
}


def reactive_kvar(voltage_pu: float, limit_kvar: float) -> float:
    """Absorb from 1.02 pu on, and all that the inverter can at 1.08 pu."""
    return -limit_kvar * min(max((voltage_pu - 1.02) / 0.06, 0.0), 1.0)


federate.enter_executing_mode()
end_s = about["end_us"] / 1e6
# Each step's measurements wake us before the end. A setpoint applies from the next step.
while federate.request_time(end_s) < end_s:
    for (quantity, bus, phases), output in outputs.items():
        # On a balanced grid, `phases` is empty.
        voltages = [inputs["voltage", bus, phase] for phase in phases or [""]]
        if quantity == "q_setpoint" and voltages[0].is_updated():
            highest_pu = max(voltage.double for voltage in voltages)
            output.publish(reactive_kvar(highest_pu, inputs["q_limit", bus, phases].double))
federate.disconnect()
