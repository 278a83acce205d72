"""The `[network]`, `[agents]` and `[failures]` sections of a scenario."""

import math
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from voltfed.scenario.fields import US_PER_S, Duration, Interval, Location, Name, PositiveDuration, Section

Preset = Literal["fibre", "lte", "plc", "radio_mesh"]

# Assumptions, not measurements: orders of magnitude for one hop. All set the same keys.
_PRESET_KEYS = ("delay", "jitter", "distribution", "loss", "burst", "retries", "bit_rate")
PRESETS: dict[str, dict[str, object]] = {
    name: dict(zip(_PRESET_KEYS, values, strict=True))
    for name, values in {
        "fibre": ("1ms", "100us", "uniform", 0.0, 0.0, 0, 1e8),
        "lte": ("40ms", "20ms", "lognormal", 0.001, 0.0, 0, 1e6),
        "plc": ("100ms", "100ms", "exponential", 0.1, 3.0, 2, 1e4),
        "radio_mesh": ("20ms", "30ms", "exponential", 0.05, 2.0, 3, 5e4),
    }.items()
}

PRIVATE = "private"
# docs/network.md says which of these figures have a source, and which are assumptions.
MEDIA: dict[str, dict[str, object]] = {
    "radio_250k": {"bit_rate": 250e3, "overhead": "1056us"},
    "plc_30k": {"bit_rate": 30e3, "overhead": "20ms"},
    "csma_250k": {"bit_rate": 250e3, "overhead": "544us", "csma": {}},
}


class CsmaSettings(Section):
    """The defaults are those of IEEE 802.15.4 at 2.4 GHz, and of ns-3's model of it."""

    slot_us: PositiveDuration = Field(320, description="The unit of back-off.")
    min_exponent: int = Field(3, ge=0, le=20, description="The first back-off is below 2 to this many slots.")
    max_exponent: int = Field(5, ge=0, le=20, description="Each busy channel adds 1, up to this.")
    backoffs: int = Field(4, ge=0, le=100, description="Further back-offs before a station gives up.")
    retries: int = Field(
        3, ge=0, le=100, description="How often a frame that is not acknowledged is repeated."
    )
    sensing_us: PositiveDuration = Field(128, description="How long a station listens before it sends.")
    turnaround_us: PositiveDuration = Field(192, description="From receiving to sending, and back.")
    ack_us: PositiveDuration = Field(352, description="The air time of an acknowledgement.")
    spacing_us: Duration = Field(640, description="A station's pause after an acknowledged frame.")
    power_dbm: float = Field(20.0, ge=-50, le=50, description="What each station sends with.")
    loss_at_1m_db: float = Field(46.7, ge=20, le=200, description="The path loss over a metre or less.")
    path_loss_exponent: float = Field(
        3.0, ge=0, le=10, description="Power falls with this power of distance."
    )
    noise_dbm: float = Field(-107.0, ge=-130, le=0, description="The noise at each station.")
    busy_dbm: float = Field(-96.6, ge=-130, le=50, description="With this much power, the channel is busy.")
    least_sinr_db: float = Field(
        -1.0, ge=-15, le=100, description="A frame needs this much more power than noise and other frames."
    )

    @model_validator(mode="after")
    def _exponents_rise(self) -> Self:
        if self.min_exponent > self.max_exponent:
            raise ValueError("min_exponent must not be above max_exponent")
        return self

    @property
    def windows(self) -> list[int]:
        """For each back-off in turn, the number of slots that it is drawn below."""
        return [2 ** min(self.min_exponent + count, self.max_exponent) for count in range(self.backoffs + 1)]

    @property
    def first_backoff_us(self) -> float:
        """On average."""
        return (self.windows[0] - 1) / 2 * self.slot_us

    @property
    def handshake_us(self) -> int:
        """How long a frame holds the channel beyond its own air time."""
        return self.sensing_us + 2 * self.turnaround_us + self.ack_us

    def snr_db(self, distance_m: float) -> float:
        loss_db = self.loss_at_1m_db + 10 * self.path_loss_exponent * math.log10(max(distance_m, 1.0))
        return self.power_dbm - loss_db - self.noise_dbm


class MediumSettings(Section):
    preset: Literal["radio_250k", "plc_30k", "csma_250k"] | None = Field(
        None, description="Figures for the keys that are not given."
    )
    bit_rate: float = Field(ge=1, description="In bit/s, for all of its links together.")
    overhead_us: Duration = Field(0, description="The air time of a transmission, beyond that of its bytes.")
    csma: CsmaSettings | None = Field(
        None, description="Stations contend for the medium, and frames collide."
    )

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, given: Any) -> Any:
        return _filled(given, MEDIA)


def _filled(given: Any, presets: dict[str, dict[str, object]]) -> Any:
    if isinstance(given, dict) and isinstance(given.get("preset"), str):
        return presets.get(given["preset"], {}) | given
    return given


class LinkSettings(Section):
    preset: Preset | None = Field(None, description="Assumed figures for the keys that are not given.")
    delay_us: Duration = Field(2000, description="The least time of a hop. A hop takes 1 µs or more.")
    jitter_us: Duration = Field(0, description="The scale of the random time added to `delay`.")
    distribution: Literal["uniform", "normal", "exponential", "lognormal"] = Field(
        "uniform", description="The shape of the jitter."
    )
    trace: Location | None = Field(None, description="Measured delays, in place of `delay` and `jitter`.")
    trace_column: Name | None = Field(None, description="The trace's column, if it has several.")
    trace_unit: Literal["s", "ms", "us"] = Field("ms", description="The unit of the trace.")
    ordered: bool = Field(True, description="Whether a message waits for those sent before it.")
    loss: float = Field(0.0, ge=0, le=1, description="The share of transmissions that are lost.")
    burst: float = Field(0.0, ge=0, description="The mean length of a run of losses. 0: independent losses.")
    retries: int = Field(0, ge=0, le=100, description="How often a lost transmission is repeated.")
    retry_after_us: PositiveDuration | None = Field(
        None, description="The wait before a repeat. Default: two mean hops."
    )
    bit_rate: float | None = Field(None, ge=1, description="In bit/s. Messages queue for their turn.")
    queue: int = Field(
        100, ge=1, description="With a bit rate or a medium: messages that can wait. More are lost."
    )
    medium: Name = Field(
        PRIVATE, description=f"What the links share: {', '.join(MEDIA)}, or a name from `[network.media]`."
    )

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, given: Any) -> Any:
        return _filled(given, PRESETS)

    @model_validator(mode="after")
    def _burst_is_possible(self) -> Self:
        if self.burst and (self.burst < 1 or self.burst * (1 - self.loss) < self.loss):
            raise ValueError("burst must be 0, or at least 1 and at least loss/(1 − loss)")
        return self


class LinkChoice(Section):
    between: tuple[Name, Name] | None = Field(None, description="The link between two agents, both ways.")
    bus: Name | None = Field(None, description="Every link of one bus, or of the `coordinator`.")
    island: tuple[Name, ...] | None = Field(None, description="Every link that leaves this group of buses.")

    @model_validator(mode="after")
    def _at_most_one(self) -> Self:
        if sum(choice is not None for choice in (self.between, self.bus, self.island)) > 1:
            raise ValueError("give only one of between, bus and island")
        return self


class LinkOverride(LinkSettings, LinkChoice):
    """Only the keys that it gives apply."""

    start_us: Duration = Field(0, description="When the entry begins to apply, from the start of the run.")
    duration_us: PositiveDuration | None = Field(None, description="Default: to the end.")


class Outage(LinkChoice):
    start_us: Duration = Field(description="From the start of the run.")
    duration_us: PositiveDuration | None = Field(None, description="Default: to the end.")


class GraphSettings(Section):
    kind: Literal["direct", "feeder", "star", "mesh", "table"] = Field(
        description="`direct` links all who talk to each other. Over the others, messages are routed."
    )
    gateway: Name | None = Field(
        None, description="The hub of a star, and where a coordinator stands. Default: the slack bus."
    )
    relays: tuple[Name, ...] = Field((), description="Stations of a mesh or a table that have no agent.")
    links: tuple[tuple[Name, Name], ...] = Field((), description="A table's links, as pairs of names.")
    file: Location | None = Field(None, description="A table's links, in the columns `from` and `to`.")
    range_m: float | None = Field(None, gt=0, description="In a mesh, stations this close have a link.")
    positions: Location | None = Field(
        None,
        description="Of stations: `bus`, with `x` and `y` in m or `lon` and `lat`. Default: the grid's.",
    )
    grid_coordinates: Literal["metres", "degrees"] | None = Field(
        None, description="What the grid's own coordinates are in. Default: degrees for SimBench."
    )

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.kind == "mesh" and self.range_m is None:
            raise ValueError("a mesh needs range_m")
        if self.kind == "table" and not (self.links or self.file):
            raise ValueError("a table needs links or file")
        return self


class NetworkSettings(LinkSettings):
    seed: int | None = Field(
        None, ge=0, description="For links, clocks, noise and failures. Default: `seed`."
    )
    links: tuple[LinkOverride, ...] = Field((), description="Other figures for some links. The last wins.")
    outages: tuple[Outage, ...] = Field((), description="Times when some links, or all, carry nothing.")
    media: dict[Name, MediumSettings] = Field({}, description="Media of your own, for `medium` to name.")
    graph: GraphSettings | None = Field(None, description="Which links there are. Default: `direct`.")

    @field_validator("media", mode="before")
    @classmethod
    def _named_after_presets(cls, media: Any) -> Any:
        """A table with a preset's name changes that preset."""
        if not isinstance(media, dict):
            return media
        if PRIVATE in media:
            raise ValueError(f"the name {PRIVATE!r} stands for no medium")
        return {
            name: {"preset": name} | table if name in MEDIA and isinstance(table, dict) else table
            for name, table in media.items()
        }

    @model_validator(mode="after")
    def _media_exist(self) -> Self:
        for name in (self.medium, *(link.medium for link in self.links)):
            self.medium_named(name)
        return self

    def medium_named(self, name: str) -> MediumSettings | None:
        known = dict.fromkeys([PRIVATE, *MEDIA, *self.media])
        if name not in known:
            raise ValueError(f"medium = {name!r}: expected one of {', '.join(known)}")
        if name == PRIVATE:
            return None
        return self.media.get(name) or MediumSettings.model_validate({"preset": name})

    @property
    def may_share(self) -> bool:
        """Whether the messages of several agents may meet, on a medium or on a route."""
        media = {self.medium, *(link.medium for link in self.links)}
        return self.graph is not None or media != {PRIVATE}


class ClockSettings(Section):
    period_us: Interval | None = Field(None, description="Between measurements. Default: the step.")
    period_spread: float = Field(0.0, ge=0, lt=1, description="Each period is off by up to this share.")
    phase_us: Duration = Field(0, description="When the first measurement is taken.")
    random_phase: bool = Field(False, description="Add a random part of a period to each phase.")
    drift_ppm: float = Field(0.0, ge=0, le=1e5, description="Each clock is fast or slow by up to this.")
    measurement_delay_us: Duration = Field(0, description="How old a measurement is when the agent gets it.")
    actuation_delay_us: Duration = Field(0, description="How long a setpoint takes to reach the inverter.")
    noise_pu: float = Field(0.0, ge=0, description="The standard deviation of measured voltages.")
    quantum_pu: float = Field(
        0.0, ge=0, le=1, description="Measured voltages are rounded to multiples of this."
    )


class ClockOverride(ClockSettings):
    """Only the keys that it gives apply."""

    bus: Name = Field(description="The agent that this is for.")


class AgentSettings(ClockSettings):
    buses: tuple[ClockOverride, ...] = Field((), description="Other figures for some agents.")


class NodeFailure(Section):
    bus: Name = Field(description="The bus whose agent fails, or `coordinator`.")
    start_us: Duration = Field(0, description="From the start of the run.")
    duration_us: PositiveDuration | None = Field(None, description="Default: to the end.")


class FailureSettings(Section):
    nodes: tuple[NodeFailure, ...] = Field((), description="Scheduled failures.")
    count: int = Field(0, ge=0, description="This many agents, chosen at random, fail at `start`.")
    start_us: Duration = Field(0, description="When the `count` agents fail.")
    mean_uptime_us: PositiveDuration | None = Field(
        None, description="Every agent fails at random, after this long on average."
    )
    duration_us: PositiveDuration | None = Field(
        None, description="How long a random failure lasts. Default: to the end."
    )
    inverter: Literal["zero", "hold", "trip"] = Field(
        "zero", description="A failed unit feeds in at unity power factor, keeps its setpoint, or goes off."
    )
    bypass: Literal["instant", "timeout", "never"] = Field(
        "instant", description="When a neighbour stands in for a failed agent."
    )
    timeout_us: Interval = Field(10 * US_PER_S, description="The silence that counts as a failure.")
