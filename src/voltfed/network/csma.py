"""Unslotted CSMA-CA with acknowledgements, as in IEEE 802.15.4."""

from collections import deque
from collections.abc import Callable, Sequence

from voltfed.network.draws import Draws
from voltfed.network.events import Timeline
from voltfed.network.radio import Antenna, Radio


class Payload:
    """What a station is to get across to another, and what it tells of the attempts."""

    def __init__(self, timeline: Timeline, node: int, receiver: Antenna, airtime_us: int) -> None:
        self.timeline = timeline
        self.node = node
        """The agent that sent the message."""
        self.receiver = receiver
        self.airtime_us = airtime_us

    def on_air(self) -> bool:
        """A transmission begins. Return whether the link spares it."""
        raise NotImplementedError

    def on_received(self) -> None:
        """It may come more than once, since an acknowledgement can be lost."""
        raise NotImplementedError

    def on_done(self) -> None:
        """It was acknowledged, or the station gave up."""
        raise NotImplementedError


class Station:
    """Sends its payloads in turn: backs off, senses the channel, transmits and awaits the acknowledgement."""

    def __init__(self, radio: Radio, position_m: Sequence[float], draws: Draws) -> None:
        self.radio = radio
        self.antenna = Antenna(position_m)
        radio.antennas.append(self.antenna)
        self.draws = draws
        settings = radio.settings
        self.slot_us: int = settings.slot_us
        self.sensing_us: int = settings.sensing_us
        self.turnaround_us: int = settings.turnaround_us
        self.ack_us: int = settings.ack_us
        self.spacing_us: int = settings.spacing_us
        self.most_retries: int = settings.retries
        self.windows: list[int] = settings.windows
        self.queue: deque[Payload] = deque()
        self.backoffs = 0
        self.retries = 0
        self.is_spared = True
        self.rested_us = 0

    def offer(self, payload: Payload) -> None:
        self.queue.append(payload)
        if len(self.queue) == 1:
            self._back_off()

    @property
    def now_us(self) -> int:
        return self.queue[0].timeline.now_us

    def _after(self, delay_us: int, action: Callable[[], None]) -> None:
        payload = self.queue[0]
        payload.timeline.call_at(self.now_us + delay_us, payload.node, action)

    def _back_off(self) -> None:
        rest_us = max(self.rested_us - self.now_us, 0)
        slots = int(self.draws.take() * self.windows[self.backoffs])
        self._after(rest_us + slots * self.slot_us + self.sensing_us, self._assess_channel)

    def _assess_channel(self) -> None:
        now_us = self.now_us
        if self.radio.is_clear(self.antenna, now_us - self.sensing_us):
            self.antenna.turn_to_send(now_us + 2 * self.turnaround_us + self.queue[0].airtime_us)
            self._after(self.turnaround_us, self._begin_frame)
        elif self.backoffs + 1 < len(self.windows):
            self.backoffs += 1
            self._back_off()
        else:
            self._finish()

    def _begin_frame(self) -> None:
        now_us, payload = self.now_us, self.queue[0]
        self.is_spared = payload.on_air()
        self.radio.begin(self.antenna, now_us, now_us + payload.airtime_us)
        self._after(payload.airtime_us, self._end_frame)

    def _end_frame(self) -> None:
        now_us, payload = self.now_us, self.queue[0]
        if self.radio.end(self.antenna, payload.receiver, now_us) and self.is_spared:
            payload.receiver.turn_to_send(now_us + 2 * self.turnaround_us + self.ack_us)
            self._after(self.turnaround_us, self._begin_ack)
            payload.on_received()
        else:
            self._after(self.turnaround_us + self.ack_us + self.slot_us, self._retry)

    def _begin_ack(self) -> None:
        now_us = self.now_us
        self.radio.begin(self.queue[0].receiver, now_us, now_us + self.ack_us)
        self._after(self.ack_us, self._end_ack)

    def _end_ack(self) -> None:
        now_us = self.now_us
        if self.radio.end(self.queue[0].receiver, self.antenna, now_us):
            self.rested_us = now_us + self.spacing_us
            self._finish()
        else:
            self._after(self.slot_us, self._retry)

    def _retry(self) -> None:
        if self.retries < self.most_retries:
            self.backoffs, self.retries = 0, self.retries + 1
            self._back_off()
        else:
            self._finish()

    def _finish(self) -> None:
        self.backoffs = self.retries = 0
        self.queue.popleft().on_done()
        if self.queue:
            self._back_off()
