"""A communication network that carries every message. Put your own model in `delay_us`."""

import json
import sys
from pathlib import Path

import helics

about = json.loads(Path(sys.argv[1]).read_bytes())["voltfed"]
federate = helics.helicsCreateCombinationFederateFromConfig(sys.argv[1])
endpoint = federate.get_endpoint_by_index(0)


def delay_us(sender: str, receiver: str, sent_us: int) -> int | None:
    """At least the scenario's network.delay, or None to drop the message."""
    return int(about["least_delay_us"])


federate.enter_executing_mode()
end_s = about["end_us"] / 1e6
while federate.request_time(end_s) < end_s:
    while endpoint.has_message():
        message = json.loads(endpoint.get_message().data)
        if (delay := delay_us(message["sender"], message["receiver"], message["sent_us"])) is not None:
            message["arrival_us"] = message["sent_us"] + delay
            destination = about["endpoints"][message["receiver"]]
            endpoint.send_data(json.dumps(message), destination, message["arrival_us"] / 1e6)
federate.disconnect()
