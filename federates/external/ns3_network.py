"""An external network: ns-3 carries every message, on one shared wire or by 802.15.4 radio.

A message takes the scenario's network.delay, plus its time in ns-3.
"""

import argparse
import hashlib
import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
from ctypes import CDLL, CFUNCTYPE, c_double, c_int64, c_uint64
from pathlib import Path
from typing import Any

import helics
from platformdirs import user_cache_path

INSTALL = "sudo apt-get install g++ libns3-dev"
MODULES = ("core", "network", "csma", "lr-wpan", "mobility", "spectrum")
HEADER_BYTES, VALUE_BYTES = 24, 8
LARGEST_RADIO_PAYLOAD_BYTES = 116
SIGNAL_M_PER_NS = 0.2
DRAIN_US = 600_000_000


def installed() -> tuple[Path, Path]:
    """ns-3's prefix and core library. Debian calls it libns3-core, and ns-3 itself libns3.44-core."""
    named = os.environ.get("NS3_PREFIX")
    for prefix in map(Path, [named] if named else ["/usr/local", "/usr"]):
        for folder in ("lib", "lib64", "lib/*-linux-*"):
            if cores := sorted(prefix.absolute().glob(f"{folder}/libns3*-core*.so")):
                return prefix, cores[-1]
    sys.exit(f"There is no ns-3 in {named or '/usr'}. Set NS3_PREFIX, or install it with: {INSTALL}")


def built(source: Path) -> Path:
    """Compile on first use, and again when the source or ns-3 has changed."""
    compiler = os.environ.get("CXX", "g++")
    if not shutil.which(compiler):
        sys.exit(f"The compiler {compiler} is missing. Install it with: {INSTALL}")
    prefix, core = installed()
    digest = hashlib.sha256(source.read_bytes() + bytes(core.resolve())).hexdigest()[:16]
    cache = Path(os.environ.get("VOLTFED_CACHE") or user_cache_path("voltfed")).expanduser()
    library = cache / f"ns3-{digest}.so"
    if not library.exists():
        cache.mkdir(parents=True, exist_ok=True)
        modules = [core.with_name(core.name.replace("core", module)) for module in MODULES]
        with tempfile.TemporaryDirectory(dir=cache) as folder:
            fresh = Path(folder, library.name)
            # Newer releases need C++20, which forbids how older ones declare this constructor.
            is_old = "Singleton<T>(const" in (prefix / "include/ns3/singleton.h").read_text("utf-8")
            standard = "-std=c++17" if is_old else "-std=c++20"
            flags = [standard, "-shared", "-fPIC", f"-I{prefix}/include", f"-Wl,-rpath,{core.parent}"]
            if subprocess.run([compiler, *flags, source, *modules, "-o", fresh]).returncode:
                sys.exit(f"{source} did not compile with {core}. It is tested with ns-3.37 and ns-3.44.")
            fresh.replace(library)
    return library


class Ns3Channel:
    def __init__(self, about: dict[str, Any], options: argparse.Namespace) -> None:
        self.ns3 = CDLL(str(built(options.source)))
        self.station = {name: index for index, name in enumerate(about["endpoints"])}
        self.largest_bytes = LARGEST_RADIO_PAYLOAD_BYTES if options.channel == "radio" else 1500
        self.now_us = 0
        self.sent = 0
        self.under_way: dict[int, dict[str, Any]] = {}
        self.arrived: list[tuple[dict[str, Any], int]] = []
        self._on_arrival = CFUNCTYPE(None, c_uint64, c_int64)(self._arrive)
        common = c_uint64(about["seed"]), len(self.station), self._on_arrival
        places_m = [about["positions_m"][name] for name in self.station] if about.get("positions_m") else []
        if options.channel == "wire":
            span_m = math.hypot(*(max(axis) - min(axis) for axis in zip(*places_m, strict=True)))
            self.ns3.open_wire(*common, c_uint64(options.bit_rate), c_int64(round(span_m / SIGNAL_M_PER_NS)))
        elif places_m:
            flat = [number for place in places_m for number in place]
            self.ns3.open_radio(*common, (c_double * len(flat))(*flat), c_double(options.power_dbm))
        else:
            sys.exit("A radio needs positions: give this federate coordinates = 'metres' or 'degrees'.")

    def send(self, message: dict[str, Any]) -> None:
        size = HEADER_BYTES + VALUE_BYTES * len(message["values"])
        if size > self.largest_bytes:
            sys.exit(f"{message['sender']!r} sent {size} bytes, and a frame holds {self.largest_bytes}.")
        frame, self.sent = self.sent, self.sent + 1
        self.under_way[frame] = message
        ends = self.station[message["sender"]], self.station[message["receiver"]]
        # An external agent may send behind the clock of ns-3, which cannot go back.
        self.ns3.send_frame(
            c_uint64(frame), *ends, size, c_int64(max(message["sent_us"], self.now_us) * 1000)
        )

    def run_until(self, time_us: int) -> list[tuple[dict[str, Any], int]]:
        """Return the messages that have arrived meanwhile, each with its time."""
        self.ns3.run_until(c_int64(time_us * 1000))
        arrived, self.arrived, self.now_us = self.arrived, [], time_us
        return arrived

    def _arrive(self, frame: int, time_ns: int) -> None:
        # A radio repeats a frame whose acknowledgement was lost.
        if message := self.under_way.pop(frame, None):
            self.arrived.append((message, math.ceil(time_ns / 1000)))


def main(options: argparse.Namespace) -> None:
    about = json.loads(options.config.read_bytes())["voltfed"]
    channel = Ns3Channel(about, options)
    federate = helics.helicsCreateCombinationFederateFromConfig(str(options.config))
    federate.flag[helics.HELICS_FLAG_UNINTERRUPTIBLE] = True
    endpoint = federate.get_endpoint_by_index(0)
    federate.enter_executing_mode()

    # By the end of each such window, all that was sent within it has come, and none of that is due yet.
    delay_us, step_us = about["least_delay_us"], about["step_us"]
    for start_us in range(0, about["end_us"], step_us):
        for time_us in (*range(start_us + delay_us, start_us + step_us, delay_us), start_us + step_us):
            federate.request_time(time_us / 1e6)
            sent = [json.loads(endpoint.get_message().data) for _ in range(endpoint.n_pending_messages)]
            # The order in which different federates' messages come may vary.
            for message in sorted(sent, key=lambda message: (message["sent_us"], message["sender"])):
                channel.send(message)
            for message, arrival_us in channel.run_until(time_us):
                message["arrival_us"] = arrival_us + delay_us
                destination = about["endpoints"][message["receiver"]]
                endpoint.send_data(json.dumps(message), destination, message["arrival_us"] / 1e6)
    federate.disconnect()
    # voltfed counts as lost what is still under way at the end. This tally lets the channel drain first.
    channel.run_until(about["end_us"] + DRAIN_US)
    print(f"{channel.sent} sent, {channel.sent - len(channel.under_way)} delivered")
    channel.ns3.close_channel()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", type=Path)
    parser.add_argument("source", type=Path, help="ns3_channel.cc")
    parser.add_argument("--channel", choices=("wire", "radio"), default="radio")
    parser.add_argument("--bit-rate", type=int, default=250_000, help="of the wire, in bit/s")
    parser.add_argument("--power-dbm", type=float, default=20.0, help="of each radio")
    arguments = parser.parse_args()
    if arguments.bit_rate <= 0 or not math.isfinite(arguments.power_dbm):
        parser.error("--bit-rate must be positive, and --power-dbm finite")
    main(arguments)
