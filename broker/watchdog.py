"""Decides when a federation has stopped making progress, and who is to blame."""

import time

from voltfed.errors import VoltfedError
from voltfed.federation.clock import waking_s
from voltfed.federation.lifeline import BEAT_S
from voltfed.federation.plan import GRID, Plan
from voltfed.federation.status_file import Activity, FederationStatus
from voltfed.scenario.fields import US_PER_S

from .helics_broker import HelicsBroker
from .lifeline_server import LifelineServer, Member

# A federate's farewell to HELICS may still be on its way when its guard tells of the crash.
_TIME_FOR_A_FAREWELL_S = 2.0
# No guard tells us when one that joined by itself has closed its core, for which it needs the broker.
_TIME_TO_CLOSE_S = 0.5
_NOTICEABLE_S = 8 * BEAT_S


class Watchdog:
    """With the user's own broker there is no `broker` to ask, and only our programs are watched."""

    def __init__(self, plan: Plan, lifelines: LifelineServer, broker: HelicsBroker | None) -> None:
        self.plan = plan
        self.lifelines = lifelines
        self.members = lifelines.members
        self.broker = broker
        self.timeout_s = plan.settings.timeout_us / US_PER_S
        self.join_timeout_s = plan.settings.join_timeout_us / US_PER_S
        self.unguarded = [external.name for external in plan.externals if not external.command]
        self.grants = 0
        self.moved_at_s = waking_s()
        self.running_since_s: float | None = None

    @property
    def run_is_over(self) -> bool:
        """Whether our own federates have all finished, and so every step is recorded."""
        ours = filter(self.plan.is_built_in, self.plan.names)
        return all(name in self.members and self.members[name].done for name in ours)

    def all_finished(self) -> bool:
        if self.running_since_s is None or not all(m.done and not m.crash for m in self.members.values()):
            return False
        if not self.broker:
            return True
        if not all(map(self.broker.has_left, self.unguarded)):
            return False
        if self.unguarded:
            time.sleep(_TIME_TO_CLOSE_S)
        return not self.broker.fault()

    def check(self) -> None:
        if self.broker and (fault := self.broker.fault()):
            raise fault
        if self.broker:
            self.broker.run_is_over = self.run_is_over
        now_s = waking_s()
        for member in self.members.values():
            if member.crash:
                self._judge_crash(member, now_s)
        grants = sum(member.grants + member.done for member in self.members.values())
        if grants != self.grants:
            self.grants, self.moved_at_s = grants, now_s
        if self.running_since_s is None and any(member.grants for member in self.members.values()):
            self.running_since_s = now_s
            if self.broker:
                self.broker.watch_externals()
        if self.running_since_s is None:
            self._check_joining(now_s)
        elif now_s - self.running_since_s > self.timeout_s:
            self._check_running(now_s)

    def status(self) -> FederationStatus:
        return FederationStatus(
            {name: self._activity(name) for name in self.plan.names}, self.lifelines.recording
        )

    def _activity(self, name: str) -> Activity:
        member, now_s = self.members.get(name), waking_s()
        if member is None and name not in self.unguarded:
            return "absent"
        if member and member.done:
            return "done"
        if member and now_s - member.heard_at_s > _NOTICEABLE_S:
            return "silent"
        if member and self.plan.is_built_in(name):
            return "waiting" if member.waiting else "working"
        healthy_at_s = self.broker.healthy_at_s.get(name, now_s) if self.broker else now_s
        return "working" if now_s - healthy_at_s > _NOTICEABLE_S else "unseen"

    def _judge_crash(self, member: Member, now_s: float) -> None:
        """HELICS 3.6 can corrupt its heap while it closes a TCP core, when a federate's part is done."""
        grid = self.members.get(GRID)
        if self.broker.has_left(member.name) if self.broker else grid and grid.done:
            self.lifelines.warn(
                f"Federate {member.name!r} crashed after its part in the run was over, as HELICS can when it "
                f"closes: {member.crash} voltfed's results are not affected."
            )
            member.crash = None
        elif now_s - member.heard_at_s > _TIME_FOR_A_FAREWELL_S:
            raise VoltfedError(f"Federate {member.name!r}: {member.crash}")

    def _check_joining(self, now_s: float) -> None:
        limit = f"within federation.join_timeout, {self.join_timeout_s:g} s"
        for name, member in self.members.items():
            if member.done and not member.crash and self.broker and name not in self.broker.ready():
                raise VoltfedError(f"Federate {name!r}: its command ended before it joined. See {name}.log.")
        if now_s - self.moved_at_s <= self.join_timeout_s:
            return
        settings = self.plan.settings
        if not self.broker:
            raise VoltfedError(
                f"The federation at {settings.broker} did not start {limit}. Its broker must run the "
                f"{settings.core} core (federation.core), and count our {self.plan.federate_count} federates."
            )
        missing = [name for name in self.plan.names if name not in self.broker.ready()]
        # With all there, it is an external federate that never took its first step.
        blamed = ", ".join(map(repr, missing or self.plan.buses or self.plan.names))
        raise VoltfedError(f"{blamed} did not join {limit}.")

    def _check_running(self, now_s: float) -> None:
        limit = f"for federation.timeout, {self.timeout_s:g} s"
        for member in self.members.values():
            if not member.done and now_s - member.healthy_at_s > self.timeout_s:
                alive = now_s - member.heard_at_s < self.timeout_s / 2
                symptom = "has been busy with one step" if alive else "is frozen: it gave no sign of life"
                raise VoltfedError(f"Federate {member.name!r} {symptom} {limit}.")
        if self.broker:
            for name, healthy_at_s in self.broker.healthy_at_s.items():
                if now_s - healthy_at_s > self.timeout_s and not self.broker.has_left(name):
                    raise VoltfedError(f"Federate {name!r} is frozen or dead: it has not moved {limit}.")
        # A little later, so that a single culprit is found first.
        if now_s - self.moved_at_s > self.timeout_s + 8 * BEAT_S:
            running = [name for name, member in self.members.items() if not member.done]
            waiting = ", ".join(map(repr, running)) or "an external federate"
            peers = (
                "" if self.broker else f" The broker at {self.plan.settings.broker}, or a peer, may be dead."
            )
            raise VoltfedError(f"No time was granted {limit}. Still running: {waiting}.{peers}")
