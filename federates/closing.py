"""How a built-in federate leaves, around three faults of HELICS 3.6.

1. HELICS can corrupt its heap while it closes a TCP core. So a federate asks for the end of time in place
   of disconnecting, and its process then exits. A user's own broker waits to be told, so there we do close
   the core, last of all, and contain the crash.
2. A federate that asks for the end of time reports the next event of those that it listens to as its own.
   If its request is uninterruptible, a federate that has such an event waits for it to go first, for ever.
3. Several interruptible federates in a cycle can stall while any of them has an event.
"""

import ctypes
import signal
import threading
import time
from contextlib import suppress
from typing import Any

import helics

_AFTER_EVERY_EVENT_S = 1e9
_TIME_FOR_THE_LAST_GRANT_S = 1.0
_TIME_TO_CLOSE_S = 5.0


def release_others(federate: Any) -> threading.Thread:
    """Stop holding up any federate. The thread ends when all of them have reached the end of time."""
    thread = threading.Thread(target=_run_out, args=(federate,), daemon=True)
    thread.start()
    return thread


def _run_out(federate: Any) -> None:
    # If the federation fails meanwhile, the lifeline brings the cause.
    with suppress(helics.HelicsException):
        granted_s = helics.helicsFederateRequestTime(federate, _AFTER_EVERY_EVENT_S)
        helics.helicsFederateSetFlagOption(federate, helics.HELICS_FLAG_UNINTERRUPTIBLE, False)
        while granted_s < 2 * _AFTER_EVERY_EVENT_S:
            granted_s = helics.helicsFederateRequestTime(federate, helics.HELICS_TIME_MAXTIME)


def close_core(federate: Any, leaving: list[threading.Thread]) -> None:
    """Call when the results are whole, with nothing left to do but exit."""
    # The end of time is granted to all at once, unless other federates have more to do.
    deadline_s = time.monotonic() + _TIME_FOR_THE_LAST_GRANT_S
    for thread in leaving:
        thread.join(max(deadline_s - time.monotonic(), 0))
    _park_threads_that_crash()
    core = helics.helicsFederateGetCore(federate)
    closer = threading.Thread(target=helics.helicsCoreDisconnect, args=(core,), daemon=True)
    closer.start()
    closer.join(_TIME_TO_CLOSE_S)


def _park_threads_that_crash() -> None:
    """Otherwise `helics run` would take the crash for a failed run, and kill the user's other federates.

    The handler must be C, since Python runs its own only after the crashing instruction, which never ends.
    """
    libc = ctypes.CDLL(None)
    for crash in (signal.SIGABRT, signal.SIGSEGV, signal.SIGBUS):
        libc.signal(int(crash), libc.pause)
