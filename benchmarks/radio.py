"""Our radio beside ns-3's, for the same offered traffic: python -m benchmarks csma"""

import json
import subprocess
import sys
from argparse import Namespace
from pathlib import Path
from statistics import fmean

from voltfed.engine.case import Case
from voltfed.engine.closed_loop import ClosedLoop, LocalControl
from voltfed.engine.power_system import PowerSystem
from voltfed.federates.external import ns3_network
from voltfed.network.events import MESSAGE, Event, Timeline
from voltfed.network.link import UNDECIDED
from voltfed.network.wiring import Links
from voltfed.scenario.files import load_scenario

CONTROLLERS = ("async", "adaptive", "centralized")
# The agents' period and the links' delay, which set how often they send.
LOADS = {"light": ("2s", "1s"), "medium": ("500ms", "200ms"), "heavy": ("100ms", "50ms")}
_MOST_MESSAGES = 2000
_DRAIN_US = 60_000_000


def against_ns3s_radio():
    print("controller, load: messages per second; delivered and mean time, ours and then ns-3's")
    for kind in CONTROLLERS:
        for load in LOADS:
            per_s, *both = compare("default", kind, load)
            figures = "; ".join(f"{delivered:.1%}, {mean_ms:.1f} ms" for delivered, mean_ms in both)
            print(f"{kind}, {load}: {per_s:.0f}; {figures}", flush=True)


def compare(scenario, kind, load, overrides=None):
    """The messages per second, and for each radio the share that it delivers and their mean time in ms."""
    period, delay = LOADS[load]
    common = {"controller.kind": kind, "agents.period": period, "network.delay": delay}
    common |= {"agents.random_phase": True, "time.duration": "1min"} | (overrides or {})
    offered = _offered(Case(load_scenario(scenario, common)))
    case = Case(load_scenario(scenario, common | {"network.medium": "csma_250k"}))
    times_us = _ours(case, offered), _ns3s(case, offered)
    per_s = 1e6 * len(offered) / offered[-1][0]
    return per_s, *((len(each) / len(offered), fmean(each) / 1e3) for each in times_us)


def _offered(case):
    """The first messages on private links, as (time, sender, receiver, number of values)."""
    control, offered = LocalControl(case), []
    host, neighbours = control.agents.host, case.topology.neighbours

    def run(until_us):
        while host.timeline.next_us() < until_us:
            for event in host.timeline.advance().events():
                if event.category == MESSAGE:
                    sender = neighbours[event.node][event.sender]
                    offered.append((event.sent_us, sender, event.node, 1 + len(event.extra)))
                host.by_index[event.node].handle(event)

    control.run = run
    for _ in ClosedLoop(PowerSystem(case), control):
        if len(offered) >= _MOST_MESSAGES:
            break
    return sorted(offered)[:_MOST_MESSAGES]


def _ours(case, offered):
    """For each message that arrives, its time beyond the link's delay."""
    links, timeline, times_us = Links(case.wiring), Timeline(), []
    by_pair = {pair: links.between(pair) for pair in case.topology.slots}

    def send(rank, sent_us, sender, receiver, values):
        message = Event(MESSAGE, receiver, UNDECIDED, rank, sent_us, extra=(0.0,) * (values - 1))
        timeline.call_at(sent_us, sender, lambda: by_pair[sender, receiver].follow(message, timeline))

    for rank, message in enumerate(offered):
        send(rank, *message)
    while timeline.size:
        for event in timeline.advance().events():
            if event.category == MESSAGE:
                times_us.append(event.time_us - event.sent_us - case.scenario.network.delay_us)
            else:
                timeline.calls.pop(event.rank)()
    return times_us


def _ns3s(case, offered):
    """In a process of its own, since ns-3 has one simulator per process."""
    places_m = {station: [*at, 0, 0][:3] for station, at in case.wiring.radio_positions_m.items()}
    job = json.dumps([case.wiring.seed, places_m, offered])
    command, root = [sys.executable, "-m", "benchmarks.radio"], Path(__file__).parents[1]
    ended = subprocess.run(command, input=job, stdout=subprocess.PIPE, text=True, check=True, cwd=root)
    return json.loads(ended.stdout)


def _replay_in_ns3(seed, places_m, offered):
    source = Path(ns3_network.__file__).with_name("ns3_channel.cc")
    about = {"seed": seed, "endpoints": places_m, "positions_m": places_m}
    channel = ns3_network.Ns3Channel(about, Namespace(source=source, channel="radio", power_dbm=20.0))
    for sent_us, sender, receiver, values in offered:
        ends = {"sender": str(sender), "receiver": str(receiver)}
        channel.send(ends | {"sent_us": sent_us, "values": [0.0] * values})
    arrived = channel.run_until(offered[-1][0] + _DRAIN_US)
    channel.ns3.close_channel()
    return [arrival_us - message["sent_us"] for message, arrival_us in arrived]


if __name__ == "__main__":
    print(json.dumps(_replay_in_ns3(*json.load(sys.stdin))))
