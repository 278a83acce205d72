"""The clock of the time-outs, which stands still while this process does.

After Ctrl-Z, or a stall of the whole machine, the others have had no time to answer either.
"""

import threading
import time

# Whoever keeps a time-out reads the clock several times a second.
_LONGEST_GAP_S = 1.0


class _WakingClock:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._read_at_s = time.monotonic()
        self._waking_s = 0.0

    def __call__(self) -> float:
        with self._lock:
            before_s, self._read_at_s = self._read_at_s, time.monotonic()
            self._waking_s += min(self._read_at_s - before_s, _LONGEST_GAP_S)
            return self._waking_s


waking_s = _WakingClock()
