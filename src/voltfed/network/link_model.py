"""What a set of link keys means: the statistics of a hop, and the conditions that a link draws from."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from voltfed.arrays import Floats
from voltfed.errors import InputError
from voltfed.network.draws import AFTER_LOSS, AFTER_SUCCESS, AT_FIRST, Draws, Losses
from voltfed.network.events import NEVER_US
from voltfed.network.imperfect_link import Conditions
from voltfed.network.link import HEADER_BYTES, VALUE_BYTES
from voltfed.randomness import stream
from voltfed.scenario.fields import US_PER_S, parse_duration
from voltfed.scenario.network import CsmaSettings, LinkSettings, MediumSettings
from voltfed.tables.reading import read_numbers


@dataclass(frozen=True)
class _Shape:
    """A distribution of jitter at unit scale."""

    draw: Callable[[np.random.Generator, int], Floats]
    mean: float
    percentile_99: float


_SHAPES = {
    "uniform": _Shape(lambda rng, count: rng.random(count), 0.5, 0.99),
    "normal": _Shape(lambda rng, count: np.abs(rng.standard_normal(count)), math.sqrt(2 / math.pi), 2.58),
    "exponential": _Shape(lambda rng, count: rng.standard_exponential(count), 1.0, 4.61),
    "lognormal": _Shape(lambda rng, count: rng.lognormal(-0.5, 1.0, count), 1.0, 6.21),
}


@dataclass(frozen=True, eq=False)
class LinkModel:
    """The figures that some links share. Each link draws from its own streams."""

    settings: LinkSettings
    medium: MediumSettings | None
    origins: Mapping[str, str]
    """For each setting that an entry gave, the entry's place in the scenario."""

    @cached_property
    def trace_us(self) -> Floats | None:
        settings = self.settings
        if settings.trace is None:
            return None
        trace = read_numbers(settings.trace, settings.trace_column)
        if trace.min() < 0:
            raise InputError(f"{settings.trace}: value {trace.argmin() + 1} is {trace.min():g}, not a delay.")
        return np.rint(trace * parse_duration(f"1{settings.trace_unit}")).clip(1, NEVER_US // 4)

    @cached_property
    def least_us(self) -> int:
        return max(self.settings.delay_us, 1) if self.trace_us is None else int(self.trace_us.min())

    @property
    def us_per_byte(self) -> float:
        bit_rate = (self.medium or self.settings).bit_rate
        return 8 * US_PER_S / bit_rate if bit_rate else 0.0

    @property
    def csma(self) -> CsmaSettings | None:
        return self.medium.csma if self.medium else None

    @property
    def retries(self) -> int:
        return (self.csma or self.settings).retries

    @property
    def is_random(self) -> bool:
        return bool(self.settings.jitter_us or self.settings.trace or self.settings.loss or self.csma)

    @property
    def only_delays(self) -> bool:
        return not (self.is_random or self.us_per_byte)

    def airtime_us(self, values: int) -> float:
        overhead_us = self.medium.overhead_us if self.medium else 0
        overhead_us += self.csma.handshake_us if self.csma else 0
        return self.us_per_byte * (HEADER_BYTES + VALUE_BYTES * values) + overhead_us

    def _hop_us(self, of_trace: Callable[[Floats], float], of_jitter: float) -> int:
        airtime_us = self.airtime_us(1) + (self.csma.first_backoff_us if self.csma else 0)
        if self.trace_us is not None:
            return round(airtime_us + of_trace(self.trace_us))
        return round(airtime_us + self.least_us + of_jitter * self.settings.jitter_us)

    @cached_property
    def mean_us(self) -> int:
        """Of one transmission, without queueing or repeats."""
        return self._hop_us(np.mean, _SHAPES[self.settings.distribution].mean)

    @property
    def retry_after_us(self) -> int:
        return (None if self.csma else self.settings.retry_after_us) or 2 * self.mean_us

    @cached_property
    def slow_us(self) -> int:
        """A time that few hops exceed, repeats included."""
        shape = _SHAPES[self.settings.distribution]
        repeats = min(self.retries, 2) if self.settings.loss else 0
        once_us = self._hop_us(lambda trace: float(np.percentile(trace, 99)), shape.percentile_99)
        return once_us + repeats * self.retry_after_us

    @property
    def _chance_after_loss(self) -> float:
        return 1 - 1 / self.settings.burst if self.settings.burst else self.settings.loss

    @property
    def message_loss(self) -> float:
        """The share of messages that no repeat gets through."""
        return self.settings.loss * self._chance_after_loss**self.retries

    @property
    def transmissions(self) -> float:
        """Of one message, on average."""
        repeats = sum(self._chance_after_loss**count for count in range(self.retries))
        return 1 + self.settings.loss * repeats

    def conditions(self, seed: int, *owner: int) -> Conditions:
        """`owner` tells the streams of one link from those of all others."""
        settings, conditions = self.settings, Conditions(self.least_us)
        conditions.ordered = settings.ordered
        conditions.retries, conditions.retry_after_us = settings.retries, self.retry_after_us
        conditions.us_per_byte, conditions.queue_length = self.us_per_byte, settings.queue
        conditions.overhead_us = self.medium.overhead_us if self.medium else 0
        if settings.jitter_us or settings.trace:
            conditions.jitter_us = self._jitter_us(stream(seed, "jitter", *owner))
        if settings.loss:
            conditions.losses = self._losses(stream(seed, "loss", *owner))
        return conditions

    def _jitter_us(self, rng: np.random.Generator) -> Draws:
        if self.trace_us is None:
            shape = _SHAPES[self.settings.distribution]
            return Draws(lambda count: (self.settings.jitter_us * shape.draw(rng, count)).tolist())
        # Each link replays the trace in order from a place of its own, which keeps its correlation.
        trace_us, place = self.trace_us, int(rng.integers(len(self.trace_us)))

        def replay(count: int) -> list[float]:
            nonlocal place
            rows, place = np.arange(place, place + count), (place + count) % len(trace_us)
            return list((trace_us.take(rows, mode="wrap") - self.least_us).tolist())

        return Draws(replay)

    def _losses(self, rng: np.random.Generator) -> Losses:
        share, after_loss = self.settings.loss, self._chance_after_loss
        after_success = share * (1 - after_loss) / (1 - share) if share < 1 else 1.0
        chances = np.array([[share], [after_success], [after_loss]])
        states = np.array([AT_FIRST, AFTER_SUCCESS, AFTER_LOSS], np.uint8)
        return Losses(lambda count: (states @ (rng.random(count) < chances)).tobytes())
