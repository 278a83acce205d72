"""What every built-in federate does: read the scenario, report to the broker, join, step and leave."""

import json
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import helics

from voltfed.engine.case import Case
from voltfed.errors import VoltfedError
from voltfed.federation.address import Address
from voltfed.federation.arguments import exit_cleanly
from voltfed.federation.contract import Contract
from voltfed.federation.lifeline import Lifeline
from voltfed.federation.member import take_part
from voltfed.federation.plan import Plan
from voltfed.scenario.fields import US_PER_S
from voltfed.scenario.schema import Scenario

Handle = Any
"""A HELICS federate, publication, input or endpoint. The library has no type annotations."""


class Received(NamedTuple):
    source: str
    data: bytes


def seconds(time_us: int, offset_ns: int = 0) -> float:
    return (time_us * 1000 + offset_ns) / 1e9


class Session:
    def __init__(self, name: str, plan: Plan, address: Address, lifeline: Lifeline) -> None:
        self.name = name
        self.plan = plan
        self.case = plan.case
        self.contract = Contract(plan)
        self.lifeline = lifeline
        self.end_us = self.case.steps * self.case.step_us
        # A grant that hangs on our leaving may never come, so we outstay an external federate's last step.
        self.closing_us = self.end_us + bool(plan.externals) * (self.case.step_us + 1)
        self._config = address.federate_config(plan, name)
        # Errors reach us as exceptions. The core's own log would only tell of connections closing at the end.
        self._config["core_init_string"] += " --loglevel=no_print"
        # In a cycle of federates, interruptible requests are ten times slower.
        self._config |= {"core_name": f"{name}.core", "uninterruptible": True, "log_level": "error"}
        self._federates: list[Handle] = []
        self.federate = self.add_federate(name)

    def add_federate(self, name: str) -> Handle:
        """Join with one more federate, on this program's core."""
        with self.waiting():
            config = json.dumps(self._config | {"name": name})
            self._federates.append(helics.helicsCreateCombinationFederateFromConfig(config))
        return self._federates[-1]

    @contextmanager
    def waiting(self) -> Iterator[None]:
        self.lifeline.waiting = True
        yield
        self.lifeline.waiting = False

    def publication(self, key: str, kind: str = "bytes", unit: str = "") -> Handle:
        return helics.helicsFederateRegisterGlobalTypePublication(self.federate, key, kind, unit)

    def subscription(self, key: str, unit: str = "", required: bool = True) -> Handle:
        handle = helics.helicsFederateRegisterSubscription(self.federate, key, unit)
        option = "REQUIRED" if required else "OPTIONAL"
        helics.helicsInputSetOption(handle, helics.HelicsHandleOption[f"CONNECTION_{option}"], 1)
        return handle

    def start(self) -> None:
        with self.waiting():
            for federate in self._federates:
                helics.helicsFederateEnterExecutingModeAsync(federate)
            for federate in self._federates:
                helics.helicsFederateEnterExecutingModeComplete(federate)

    def advance(self, time_us: int, offset_ns: int = 0, federate: Handle = None) -> None:
        wanted_s = seconds(time_us, offset_ns)
        self.lifeline.waiting = True
        self._note_grant(helics.helicsFederateRequestTime(federate or self.federate, wanted_s), wanted_s)

    @contextmanager
    def advancing(self, time_us: int, offset_ns: int, federate: Handle) -> Iterator[None]:
        """Advance one federate while the block advances another, since each may hold the other up."""
        wanted_s = seconds(time_us, offset_ns)
        helics.helicsFederateRequestTimeAsync(federate, wanted_s)
        yield
        self.lifeline.waiting = True
        self._note_grant(helics.helicsFederateRequestTimeComplete(federate), wanted_s)

    def _note_grant(self, granted_s: float, wanted_s: float) -> None:
        self.lifeline.waiting = False
        self.lifeline.grants += 1
        self.lifeline.timeout_s = self.plan.settings.timeout_us / US_PER_S
        if abs(granted_s - wanted_s) > 2e-8:
            raise VoltfedError(f"HELICS granted {granted_s} s in place of {wanted_s} s.")

    def leave(self) -> None:
        """Say that the work is done. What the program does after this is not watched.

        On a busy machine, HELICS 3.6 can corrupt its heap while it closes a TCP core. So we disconnect only
        for external federates, which may be waiting for that. Ours are released by a last request.
        """
        with self.waiting():
            for federate in reversed(self._federates):
                if self.plan.externals:
                    helics.helicsFederateDisconnect(federate)
                else:
                    helics.helicsFederateRequestTimeAsync(federate, seconds(self.closing_us + 1))
        self.lifeline.finish()
        if not self.plan.externals:
            self.lifeline.wait_for_the_others()


def receive_all(endpoint: Handle) -> Iterator[Received]:
    while helics.helicsEndpointHasMessage(endpoint):
        message = helics.helicsEndpointGetMessage(endpoint)
        # helicsMessageGetBytes would parse, and keep, a new C type for every length.
        data = helics.ffi.buffer(
            helics.helicsMessageGetBytesPointer(message), helics.helicsMessageGetByteCount(message)
        )[:]
        yield Received(helics.helicsMessageGetSource(message), data)


def run_federate(name: str, arguments: Namespace, work: Callable[[Session], None]) -> None:
    """Run `work`, which registers, starts, steps and leaves, and then end the process."""

    def join(scenario: Scenario, address: Address, lifeline: Lifeline) -> None:
        session = Session(name, Plan(Case(scenario)), address, lifeline)
        work(session)
        exit_cleanly()

    take_part(name, arguments, join)
