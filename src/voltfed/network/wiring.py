"""From the scenario's `[network]` to links."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from voltfed.arrays import Floats
from voltfed.errors import InputError
from voltfed.network.events import NEVER_US
from voltfed.network.link import HEADER_BYTES, VALUE_BYTES, Draws, ImperfectLink, Link, Losses
from voltfed.network.topology import Pair, Topology
from voltfed.randomness import stream
from voltfed.scenario.fields import US_PER_S, parse_duration
from voltfed.scenario.network import LinkSettings, NetworkSettings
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
        return 8 * US_PER_S / self.settings.bit_rate if self.settings.bit_rate else 0.0

    def _hop_us(self, of_trace: Callable[[Floats], float], of_jitter: float) -> int:
        airtime_us = self.us_per_byte * (HEADER_BYTES + VALUE_BYTES)
        if self.trace_us is not None:
            return round(airtime_us + of_trace(self.trace_us))
        return round(airtime_us + self.least_us + of_jitter * self.settings.jitter_us)

    @cached_property
    def mean_us(self) -> int:
        """Of one transmission, without queueing or repeats."""
        return self._hop_us(np.mean, _SHAPES[self.settings.distribution].mean)

    @property
    def retry_after_us(self) -> int:
        return self.settings.retry_after_us or 2 * self.mean_us

    @property
    def slow_us(self) -> int:
        """A time that few hops exceed, repeats included."""
        shape = _SHAPES[self.settings.distribution]
        repeats = min(self.settings.retries, 2) if self.settings.loss else 0
        once_us = self._hop_us(lambda trace: float(np.percentile(trace, 99)), shape.percentile_99)
        return once_us + repeats * self.retry_after_us

    @property
    def _chance_after_loss(self) -> float:
        return 1 - 1 / self.settings.burst if self.settings.burst else self.settings.loss

    @property
    def message_loss(self) -> float:
        """The share of messages that no repeat gets through."""
        return self.settings.loss * self._chance_after_loss**self.settings.retries

    def build(self, pair: Pair, sender_slot: int, outages: list[Pair], seed: int) -> Link:
        settings = self.settings
        if not (outages or settings.jitter_us or settings.trace or settings.loss or settings.bit_rate):
            return Link(*pair, sender_slot, self.least_us)
        link = ImperfectLink(*pair, sender_slot, self.least_us)
        link.outages, link.ordered = outages, settings.ordered
        link.retries, link.retry_after_us = settings.retries, self.retry_after_us
        link.us_per_byte, link.queue_length = self.us_per_byte, settings.queue
        if settings.jitter_us or settings.trace:
            link.jitter_us = self._jitter_us(stream(seed, "jitter", *pair))
        if settings.loss:
            link.losses = self._losses(stream(seed, "loss", *pair))
        return link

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
        return Losses(share, after_success, after_loss, Draws(lambda count: rng.random(count).tolist()))


class Wiring:
    """The model and the outages of every link."""

    def __init__(self, settings: NetworkSettings, topology: Topology, seed: int) -> None:
        self.topology = topology
        self.seed = seed
        self.general = LinkModel(settings)
        self.models = dict.fromkeys(topology.slots, self.general)
        for number, override in enumerate(settings.links, start=1):
            changes = {
                name: getattr(override, name)
                for name in override.model_fields_set & LinkSettings.model_fields.keys()
            }
            if "delay_us" in changes:
                changes.setdefault("trace", None)
            derived: dict[LinkModel, LinkModel] = {}
            for pair in topology.chosen_links(override, f"network.links[{number}]"):
                base = self.models[pair]
                if base not in derived:
                    derived[base] = LinkModel(base.settings.model_copy(update=changes))
                self.models[pair] = derived[base]
        self.outages: dict[Pair, list[Pair]] = defaultdict(list)
        for number, outage in enumerate(settings.outages, start=1):
            end_us = outage.start_us + outage.duration_us if outage.duration_us else NEVER_US
            for pair in topology.chosen_links(outage, f"network.outages[{number}]"):
                self.outages[pair].append((outage.start_us, end_us))

    @cached_property
    def distinct_models(self) -> set[LinkModel]:
        return set(self.models.values()) or {self.general}

    @property
    def reliable(self) -> bool:
        lossy = any(model.settings.loss or model.settings.bit_rate for model in self.distinct_models)
        return not (lossy or self.outages)

    def link(self, pair: Pair) -> Link:
        return self.models[pair].build(pair, self.topology.slots[pair], self.outages.get(pair, []), self.seed)
