"""Decides when a federation has stopped making progress, and who is to blame."""

import time

from voltfed.errors import VoltfedError
from voltfed.federation.lifeline import BEAT_S
from voltfed.federation.plan import Plan
from voltfed.scenario.fields import US_PER_S

from .helics_broker import HelicsBroker
from .switchboard import Switchboard


class Watchdog:
    def __init__(self, plan: Plan, switchboard: Switchboard, broker: HelicsBroker) -> None:
        self.plan = plan
        self.members = switchboard.members
        self.broker = broker
        self.timeout_s = plan.settings.timeout_us / US_PER_S
        self.join_timeout_s = plan.settings.join_timeout_us / US_PER_S
        self.grants = 0
        self.moved_at_s = time.monotonic()
        self.running_since_s: float | None = None

    def all_finished(self) -> bool:
        done = bool(self.grants) and all(member.done for member in self.members.values())
        return done and not (self.plan.externals and self.broker.connected())

    def check(self) -> None:
        now_s = time.monotonic()
        grants = sum(member.grants + member.done for member in self.members.values())
        if grants != self.grants:
            self.grants, self.moved_at_s = grants, now_s
        if self.running_since_s is None and grants:
            self.running_since_s = now_s
            self.broker.watch_externals()
        if self.running_since_s is None:
            self._check_joining(now_s)
        elif now_s - self.running_since_s > self.timeout_s:
            self._check_running(now_s)

    def _check_joining(self, now_s: float) -> None:
        if now_s - self.moved_at_s > self.join_timeout_s:
            missing = [name for name in self.plan.names if name not in self.broker.ready()]
            # With all there, it is an external federate that never took its first step.
            blamed = ", ".join(map(repr, missing or self.plan.buses or self.plan.names))
            raise VoltfedError(
                f"{blamed} did not join within federation.join_timeout, {self.join_timeout_s:g} s."
            )

    def _check_running(self, now_s: float) -> None:
        limit = f"for federation.timeout, {self.timeout_s:g} s"
        for member in self.members.values():
            if not member.done and now_s - member.sound_at_s > self.timeout_s:
                alive = now_s - member.heard_at_s < self.timeout_s / 2
                symptom = "has been busy with one step" if alive else "is frozen: it gave no sign of life"
                raise VoltfedError(f"Federate {member.name!r} {symptom} {limit}.")
        if self.broker.connected():
            for name, sound_at_s in self.broker.sound_at_s.items():
                if now_s - sound_at_s > self.timeout_s:
                    raise VoltfedError(f"Federate {name!r} is frozen or dead: it has not moved {limit}.")
        # A little later, so that a single culprit is found first.
        if now_s - self.moved_at_s > self.timeout_s + 8 * BEAT_S:
            waiting = ", ".join(repr(name) for name, member in self.members.items() if not member.done)
            raise VoltfedError(
                f"No time was granted {limit}. Still running: {waiting or 'an external federate'}."
            )
