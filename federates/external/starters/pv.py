"""The available PV power at some buses. Put your own model in `available_kw`."""

import json
import sys
from pathlib import Path

import helics

about = json.loads(Path(sys.argv[1]).read_bytes())["voltfed"]
federate = helics.helicsCreateCombinationFederateFromConfig(sys.argv[1])
outputs = {
    (write["quantity"], write["bus"], write.get("phases", "")): federate.get_publication_by_name(write["key"])
    for write in about["writes"]
}


def available_kw(bus: str, time_s: float) -> float:
    """A synthetic cloud that passes for 10 s of every 20."""
    return 4.0 if time_s % 20 < 10 else 1.0


federate.enter_executing_mode()
for time_us in range(0, about["end_us"], about["step_us"]):
    if time_us:
        federate.request_time(time_us / 1e6)
    for (quantity, bus, _), output in outputs.items():
        if quantity == "p_available":
            output.publish(available_kw(bus, time_us / 1e6))
federate.disconnect()
