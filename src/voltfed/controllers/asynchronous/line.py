"""One link of an adaptive agent: what it has measured of it, and when it next has something worth sending.

Clocks are never compared. A message echoes the last stamp heard from its receiver, moved on by the time
for which the sender held it, so the receiver finds a round trip on its own clock.
"""

from typing import Final, final

from voltfed.control import Peer, Phasors, zero

NO_ECHO: Final = -1.0

# A change is sent once its effect on voltages, times the wait since the last message, reaches this.
_BUDGET_PU_US: Final = 20.0
_HEARTBEAT_US: Final = 20e6
_LEAST_GAP_US: Final = 1e5
_UNMEASURED_DELAY_US: Final = 2.5e5
_FIRST_RETRY_US: Final = 2e6
_HEARTBEATS_TO_ASKING: Final = 2.6
_HEARTBEATS_TO_SILENCE: Final = 5.0
# The chance that a repeat is lost after the message was: losses come in runs.
_LOST_AGAIN: Final = 0.4
# A delay is taken up fast when it rises, since a gain that is too high oscillates.
_RISING: Final = 0.5
_FALLING: Final = 0.2
# Delay above the least is taken for a queue, until it has lasted about this long.
_QUEUE_MEMORY_US: Final = 600e6
# Each such length of queue adds the usual budget and the usual waits once more.
_BACK_OFF_US: Final = 2e5
_MOST_BACK_OFF: Final = 4.0
_LOSS_MEMORY: Final = 30.0
_LARGEST_LOSS: Final = 0.9
# Figures that only set gains are sent early when they are off by this share.
_NEWS_SHARE: Final = 0.3


def is_news(value: float, sent: float, floor: float) -> bool:
    return abs(value - sent) > _NEWS_SHARE * sent + floor


@final
class Line:
    def __init__(self, peer: Peer, weight_pu: float, influence: float, spread: float, now_us: int) -> None:
        """`spread`, between 0 and 1, keeps agents from all sending at the same instants."""
        self.peer = peer
        self.weight_pu = weight_pu
        """How far a unit of what is sent here moves voltages."""
        self.influence = influence
        """The weight of the DERs beyond this link in the agent's mean delay."""
        self.heartbeat_us = _HEARTBEAT_US * (0.75 + 0.5 * spread)
        self.opened_us = now_us

        self.sent = zero()
        self.sent_us = now_us
        self.sent_beyond_us = 0.0
        self.sent_remark = 0.0
        self.count = 0
        self.doubt_pu = 0.0
        """The changes that were sent, times the chance that they have not arrived."""
        self.owes_answer = True

        self.heard_us = -1
        self.heard_count = 0
        self.beyond_us = 0.0
        """The neighbour's mean delay to the DERs on its side."""
        self.reach_us = _UNMEASURED_DELAY_US
        """This agent's mean delay to them, as it counts for the lag."""
        self.remark = 0.0
        """A parent's reaction time in seconds, or the guard in pu that a child asks for."""
        self.delay_us = _UNMEASURED_DELAY_US
        self.least_delay_us = -1.0
        self.loss = 0.05

    def heard(self, now_us: int, count: int, echo_s: float) -> None:
        if self.heard_us >= 0 and count > self.heard_count:
            for _ in range(min(count - self.heard_count - 1, 100)):
                self.loss += (1.0 - self.loss) / _LOSS_MEMORY
            self.loss = min(self.loss * (1.0 - 1.0 / _LOSS_MEMORY), _LARGEST_LOSS)
        if echo_s != NO_ECHO:
            self._time(max((now_us - 1e6 * echo_s) / 2, 0.0), now_us)
        if echo_s == NO_ECHO or self.heard_us < 0:
            self.owes_answer = True
        self.heard_us, self.heard_count = now_us, count

    def echo_s(self, now_us: int) -> float:
        """Without an echo, a message asks for an answer."""
        if self.heard_us < 0 or self._is_overdue(now_us):
            return NO_ECHO
        return (self.peer.stamp + now_us - self.heard_us) / 1e6

    def note_sent(self, now_us: int, value: Phasors, change_pu: float) -> None:
        self.sent = value
        self.sent_us = now_us
        self.count += 1
        self.doubt_pu = self.loss * change_pu + _LOST_AGAIN * self.doubt_pu
        self.owes_answer = False

    def hop_us(self) -> float:
        """How long a change takes to cross, with the wait for its turn and for a repeat."""
        return (self.delay_us + self.gap_us() / 2) / (1.0 - self.loss)

    def gap_us(self) -> float:
        """The least time between messages. It grows with a queue, so that a shared medium does not jam."""
        if self.least_delay_us < 0:
            return _LEAST_GAP_US
        return max(self.delay_us / 4, _LEAST_GAP_US) + self._queue_us()

    def wait_us(self, change_pu: float, has_news: bool, now_us: int) -> float:
        """The time from the last message to the next."""
        if self.owes_answer:
            return self.gap_us() if self.count else 0.0
        back_off = self._back_off()
        longest_us = self.heartbeat_us * min(back_off, _MOST_BACK_OFF)
        if self.least_delay_us < 0:
            longest_us = min(longest_us, max(float(self.sent_us - self.opened_us), _FIRST_RETRY_US))
        if has_news or (self._is_overdue(now_us) and not self.is_silent(now_us)):
            longest_us = min(longest_us, back_off * self.heartbeat_us / 10)
        error_pu, budget_pu_us = change_pu + self.doubt_pu, _BUDGET_PU_US * back_off * back_off
        return max(
            budget_pu_us / error_pu if error_pu * longest_us > budget_pu_us else longest_us, self.gap_us()
        )

    def is_silent(self, now_us: int) -> bool:
        heartbeat_us = max(_HEARTBEAT_US * _MOST_BACK_OFF, self.gap_us())
        return now_us - max(self.heard_us, self.opened_us) > _HEARTBEATS_TO_SILENCE * heartbeat_us / (
            1.0 - self.loss
        )

    def await_echo(self, now_us: int) -> None:
        """Until the first echo, a round trip takes at least as long as has been waited."""
        if self.least_delay_us < 0:
            self.delay_us = max((now_us - self.opened_us) / 4, _UNMEASURED_DELAY_US)

    def _is_overdue(self, now_us: int) -> bool:
        """Losses come in runs, which heartbeats alone would take minutes to get past."""
        heartbeat_us = _HEARTBEAT_US * min(self._back_off(), _MOST_BACK_OFF)
        return (
            self.heard_us >= 0
            and now_us - self.heard_us > _HEARTBEATS_TO_ASKING * heartbeat_us + self.delay_us
        )

    def _back_off(self) -> float:
        return 1.0 + self._queue_us() / _BACK_OFF_US

    def _queue_us(self) -> float:
        return 0.0 if self.least_delay_us < 0 else max(self.delay_us - self.least_delay_us, 0.0) / 2

    def _time(self, delay_us: float, now_us: int) -> None:
        if self.least_delay_us < 0:
            self.delay_us = self.least_delay_us = delay_us
            return
        # After a long pause the old figure is worth little, whichever way the delay has gone.
        is_stale = now_us - self.heard_us > _HEARTBEAT_US / 2
        self.delay_us += (_RISING if delay_us > self.delay_us or is_stale else _FALLING) * (
            delay_us - self.delay_us
        )
        forgotten = min((now_us - self.heard_us) / _QUEUE_MEMORY_US, 1.0)
        self.least_delay_us = min(
            delay_us, self.least_delay_us + forgotten * (delay_us - self.least_delay_us)
        )
