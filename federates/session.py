"""What every built-in federate does: read the scenario, report to the broker, join, step and leave."""

import json
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from threading import Thread
from typing import Any, NamedTuple

import helics

from voltfed.engine.case import Case
from voltfed.errors import InputError, VoltfedError
from voltfed.federation.address import Address
from voltfed.federation.arguments import exit_cleanly
from voltfed.federation.contract import AFTER_STEP_NS, Contract
from voltfed.federation.lifeline import Lifeline
from voltfed.federation.member import take_part
from voltfed.federation.plan import Plan
from voltfed.scenario.fields import US_PER_S
from voltfed.scenario.schema import Scenario

from .closing import close_core, release_others

Handle = Any
"""A HELICS federate, publication, input or endpoint. The library has no type annotations."""


class Received(NamedTuple):
    source: str
    data: bytes
    time_us: int
    """When HELICS delivered it, after any filter."""


def seconds(time_us: int, offset_ns: int = 0) -> float:
    return (time_us * 1000 + offset_ns) / 1e9


def whole_us(time_s: float) -> int:
    """The microsecond of a HELICS time. Half past, when hosts take their grants, counts as the next."""
    return (round(time_s * 1e9) + AFTER_STEP_NS) // 1000


class Session:
    def __init__(self, name: str, plan: Plan, address: Address, lifeline: Lifeline) -> None:
        self.name = name
        self.plan = plan
        self.case = plan.case
        self.contract = Contract(plan)
        self.lifeline = lifeline
        # A grant that hangs on our leaving may never come, so we outstay an external federate's last step.
        self.closing_us = self.case.end_us + bool(plan.externals) * (self.case.step_us + 1)
        self._config = address.federate_config(plan, name)
        # Errors reach us as exceptions. The core's own log would only tell of connections closing at the end.
        self._config["core_init_string"] += " --loglevel=no_print"
        # In a cycle of federates, interruptible requests are ten times slower.
        self._config |= {"core_name": f"{name}.core", "uninterruptible": True, "log_level": "error"}
        self._federates: list[Handle] = []
        self._leaving: list[Thread] = []
        self.federate = self.add_federate(name)
        if plan.settings.broker:
            self._refuse_central_time()

    def _refuse_central_time(self) -> None:
        """Only a broker that keeps all time itself depends on a federate that has registered nothing."""
        own_id = self.query(self.name, "current_state").get("attributes", {}).get("id")
        if own_id in self.query("root", "dependencies").get("dependencies", ()):
            raise InputError(
                f"The broker at {self.plan.settings.broker} was started with --globaltime or --asynctime, "
                "under which voltfed's federates cannot keep in step. Start it without that flag."
            )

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

    def subscription(self, key: str, unit: str = "") -> Handle:
        handle = helics.helicsFederateRegisterSubscription(self.federate, key, unit)
        helics.helicsInputSetOption(handle, helics.HelicsHandleOption.CONNECTION_REQUIRED, 1)
        return handle

    def query(self, target: str, question: str) -> dict[str, Any]:
        """Ask in order with all that was sent before. A federation that is ending gives no answer."""
        query = helics.helicsCreateQuery(target, question)
        helics.helicsQuerySetOrdering(query, helics.HELICS_SEQUENCING_MODE_ORDERED)
        with self.waiting():
            answer = helics.helicsQueryExecute(query, self.federate)
        helics.helicsQueryFree(query)
        return answer if isinstance(answer, dict) else {}

    def follow_logs(self, federates: Iterable[str], hear: Callable[[str, str], None]) -> None:
        """Have HELICS pass on these federates' warnings, each with the name of its federate."""

        def log(level: int, source: Any, message: Any, _: Any) -> None:
            origin, line = (helics.ffi.string(part).decode(errors="replace") for part in (source, message))
            hear(origin.partition(" (")[0], line)

        self._log = helics.ffi.callback("void(int, const char*, const char*, void*)", log)
        helics.helicsFederateSetLoggingCallback(self.federate, self._log, helics.ffi.NULL)
        for name in federates:
            helics.helicsFederateSendCommand(self.federate, name, "remotelog warning")

    def wait_for_registrations(self) -> None:
        """Return when all others ask to initialize. They wait on, and we may still register."""
        with self.waiting():
            helics.helicsFederateEnterInitializingModeIterative(self.federate)

    def initialize(self) -> None:
        with self.waiting():
            helics.helicsFederateEnterInitializingMode(self.federate)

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

    def sleep(self, until_us: int, federate: Handle) -> int:
        """Advance to just before a time, unless woken. Return the time before which all messages are in."""
        self.lifeline.waiting = True
        granted_s = helics.helicsFederateRequestTime(federate, seconds(until_us - 1, AFTER_STEP_NS))
        self._note_grant(granted_s, min(granted_s, seconds(until_us - 1, AFTER_STEP_NS)))
        return whole_us(granted_s)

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

    def finish(self) -> None:
        """Release the others, and return once all have ended well. What follows is not watched."""
        self.lifeline.waiting = True
        self._leaving = [release_others(federate) for federate in self._federates]
        self.lifeline.finish()

    def exit(self) -> None:
        if self.plan.settings.broker:
            close_core(self.federate, self._leaving)
        exit_cleanly()


def receive_all(endpoint: Handle) -> Iterator[Received]:
    while helics.helicsEndpointHasMessage(endpoint):
        message = helics.helicsEndpointGetMessage(endpoint)
        # helicsMessageGetBytes would parse, and keep, a new C type for every length.
        data = helics.ffi.buffer(
            helics.helicsMessageGetBytesPointer(message), helics.helicsMessageGetByteCount(message)
        )[:]
        yield Received(
            helics.helicsMessageGetSource(message), data, whole_us(helics.helicsMessageGetTime(message))
        )


def run_federate(name: str, arguments: Namespace, work: Callable[[Session], None]) -> None:
    """Run `work`, which registers, starts, steps and finishes, and then end the process."""

    def join(scenario: Scenario, address: Address, lifeline: Lifeline) -> None:
        session = Session(name, Plan(Case(scenario)), address, lifeline)
        try:
            work(session)
        except helics.HelicsException as error:
            if not scenario.federation.broker:
                raise
            raise VoltfedError(f"was stopped by a peer or by the broker, with: {error}") from error
        session.exit()

    take_part(name, arguments, join)
