"""A user's external federate, which sets its inverter from what it measures."""

import json
import sys
from pathlib import Path

import helics

about = json.loads(Path(sys.argv[1]).read_text())["voltfed"]
federate = helics.helicsCreateCombinationFederateFromConfig(sys.argv[1])
voltage, limit, available = (
    helics.helicsFederateGetInputByTarget(federate, f"grid/{quantity}/b8")
    for quantity in ("voltage", "q_limit", "p_available")
)
q_setpoint = federate.get_publication_by_name("mine/q_setpoint/b8")
curtail_setpoint = federate.get_publication_by_name("mine/curtail_setpoint/b8")
federate.enter_executing_mode()

end_s = about["end_us"] / 1e6
while federate.request_time(end_s) < end_s:
    if voltage.is_updated():
        excess_pu = max(voltage.double - 1.04, 0.0)
        q_setpoint.publish(-min(20 * excess_pu, 1.0) * limit.double)
        curtail_setpoint.publish(5 * excess_pu * available.double)
federate.disconnect()
