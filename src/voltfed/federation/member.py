"""How a program takes part in a federation: from its command line to its exit."""

import signal
from argparse import Namespace
from collections.abc import Callable

from voltfed.engine.fingerprint import fingerprint
from voltfed.federation.address import Address
from voltfed.federation.arguments import as_voltfed_error, exit_with
from voltfed.federation.lifeline import Launcher, Lifeline
from voltfed.scenario.fields import US_PER_S
from voltfed.scenario.files import load_scenario
from voltfed.scenario.schema import Scenario


def take_part(name: str, arguments: Namespace, work: Callable[[Scenario, Address, Lifeline], None]) -> None:
    """Report to the broker, and do the work. Any failure goes to the broker, and ends the process."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    launcher, lifeline = Launcher(), None
    try:
        scenario = load_scenario(arguments.scenario)
        address = Address.of(scenario.federation, arguments.port, arguments.key)
        hello = {"name": name, "key": address.key, "fingerprint": fingerprint(scenario)}
        timeout_s = scenario.federation.join_timeout_us / US_PER_S
        lifeline = Lifeline(launcher, (address.host, address.lifeline_port), hello, timeout_s)
        work(scenario, address, lifeline)
    except Exception as error:
        (lifeline.fail if lifeline else exit_with)(as_voltfed_error(error))
