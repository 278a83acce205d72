"""An external network: delays and drops every neighbour message, in the place where ns-3 would sit.

python relay.py CONFIG.json [--jitter-ms 10] [--loss 0.1]
"""

import argparse
import json
import random
from pathlib import Path

import helics


def relay(config_file: str, jitter_us: int, loss: float) -> None:
    about = json.loads(Path(config_file).read_bytes())["voltfed"]
    federate = helics.helicsCreateCombinationFederateFromConfig(config_file)
    endpoint = federate.get_endpoint_by_index(0)
    streams: dict[str, random.Random] = {}
    federate.enter_executing_mode()

    end_s = about["end_us"] / 1e6
    while federate.request_time(end_s) < end_s:
        while endpoint.has_message():
            message = json.loads(endpoint.get_message().data)
            # A stream per link, since the order of messages from different federates may vary.
            link = repr((about["seed"], message["sender"], message["receiver"]))
            if link not in streams:
                streams[link] = random.Random(link)
            if streams[link].random() < loss:
                continue
            # The delay counts from sent_us. The message reaches us up to least_delay_us after that.
            delay_us = about["least_delay_us"] + streams[link].randint(0, jitter_us)
            message["arrival_us"] = message["sent_us"] + delay_us
            destination = about["endpoints"][message["receiver"]]
            endpoint.send_data(json.dumps(message), destination, message["arrival_us"] / 1e6)
    federate.disconnect()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config")
    parser.add_argument("--jitter-ms", type=float, default=0.0, help="the most that is added to the delay")
    parser.add_argument("--loss", type=float, default=0.0, help="the share of messages that are dropped")
    arguments = parser.parse_args()
    relay(arguments.config, round(arguments.jitter_ms * 1000), arguments.loss)
