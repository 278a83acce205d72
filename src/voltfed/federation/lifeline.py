"""A connection from each program to the broker, beside HELICS, for signs of life and causes of death.

HELICS alone cannot tell a dead federate from a slow one, and a program that waits for a time grant hears
nothing. The connection carries a JSON object per line:

    to the broker:    {"name", "key", "fingerprint"}, {"grants", "waiting"}..., then {"done"} or {"error"}
    from the broker:  {}..., and {"error", "exit_code"} if the run must stop
"""

import json
import os
import select
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

from voltfed.errors import InputError, VoltfedError
from voltfed.federation.arguments import exit_with

BEAT_S = 0.25
_LONGEST_LINE_BYTES = 65_536
_LONGEST_ERROR_CHARS = 4000

Note = dict[str, Any]


class Channel:
    """One end of a lifeline."""

    def __init__(self, connection: socket.socket) -> None:
        connection.settimeout(0)
        self.connection = connection
        self._unread = b""

    def fileno(self) -> int:
        return self.connection.fileno()

    def send(self, note: Note) -> None:
        """A lost connection shows when it is read."""
        with suppress(OSError):
            self.connection.sendall(json.dumps(note).encode() + b"\n")

    def send_error(self, error: VoltfedError) -> None:
        self.send({"error": str(error)[:_LONGEST_ERROR_CHARS], "exit_code": error.exit_code})

    def receive(self) -> list[Note] | None:
        """Call when readable. Return None if the other end is gone, or is no voltfed program."""
        try:
            data = self.connection.recv(_LONGEST_LINE_BYTES)
            *lines, self._unread = (self._unread + data).split(b"\n")
            notes = [json.loads(line) for line in lines]
        except (OSError, ValueError, RecursionError):
            return None
        sound = len(self._unread) < _LONGEST_LINE_BYTES and all(isinstance(note, dict) for note in notes)
        return notes if data and sound else None


def error_in(note: Note, prefix: str = "") -> VoltfedError:
    return (InputError if note.get("exit_code") == InputError.exit_code else VoltfedError)(
        f"{prefix}{note['error']}"
    )


class Launcher:
    """The process that started this one. `helics run` leaves its children running when it is terminated."""

    def __init__(self) -> None:
        self._pid = os.getppid()

    def check(self) -> None:
        if os.getppid() != self._pid:
            raise VoltfedError("Interrupted: the command that started the federation has ended.")


class Lifeline:
    """A program's end. A thread keeps it, and ends the process when the run must stop."""

    def __init__(self, launcher: Launcher, broker: tuple[str, int], hello: Note, timeout_s: float) -> None:
        self.grants = 0
        self.waiting = False
        """Whether the program is waiting for others, and so is not to blame if nothing moves."""
        self.timeout_s = timeout_s
        self.on_stop: Callable[[VoltfedError], None] = lambda error: None
        self._launcher = launcher
        self._ending = threading.Lock()
        self._finished = False
        self._channel = self._connect(broker)
        self._channel.send(hello)
        self._heard_s = time.monotonic()
        while not self._listen():
            pass
        self._keeper = threading.Thread(target=self._keep, daemon=True)
        self._keeper.start()

    def finish(self) -> None:
        """From here on, the broker's end is no failure."""
        self._finished = True
        self._channel.send({"done": True})

    def wait_for_the_others(self) -> None:
        self._keeper.join()

    def fail(self, error: VoltfedError) -> NoReturn:
        self._channel.send_error(error)
        self._stop(error)

    def _stop(self, error: VoltfedError) -> NoReturn:
        self._ending.acquire()
        try:
            self.on_stop(error)
        finally:
            exit_with(error)

    def _connect(self, broker: tuple[str, int]) -> Channel:
        deadline_s = time.monotonic() + self.timeout_s
        while True:
            self._launcher.check()
            try:
                return Channel(socket.create_connection(broker, timeout=1.0))
            except OSError as error:
                if time.monotonic() > deadline_s:
                    raise VoltfedError(
                        f"The broker never came up at {broker[0]}:{broker[1]}: {error}"
                    ) from None
                time.sleep(0.05)

    def _listen(self) -> bool:
        """Wait one beat for the broker, and return whether it spoke."""
        self._launcher.check()
        if not select.select([self._channel], [], [], BEAT_S)[0]:
            if time.monotonic() - self._heard_s > self.timeout_s:
                raise VoltfedError(f"The broker is frozen: no sign of life for {self.timeout_s:g} s.")
            return False
        notes = self._channel.receive()
        if notes is None:
            raise VoltfedError("The broker died.")
        for note in notes:
            if "error" in note:
                raise error_in(note)
        self._heard_s = time.monotonic()
        return True

    def _keep(self) -> None:
        try:
            while True:
                self._listen()
                self._channel.send({"grants": self.grants, "waiting": self.waiting})
        except VoltfedError as error:
            if not self._finished:
                self._stop(error)
