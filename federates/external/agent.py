"""An external controller: one agent of the nested algorithm, speaking voltfed's neighbour protocol.

    python agent.py CONFIG.json

It waits for every message and repeats none, so it is for networks that lose nothing.
"""

import json
import sys
from collections.abc import Generator
from pathlib import Path

import helics

Awaited = tuple[str, str, int, int]
"""A message, by its sender, kind, iteration and sweep."""


class ExternalAgent:
    def __init__(self, config_file: str) -> None:
        self.about = json.loads(Path(config_file).read_bytes())["voltfed"]
        (self.site,) = self.about["agents"]
        self.federate = helics.helicsCreateCombinationFederateFromConfig(config_file)
        self.endpoint = self.federate.get_endpoint_by_name(self.site["endpoint"])
        self.inputs = {
            read["quantity"]: helics.helicsFederateGetInputByTarget(self.federate, read["key"])
            for read in self.about["reads"]
        }
        self.setpoint = self.federate.get_publication_by_name(self.about["writes"][0]["key"])
        self.neighbours = {neighbour["bus"]: neighbour for neighbour in self.site["neighbours"]}
        self.now_us = 0
        self.upper_dual = self.lower_dual = 0.0

    def send(self, receiver: str, kind: str, value: float, iteration: int, sweep: int = 0) -> None:
        neighbour = self.neighbours[receiver]
        arrival_us = self.now_us + neighbour["delay_us"]
        message = {"version": 1, "sender": self.site["bus"], "receiver": receiver, "kind": kind}
        message |= {"iteration": iteration, "sweep": sweep, "values": [value]}
        message |= {"sent_us": self.now_us, "arrival_us": arrival_us}
        self.endpoint.send_data(json.dumps(message), neighbour["endpoint"], arrival_us / 1e6)

    def iterate(
        self, iteration: int, voltage: float, q: float, limit: float
    ) -> Generator[Awaited, float, None]:
        """One iteration, top to bottom. Each `yield` waits for a message and gives its value."""
        site, steps = self.site, self.about["parameters"]
        kept = 1 - steps["alpha"] * steps["r_dual"]
        self.upper_dual = max(kept * self.upper_dual + steps["alpha_dual"] * (voltage - site["v_max_pu"]), 0)
        self.lower_dual = max(kept * self.lower_dual + steps["alpha_dual"] * (site["v_min_pu"] - voltage), 0)
        parents = [bus for bus, neighbour in self.neighbours.items() if neighbour["is_parent"]]
        children = [bus for bus in self.neighbours if bus not in parents]

        for bus in self.neighbours:
            self.send(bus, "q", site["cost"] * q, iteration)
        scaled_cost = 0.0 if parents else site["cost"] * q / site["x_pu_per_kvar"]
        for bus, neighbour in self.neighbours.items():
            scaled_cost += (site["cost"] * q - (yield bus, "q", iteration, 0)) / neighbour["x_pu_per_kvar"]
        price = self.upper_dual - self.lower_dual + steps["r_primal"] * q
        target = q - steps["alpha"] * (price + scaled_cost)

        for sweep in range(steps["sweeps"]):
            xi, zeta = q - target, 0.0
            for bus in children:
                xi += yield bus, "up", iteration, sweep
            for bus in parents:
                self.send(bus, "up", xi, iteration, sweep)
                zeta = yield bus, "down", iteration, sweep
            zeta += site["x_pu_per_kvar"] * xi
            for bus in children:
                self.send(bus, "down", zeta, iteration, sweep)
            q = min(max(q - steps["alpha_inner"] * zeta, -limit), limit)
        self.setpoint.publish(float(q))

    def run(self) -> None:
        heard: dict[Awaited, float] = {}
        iteration, awaited = 0, None
        self.federate.enter_executing_mode()
        # A plain, interruptible request: a measurement or a message wakes us before the end.
        end_s = self.about["end_us"] / 1e6
        while (granted_s := self.federate.request_time(end_s)) < end_s:
            self.now_us = round(granted_s * 1e6)
            while self.endpoint.has_message():
                message = json.loads(self.endpoint.get_message().data)
                key = message["sender"], message["kind"], message["iteration"], message["sweep"]
                heard[key] = message["values"][0]
            is_new = self.inputs["voltage"].is_updated()
            measured = [self.inputs[name].double for name in ("voltage", "q", "q_limit")]
            if is_new and awaited is None:
                iteration += 1
                progress = self.iterate(iteration, *measured)
                awaited = next(progress, None)
            while awaited is not None and awaited in heard:
                try:
                    awaited = progress.send(heard.pop(awaited))
                except StopIteration:
                    awaited = None
        self.federate.disconnect()


if __name__ == "__main__":
    ExternalAgent(sys.argv[1]).run()
