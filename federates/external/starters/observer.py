"""Watches the grid. This one prints each step's highest voltage, into its log."""

import json
import sys
from pathlib import Path

import helics

about = json.loads(Path(sys.argv[1]).read_bytes())["voltfed"]
federate = helics.helicsCreateCombinationFederateFromConfig(sys.argv[1])
inputs = {
    (read["quantity"], read["key"]): helics.helicsFederateGetInputByTarget(federate, read["key"])
    for read in about["reads"]
}

federate.enter_executing_mode()
end_s = about["end_us"] / 1e6
# One vector of all buses, or a double for each bus that the scenario names.
voltages = [handle for (quantity, _), handle in inputs.items() if quantity == "voltage"]
while (time_s := federate.request_time(end_s)) < end_s:
    if voltages[0].is_updated():
        highest_pu = max(max(handle.vector) for handle in voltages)
        print(f"{round(time_s, 6):g} s: {highest_pu:.4f} pu")
federate.disconnect()
