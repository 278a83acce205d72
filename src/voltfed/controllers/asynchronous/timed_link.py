"""One link of an adaptive agent: what it has measured of it, and when it next has something worth sending.

Clocks are never compared. A message echoes the last stamp heard from its receiver, moved on by the time
for which the sender held it, so the receiver finds a round trip on its own clock.
"""

from typing import Final

from voltfed.control import Peer, Phasors, zero

NO_ECHO: Final = -1.0
# A link that loses more is as good as cut, and waiting for it would only slow the others.
LARGEST_LOSS: Final = 0.9

# A change is sent once its effect on voltages, times the wait since the last message, reaches this.
_BUDGET_PU_US: Final = 20.0
# Changes may take this many messages per measurement, in the long run. A coordinator's links take one.
_ALLOWANCE: Final = 0.7
_HEARTBEAT_US: Final = 20e6
_HEARTBEATS_TO_SILENCE: Final = 20.0
_LEAST_GAP_US: Final = 1e5
# Losses, and messages beyond the allowance, are remembered for about this many messages.
_MEMORY: Final = 30.0
# Each such length of queue adds the usual waits once more.
_BACK_OFF_US: Final = 2e5


class TimedLink:
    def __init__(self, peer: Peer, weight_pu: float, influence: float, spread: float, period_us: int) -> None:
        """`spread`, between 0 and 1, keeps agents from all sending at the same instants."""
        self.peer = peer
        self.weight_pu = weight_pu
        """How far a unit of what is sent here moves voltages."""
        self.influence = influence
        """The weight of the DERs beyond this link in the agent's mean delay."""
        self.heartbeat_us = _HEARTBEAT_US * (0.75 + 0.5 * spread)
        self.period_us = period_us
        self.opened_us = 0

        self.sent = zero()
        self.sent_us = 0
        self.sent_beyond_us = 0.0
        self.count = 0
        self.excess = 0.0
        """How many messages it has lately sent beyond its allowance."""
        self.doubt_pu = 0.0
        """The changes that were sent, times the chance that they have not arrived."""
        self.owes_answer = True

        self.heard_us = -1
        self.heard_count = 0
        self.beyond_us = 0.0
        """The neighbour's mean delay to the DERs on its side."""
        self.remark = 0.0
        """A parent's period in seconds, or the guard in pu that a child asks for."""
        self.delay_us = 0.0
        self.least_delay_us = -1.0
        self.loss = 1 / _MEMORY

    def heard(self, now_us: int, count: int, echo_s: float, beyond_s: float) -> None:
        if self.heard_us >= 0 and count > self.heard_count:
            kept: float = (1.0 - self.loss) * (1.0 - 1 / _MEMORY) ** (count - self.heard_count - 1)
            self.loss = min((1.0 - kept) * (1.0 - 1 / _MEMORY), LARGEST_LOSS)
        if echo_s != NO_ECHO:
            self._time(max((now_us - 1e6 * echo_s) / 2, 0.0), now_us)
        if echo_s == NO_ECHO or self.heard_us < 0:
            self.owes_answer = True
        self.heard_us, self.heard_count, self.beyond_us = now_us, count, 1e6 * beyond_s

    def echo_s(self, now_us: int) -> float:
        """Without an echo, a message asks for an answer."""
        if self.heard_us < 0 or self._is_overdue(now_us):
            return NO_ECHO
        return (self.peer.stamp + now_us - self.heard_us) / 1e6

    def note_sent(self, now_us: int, value: Phasors, change_pu: float, beyond_us: float) -> None:
        waited_us = now_us - self.sent_us
        is_heartbeat = waited_us + 1 >= self.heartbeat_us
        excess = self.excess + (0.0 if is_heartbeat else 1.0) - _ALLOWANCE * waited_us / self.period_us
        self.excess = min(max(excess, 0.0), _MEMORY)
        # Losses come in runs, so a repeat only halves the doubt.
        self.doubt_pu = self.loss * change_pu + self.doubt_pu / 2
        self.sent, self.sent_us, self.sent_beyond_us = value, now_us, beyond_us
        self.count += 1
        self.owes_answer = False

    def mean_delay_us(self, now_us: int) -> float:
        """How long a change takes to reach the DERs beyond, with the waits for its turn and for repeats."""
        if self.is_silent(now_us):
            return 0.0
        # Until the first echo, a round trip may take as long as has been waited, or one may have been lost.
        delay_us = self.delay_us if self.least_delay_us >= 0 else (now_us - self.opened_us) / 4
        return (delay_us + self._gap_us() / 2) / (1.0 - self.loss) + self.beyond_us

    def due_us(self, change_pu: float, beyond_us: float, now_us: int) -> int:
        """When to send next, given how far the value has changed, and the mean delay to report."""
        if self.owes_answer:
            return self.sent_us + (int(self._gap_us()) if self.count else 0)
        back_off = self._back_off()
        wait_us = self.heartbeat_us * min(back_off, _HEARTBEATS_TO_SILENCE / 5)
        has_news = abs(beyond_us - self.sent_beyond_us) > self.sent_beyond_us / 3 + _LEAST_GAP_US
        is_unsure = self.least_delay_us < 0 or self._is_overdue(now_us)
        if has_news or (is_unsure and not self.is_silent(now_us)):
            wait_us /= 10
        # A busy link saves messages only so far: the gains do not allow for the errors that it holds back.
        thrift = back_off * (1.0 + 3 * self.excess / _MEMORY)
        error_pu, budget_pu_us = change_pu + self.doubt_pu, _BUDGET_PU_US * thrift * thrift
        if error_pu * wait_us > budget_pu_us:
            wait_us = budget_pu_us / error_pu
        return self.sent_us + int(max(wait_us, self._gap_us()))

    def is_silent(self, now_us: int) -> bool:
        quiet_us = now_us - max(self.heard_us, self.opened_us)
        return quiet_us * (1.0 - self.loss) > _HEARTBEATS_TO_SILENCE * max(_HEARTBEAT_US, self.delay_us / 4)

    def _is_overdue(self, now_us: int) -> bool:
        """Heartbeats alone would take minutes to get past a run of losses."""
        patience_us = 3 * _HEARTBEAT_US * self._back_off() + self.delay_us
        return self.heard_us >= 0 and now_us - self.heard_us > patience_us

    def _gap_us(self) -> float:
        """The least time between messages. It grows with a queue, so that a shared medium does not jam."""
        return max(self.delay_us / 4, _LEAST_GAP_US) + self._queue_us()

    def _back_off(self) -> float:
        return 1.0 + self._queue_us() / _BACK_OFF_US

    def _queue_us(self) -> float:
        """Delay above the least is taken for a queue, until it has lasted for many heartbeats."""
        return 0.0 if self.least_delay_us < 0 else max(self.delay_us - self.least_delay_us, 0.0) / 2

    def _time(self, delay_us: float, now_us: int) -> None:
        if self.least_delay_us < 0:
            self.delay_us = self.least_delay_us = delay_us
            return
        self.delay_us += (delay_us - self.delay_us) / 3
        forgotten = min((now_us - self.heard_us) / (_MEMORY * _HEARTBEAT_US), 1.0)
        least_us = self.least_delay_us + forgotten * (delay_us - self.least_delay_us)
        self.least_delay_us = min(delay_us, least_us)
