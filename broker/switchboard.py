"""The broker's end of the lifelines."""

import selectors
import socket
import time
from collections.abc import Collection
from dataclasses import dataclass, field

from voltfed.errors import InputError, VoltfedError
from voltfed.federation.lifeline import BEAT_S, Channel, Note, error_in
from voltfed.federation.plan import LOGGER

# Less than the second that `helics run` leaves the broker after another process has failed.
_TIME_TO_SAVE_S = 0.6


@dataclass
class Member:
    name: str
    channel: Channel
    grants: int = 0
    done: bool = False
    heard_at_s: float = field(default_factory=time.monotonic)
    sound_at_s: float = field(default_factory=time.monotonic)
    """When it was last seen to move, or to wait for others."""


class Switchboard:
    def __init__(self, server: socket.socket, key: str, fingerprint: str) -> None:
        self.members: dict[str, Member] = {}
        self._server = server
        self._key = key
        self._fingerprint = fingerprint
        self._callers: dict[Channel, Member | None] = {}
        self._selector = selectors.DefaultSelector()
        self._selector.register(server, selectors.EVENT_READ)
        self._beat_due_s = 0.0

    def serve(self, expected: Collection[str]) -> None:
        """Handle what comes within one beat. Raise if a member reports an error, or dies."""
        for ready, _ in self._selector.select(BEAT_S):
            if isinstance(ready.fileobj, Channel):
                self._read(ready.fileobj, expected)
            else:
                self._accept()
        if time.monotonic() >= self._beat_due_s:
            self._beat_due_s = time.monotonic() + BEAT_S
            for member in self.members.values():
                member.channel.send({})

    def stop_all(self, error: VoltfedError) -> None:
        """Tell every program why the run ends, and give the logger a moment to save what it has."""
        while any(ready.fileobj is self._server for ready, _ in self._selector.select(0)):
            self._accept()
        for channel in self._callers:
            channel.send_error(error)
        logger, deadline_s = self.members.get(LOGGER), time.monotonic() + _TIME_TO_SAVE_S
        while logger and logger.channel in self._callers and time.monotonic() < deadline_s:
            for ready, _ in self._selector.select(0.05):
                if isinstance(ready.fileobj, Channel) and ready.fileobj.receive() is None:
                    self._drop(ready.fileobj)

    def _accept(self) -> None:
        channel = Channel(self._server.accept()[0])
        self._callers[channel] = None
        self._selector.register(channel, selectors.EVENT_READ)

    def _drop(self, channel: Channel) -> None:
        self._selector.unregister(channel)
        del self._callers[channel]
        channel.connection.close()

    def _read(self, channel: Channel, expected: Collection[str]) -> None:
        member, notes = self._callers[channel], channel.receive()
        if notes is None:
            self._drop(channel)
            if member and not member.done:
                raise VoltfedError(f"Federate {member.name!r} died: it was killed, or it crashed.")
        elif member:
            for note in notes:
                self._note(member, note)
        elif notes:
            self._admit(channel, notes[0], expected)

    def _admit(self, channel: Channel, hello: Note, expected: Collection[str]) -> None:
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
            self._callers[channel] = self.members[name] = Member(name, channel)
            channel.send({})

    def _note(self, member: Member, note: Note) -> None:
        if "error" in note:
            raise error_in(note, f"Federate {member.name!r}: ")
        member.heard_at_s = time.monotonic()
        member.done = member.done or "done" in note
        if "grants" in note and (note["waiting"] or note["grants"] != member.grants):
            member.grants, member.sound_at_s = note["grants"], member.heard_at_s
