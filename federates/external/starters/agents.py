"""A controller for some buses. Put your own law in `reactive_kvar`."""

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


def reactive_kvar(voltage_pu: float, limit_kvar: float) -> float:
    """Absorb from 1.02 pu on, and all that the inverter can at 1.08 pu."""
    return -limit_kvar * min(max((voltage_pu - 1.02) / 0.06, 0.0), 1.0)


federate.enter_executing_mode()
end_s = about["end_us"] / 1e6
# Each step's measurements wake us before the end. A setpoint applies from the next step.
while federate.request_time(end_s) < end_s:
    for bus in (agent["bus"] for agent in about["agents"]):
        if inputs["voltage", bus].is_updated():
            setpoint = reactive_kvar(inputs["voltage", bus].double, inputs["q_limit", bus].double)
            outputs["q_setpoint", bus].publish(setpoint)
federate.disconnect()
