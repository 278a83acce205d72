"""The broker program: runs the HELICS broker for exactly this federation, and watches over its members."""

import signal
from argparse import Namespace

from voltfed.engine.case import Case
from voltfed.engine.fingerprint import fingerprint
from voltfed.errors import VoltfedError
from voltfed.federation.address import Address, listen
from voltfed.federation.arguments import as_voltfed_error, exit_cleanly, exit_with, parser
from voltfed.federation.lifeline import Launcher
from voltfed.federation.plan import Plan
from voltfed.federation.runner import check_study
from voltfed.scenario.loading import load_scenario

from .helics_broker import HelicsBroker
from .switchboard import Switchboard
from .watchdog import Watchdog


def interrupt(number: int, frame: object) -> None:
    raise VoltfedError(f"Interrupted by {signal.Signals(number).name}.")


def serve(arguments: Namespace) -> None:
    launcher, switchboard = Launcher(), None
    try:
        signal.signal(signal.SIGINT, interrupt)
        signal.signal(signal.SIGTERM, interrupt)
        scenario = load_scenario(arguments.scenario)
        address = Address(str(scenario.federation.address), arguments.port, arguments.key)
        switchboard = Switchboard(
            listen(address.host, address.lifeline_port), address.key, fingerprint(scenario)
        )
        plan = Plan(Case(scenario))
        check_study(plan, address, arguments.controllers)
        address.check_free(plan)
        for warning in plan.case.design.warnings:
            print(f"Warning: {warning}", flush=True)

        watchdog = Watchdog(plan, switchboard, HelicsBroker(plan, address))
        while not watchdog.all_finished():
            switchboard.serve(plan.names)
            launcher.check()
            watchdog.check()
        exit_cleanly()
    except Exception as caught:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        error = as_voltfed_error(caught)
        if switchboard:
            switchboard.stop_all(error)
        exit_with(error)


if __name__ == "__main__":
    command_line = parser(__doc__)
    command_line.add_argument("--controllers", required=True, type=int, help="how many the runner starts")
    serve(command_line.parse_args())
