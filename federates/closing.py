"""Leaving a broker that is not ours, and so waits to be told."""

import ctypes
import signal
import threading
import time
from typing import Any

import helics

_TIME_FOR_THE_LAST_GRANT_S = 1.0
_TIME_TO_CLOSE_S = 5.0


def close_core(federates: list[Any]) -> None:
    """Call when the results are whole, with nothing left to do but exit.

    HELICS 3.6 can corrupt its heap while it closes a TCP core. From here on, a thread that crashes is
    parked, after the C library has said why in the log, and the caller goes on.
    """
    libc = ctypes.CDLL(None)
    for crash in (signal.SIGABRT, signal.SIGSEGV, signal.SIGBUS):
        libc.signal(int(crash), libc.pause)
    closer = threading.Thread(target=_close, args=(federates,), daemon=True)
    closer.start()
    closer.join(_TIME_FOR_THE_LAST_GRANT_S + _TIME_TO_CLOSE_S)


def _close(federates: list[Any]) -> None:
    # The end of time is granted to all at once, unless other federates have more to do.
    deadline_s = time.monotonic() + _TIME_FOR_THE_LAST_GRANT_S
    while time.monotonic() < deadline_s and not all(
        map(helics.helicsFederateIsAsyncOperationCompleted, federates)
    ):
        time.sleep(0.02)
    helics.helicsCoreDisconnect(helics.helicsFederateGetCore(federates[0]))
