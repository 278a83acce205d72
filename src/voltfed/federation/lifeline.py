"""A connection from each program to the broker, beside HELICS, for signs of life and causes of death.

HELICS alone cannot tell a dead federate from a slow one, and a program that waits for a time grant hears
nothing. The connection carries a JSON object per line:

    to the broker:    {"name", "key", "fingerprint"}; then {"grants", "waiting"}, {"warning"} and, from the
                      logger, {"recording"}; last {"done", "crash"} or {"error", "exit_code"}
    from the broker:  {} and, to the logger, {"warning"}; last {"whole"} or {"error", "exit_code"}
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
from voltfed.federation.clock import waking_s

BEAT_S = 0.25
_LONGEST_LINE_BYTES = 65_536
_LONGEST_ERROR_CHARS = 4000
_MOST_WARNINGS = 20
_TIME_FOR_A_VERDICT_S = 8.0

Note = dict[str, Any]


class NoteStream:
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
        self.on_warning: Callable[[str], None] = lambda warning: None
        self._launcher = launcher
        self._warnings: set[str] = set()
        self._failure: VoltfedError | None = None
        self._ending = threading.Lock()
        self._whole = False
        self._channel = self._connect(broker)
        self._channel.send(hello)
        self._heard_s = waking_s()
        while not self._listen():
            pass
        self._keeper = threading.Thread(target=self._keep, daemon=True)
        self._keeper.start()

    def tell_recording(self) -> None:
        self._channel.send({"recording": True})

    def warn(self, warning: str) -> None:
        """Have the console, `run.json` and the report say this, once."""
        if warning not in self._warnings and len(self._warnings) <= _MOST_WARNINGS:
            self._warnings.add(warning)
            text = warning if len(self._warnings) <= _MOST_WARNINGS else "Further warnings are left out."
            self._channel.send({"warning": text[:_LONGEST_ERROR_CHARS]})

    def finish(self, crash: str | None = None) -> None:
        """Say that the work is done. Return only if the whole federation ends well."""
        self._channel.send({"grants": self.grants, "waiting": True, "done": True, "crash": crash})
        self._keeper.join()
        self._channel.connection.close()

    def fail(self, error: VoltfedError) -> NoReturn:
        """End with the broker's verdict, which may know better who is to blame."""
        self._failure = error
        self._channel.send_error(error)
        self._keeper.join(_TIME_FOR_A_VERDICT_S)
        self._stop(error)

    def _stop(self, error: VoltfedError) -> NoReturn:
        self._ending.acquire()
        try:
            self.on_stop(error)
        finally:
            exit_with(error)

    def _connect(self, broker: tuple[str, int]) -> NoteStream:
        deadline_s = waking_s() + self.timeout_s
        while True:
            self._launcher.check()
            try:
                return NoteStream(socket.create_connection(broker, timeout=1.0))
            except OSError as error:
                if waking_s() > deadline_s:
                    raise VoltfedError(
                        f"The broker never came up at {broker[0]}:{broker[1]}: {error}"
                    ) from None
                time.sleep(0.05)

    def _listen(self) -> bool:
        """Wait one beat for the broker, and return whether it spoke."""
        self._launcher.check()
        if not select.select([self._channel], [], [], BEAT_S)[0]:
            if waking_s() - self._heard_s > self.timeout_s:
                raise VoltfedError(f"The broker is frozen: no sign of life for {self.timeout_s:g} s.")
            return False
        notes = self._channel.receive()
        if notes is None:
            raise self._failure or VoltfedError("The broker died.")
        for note in notes:
            if "error" in note:
                raise error_in(note)
            if "warning" in note:
                self.on_warning(note["warning"])
            self._whole |= "whole" in note
        self._heard_s = waking_s()
        return True

    def _keep(self) -> None:
        try:
            while not self._whole:
                self._channel.send({"grants": self.grants, "waiting": self.waiting})
                self._listen()
        except VoltfedError as error:
            self._stop(error)
