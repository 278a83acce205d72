"""The broker program: runs the HELICS broker for exactly this federation, and watches over its members.

With `federation.broker`, the HELICS broker is the user's, and this program only watches.
"""

import signal
from argparse import Namespace
from pathlib import Path

from voltfed.engine.case import Case
from voltfed.engine.fingerprint import fingerprint
from voltfed.errors import VoltfedError, listing
from voltfed.federation import status_file
from voltfed.federation.address import Address
from voltfed.federation.arguments import as_voltfed_error, exit_cleanly, exit_with, parser
from voltfed.federation.clock import waking_s
from voltfed.federation.lifeline import Launcher
from voltfed.federation.outcome import record_failure
from voltfed.federation.plan import Plan
from voltfed.federation.ports import listen
from voltfed.federation.runner import check_study
from voltfed.scenario.files import load_scenario

from .helics_broker import HelicsBroker
from .lifeline_server import LifelineServer
from .watchdog import Watchdog

_STATUS_EVERY_S = 1.0


class SignalError(VoltfedError):
    """Ctrl-C, or an order to terminate."""


def interrupt(number: int, frame: object) -> None:
    raise SignalError(f"Interrupted by {signal.Signals(number).name}.")


def on_interruption(handler: signal.Handlers | None = None) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handler or interrupt)


def watch(watchdog: Watchdog, launcher: Launcher, out: Path | None) -> None:
    """Return when the results are whole."""
    post_due_s = 0.0
    try:
        while not watchdog.all_finished():
            watchdog.lifelines.serve(watchdog.plan.names)
            launcher.check()
            watchdog.check()
            if out and waking_s() >= post_due_s:
                status_file.post(out, watchdog.status())
                post_due_s = waking_s() + _STATUS_EVERY_S
    except SignalError:
        if not watchdog.run_is_over:
            raise
        watchdog.lifelines.warn("The federation was interrupted after its last step. Its results are whole.")


def serve(arguments: Namespace) -> None:
    launcher, lifelines, broker, watchdog = Launcher(), None, None, None
    try:
        on_interruption()
        scenario = load_scenario(arguments.scenario)
        address = Address.of(scenario.federation, arguments.port, arguments.key)
        lifelines = LifelineServer(
            listen(address.host, address.lifeline_port), address.key, fingerprint(scenario)
        )
        plan = Plan(Case(scenario))
        check_study(plan, address, arguments.controllers)
        address.check_free(plan)
        # A log that has begun has room in its last block to name a disk that fills up later.
        print(f"Watching {listing(plan.names)}.", flush=True)
        for warning in plan.case.design.warnings:
            print(f"Warning: {warning}", flush=True)

        broker = None if plan.settings.broker else HelicsBroker(plan, address)
        watchdog = Watchdog(plan, lifelines, broker)
        watch(watchdog, launcher, arguments.out)
        on_interruption(signal.SIG_IGN)
        if arguments.out:
            status_file.withdraw(arguments.out)
        lifelines.declare_whole()
        exit_cleanly()
    except Exception as caught:
        on_interruption(signal.SIG_IGN)
        # Whoever tells us first of an error in HELICS is seldom the one who raised it.
        error = (broker and broker.fault()) or as_voltfed_error(caught)
        if lifelines:
            lifelines.stop_logger(error)
        if arguments.out:
            record_failure(arguments.out, str(error), began=bool(lifelines and lifelines.recording))
        if watchdog and arguments.out:
            status_file.withdraw(arguments.out)
        if lifelines:
            lifelines.stop_all(error)
        exit_with(error)


if __name__ == "__main__":
    command_line = parser(__doc__)
    command_line.add_argument("--controllers", required=True, type=int, help="how many the runner starts")
    command_line.add_argument("--out", type=Path, help="the results folder, if it is on this machine")
    serve(command_line.parse_args())
