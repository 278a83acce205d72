"""An external federate that misbehaves on request: python rogue.py CONFIG HOW [PAYLOAD_CHANGES]."""

import json
import sys
import time
from pathlib import Path

import helics

config_file, how, *changes = sys.argv[1:]
about = json.loads(Path(config_file).read_bytes())["voltfed"]
federate = helics.helicsCreateCombinationFederateFromConfig(config_file)
federate.enter_executing_mode()
federate.request_time(0.5)
if how == "raise":
    raise RuntimeError("a bug of my own")
if how == "freeze":
    time.sleep(300)
if how == "setpoint":
    federate.get_publication_by_index(0).publish(float("nan"))
if how == "send":
    site = about["agents"][0]
    neighbour = site["neighbours"][0]
    message = {
        "version": 1,
        "sender": site["bus"],
        "receiver": neighbour["bus"],
        "kind": "q",
        "values": [0.0],
    }
    message |= {"sent_us": 3_000_000, "arrival_us": 3_500_000}
    change = json.loads(changes[0])
    payload = json.dumps(message | change) if isinstance(change, dict) else change
    federate.get_endpoint_by_index(0).send_data(payload, neighbour["endpoint"], 3.5)
while how != "leave" and federate.request_time(about["end_us"] / 1e6) < about["end_us"] / 1e6:
    pass
federate.disconnect()
