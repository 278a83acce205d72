"""Runs an external federate's command, reports how it ends, and makes sure that it does end."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from voltfed.errors import InputError, VoltfedError
from voltfed.federation.address import Address
from voltfed.federation.arguments import parser
from voltfed.federation.lifeline import Lifeline
from voltfed.federation.member import take_part
from voltfed.federation.runner import config_name
from voltfed.scenario.federation import External
from voltfed.scenario.schema import Scenario

_LONGEST_LAST_LINE = 400
# How a corrupted heap ends a program, and how a shell around it reports that.
_CRASHES = {
    code for number in (signal.SIGABRT, signal.SIGSEGV, signal.SIGBUS) for code in (-number, 128 + number)
}


def start(external: External) -> subprocess.Popen[bytes]:
    places = {
        "{config}": config_name(external.name),
        "{python}": sys.executable,
        "{folder}": str(external.folder),
    }
    command = list(external.command)
    for placeholder, text in places.items():
        command = [word.replace(placeholder, text) for word in command]
    # The helics_player and the like on PATH are Python wrappers. Use the programs that they wrap.
    helics = find_spec("helics")
    programs = [str(Path(helics.origin).parent / "install" / "bin")] if helics and helics.origin else []
    environment = os.environ | {"PATH": os.pathsep.join([*programs, *os.get_exec_path()])}
    try:
        return subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL, start_new_session=True)
    except OSError as error:
        raise InputError(f"cannot run {command[0]!r}: {error.strerror}.") from None


def _last_words(name: str) -> str:
    """A program that gives up most often says why in its last line."""
    with suppress(OSError, IndexError), Path(f"{name}.log").open("rb") as log:
        log.seek(max(log.seek(0, os.SEEK_END) - _LONGEST_LAST_LINE, 0))
        return f" It ends with {log.read().decode(errors='replace').strip().splitlines()[-1]!r}."
    return ""


def supervise(name: str, scenario: Scenario, address: Address, lifeline: Lifeline) -> None:
    external = next(external for external in scenario.federation.external if external.name == name)
    lifeline.waiting = True
    federate = start(external)
    # `helics run` ends us with SIGKILL. The reaper outlives that, sees its input close, and ends the group.
    reap = ["sh", "-c", 'read -r _; kill -s KILL -- "-$0" 2>/dev/null', str(federate.pid)]
    with subprocess.Popen(reap, stdin=subprocess.PIPE, start_new_session=True):
        code = federate.wait()
    ending = f"was killed by {signal.Signals(-code).name}" if code < 0 else f"ended with exit code {code}"
    cause = f"its command {ending}. See {external.name}.log."
    if code and code not in _CRASHES:
        raise VoltfedError(cause + _last_words(external.name))
    lifeline.finish(crash=cause if code else None)


if __name__ == "__main__":
    command_line = parser(__doc__)
    command_line.add_argument("--name", required=True, help="the external federate's name")
    arguments = command_line.parse_args()
    take_part(arguments.name, arguments, partial(supervise, arguments.name))
