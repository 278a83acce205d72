"""Who hears whom on a radio channel, and which frames survive those that overlap them."""

import math
from collections.abc import Sequence
from typing import Final

from voltfed.network.medium import Medium
from voltfed.scenario.network import CsmaSettings

# Powers are multiples of the noise.
_NOISE: Final = 1.0
_NEGLIGIBLE: Final = 0.01


class Antenna:
    """What one station hears."""

    def __init__(self, position_m: Sequence[float]) -> None:
        self.position_m = position_m
        self.audience: list[tuple[Antenna, float]] | None = None
        """Those that its frames reach, and with what power."""
        self.power = _NOISE
        self.loud_until_us = -1
        """When it last heard more power than a clear channel has."""
        self.taken_until_us = 0
        """Till then it sends a frame or receives one, and misses any other."""
        self.source: Antenna | None = None
        """The sender of the frame that it receives, while that is intact."""
        self.signal = 0.0

    def turn_to_send(self, until_us: int) -> None:
        self.source, self.taken_until_us = None, until_us


class Radio(Medium):
    """An antenna receives the first frame that stands out from all that it hears, if it does to its end."""

    def __init__(self, end_us: int, settings: CsmaSettings) -> None:
        super().__init__(end_us)
        self.settings = settings
        self.antennas: list[Antenna] = []
        self.least_ratio: float = 10 ** (settings.least_sinr_db / 10)
        self.busy_power: float = _NOISE + 10 ** ((settings.busy_dbm - settings.noise_dbm) / 10)
        self.silent_from_us = 0

    def is_clear(self, antenna: Antenna, since_us: int) -> bool:
        quiet_from_us = max(antenna.taken_until_us, antenna.loud_until_us)
        return quiet_from_us <= since_us and antenna.power < self.busy_power

    def begin(self, sender: Antenna, now_us: int, end_us: int) -> None:
        """Put a frame on the air."""
        self.booked_us += max(min(end_us, self.end_us) - max(now_us, self.silent_from_us), 0)
        self.silent_from_us = max(self.silent_from_us, end_us)
        ratio = self.least_ratio
        for antenna, power in self._audience(sender):
            if antenna.taken_until_us > now_us:
                if antenna.signal < ratio * (antenna.power + power - antenna.signal):
                    antenna.source = None
            elif power >= ratio * antenna.power:
                antenna.source, antenna.signal, antenna.taken_until_us = sender, power, end_us
            antenna.power += power

    def end(self, sender: Antenna, receiver: Antenna, now_us: int) -> bool:
        """Take a frame off the air, and return whether the receiver has it."""
        for antenna, power in self._audience(sender):
            if antenna.power >= self.busy_power:
                antenna.loud_until_us = now_us
            antenna.power -= power
        return receiver.source is sender and receiver.taken_until_us == now_us

    def _audience(self, sender: Antenna) -> list[tuple[Antenna, float]]:
        if sender.audience is None:
            distances_m = [(one, math.dist(sender.position_m, one.position_m)) for one in self.antennas]
            powers = [(one, 10 ** (self.settings.snr_db(m) / 10)) for one, m in distances_m]
            sender.audience = [
                (one, power) for one, power in powers if one is not sender and power > _NEGLIGIBLE
            ]
        return sender.audience
