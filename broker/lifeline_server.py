"""The broker's end of the lifelines."""

import selectors
import socket
import sys
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from voltfed.errors import InputError, VoltfedError
from voltfed.federation.clock import waking_s
from voltfed.federation.lifeline import BEAT_S, Note, NoteStream, error_in
from voltfed.federation.plan import LOGGER

_TIME_TO_SAVE_S = 3.0


@dataclass
class Member:
    name: str
    channel: NoteStream
    grants: int = 0
    waiting: bool = False
    done: bool = False
    crash: str | None = None
    """How its command crashed, until the watchdog has judged that."""
    heard_at_s: float = field(default_factory=waking_s)
    healthy_at_s: float = field(default_factory=waking_s)
    """When it was last seen to move, or to wait for others."""


class LifelineServer:
    def __init__(self, server: socket.socket, key: str, fingerprint: str) -> None:
        self.members: dict[str, Member] = {}
        self.recording = False
        """Whether the results folder is this run's."""
        self._server = server
        self._key = key
        self._fingerprint = fingerprint
        self._connections: dict[NoteStream, Member | None] = {}
        self._selector = selectors.DefaultSelector()
        self._selector.register(server, selectors.EVENT_READ)
        self._beat_due_s = 0.0

    def serve(self, expected: Collection[str]) -> None:
        """Handle what comes within one beat. Raise if a member reports an error, or dies."""
        for ready, _ in self._selector.select(BEAT_S):
            if isinstance(ready.fileobj, NoteStream):
                self._read(ready.fileobj, expected)
            else:
                self._accept()
        if waking_s() >= self._beat_due_s:
            self._beat_due_s = waking_s() + BEAT_S
            for member in self.members.values():
                member.channel.send({})

    def warn(self, warning: str) -> None:
        """`helics run` keeps our output in a log, so a warning also goes to its terminal, if it has one."""
        print(f"Warning: {warning}", flush=True)
        if not sys.stdout.isatty():
            with suppress(OSError), Path("/dev/tty").open("w") as terminal:
                print(f"Warning: {warning}", file=terminal)
        if LOGGER in self.members:
            self.members[LOGGER].channel.send({"warning": warning})

    def declare_whole(self) -> None:
        """Stay until each has heard it: closing a connection with unread beats would reset it."""
        for member in self.members.values():
            member.channel.send({"whole": True})
        self._wait_for_hang_up([member.channel for member in self.members.values()])

    def stop_logger(self, error: VoltfedError) -> None:
        """The logger saves first: a second after any program has failed, `helics run` kills the rest."""
        if logger := self.members.get(LOGGER):
            logger.channel.send_error(error)
            self._wait_for_hang_up([logger.channel])

    def stop_all(self, error: VoltfedError) -> None:
        while any(ready.fileobj is self._server for ready, _ in self._selector.select(0)):
            self._accept()
        for channel in self._connections:
            channel.send_error(error)

    def _wait_for_hang_up(self, channels: list[NoteStream]) -> None:
        deadline_s = waking_s() + _TIME_TO_SAVE_S
        while self._connections.keys() & channels and waking_s() < deadline_s:
            for ready, _ in self._selector.select(0.05):
                if not isinstance(ready.fileobj, NoteStream):
                    self._accept()
                elif (notes := ready.fileobj.receive()) is None:
                    self._drop(ready.fileobj)
                else:
                    self.recording |= any("recording" in note for note in notes)

    def _accept(self) -> None:
        channel = NoteStream(self._server.accept()[0])
        self._connections[channel] = None
        self._selector.register(channel, selectors.EVENT_READ)

    def _drop(self, channel: NoteStream) -> None:
        self._selector.unregister(channel)
        del self._connections[channel]
        channel.connection.close()

    def _read(self, channel: NoteStream, expected: Collection[str]) -> None:
        member, notes = self._connections[channel], channel.receive()
        if notes is None:
            self._drop(channel)
            if member and not member.done:
                raise VoltfedError(f"Federate {member.name!r} died: it was killed, or it crashed.")
        elif member:
            self.recording |= any("recording" in note for note in notes)
            for note in notes:
                self._note(member, note)
        elif notes:
            self._admit(channel, notes[0], expected)

    def _admit(self, channel: NoteStream, hello: Note, expected: Collection[str]) -> None:
        name = str(hello.get("name"))
        if hello.get("key") != self._key or name in self.members:
            port = self._server.getsockname()[1]
            channel.send_error(VoltfedError(f"Port {port} is in use by another federation."))
            self._drop(channel)
        elif name not in expected or hello.get("fingerprint") != self._fingerprint:
            raise InputError(
                f"Federate {name!r} has another scenario, data or voltfed version than the broker."
            )
        else:
            self._connections[channel] = self.members[name] = Member(name, channel)
            channel.send({})

    def _note(self, member: Member, note: Note) -> None:
        if "error" in note:
            raise error_in(note, f"Federate {member.name!r}: ")
        if "warning" in note:
            self.warn(str(note["warning"]))
        if member.done:
            return
        member.heard_at_s = waking_s()
        member.done, member.crash = "done" in note, note.get("crash")
        member.waiting = note.get("waiting", member.waiting)
        if "grants" in note and (note["waiting"] or note["grants"] != member.grants):
            member.grants, member.healthy_at_s = note["grants"], member.heard_at_s
