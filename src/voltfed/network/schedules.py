"""From the scenario's `[agents]` and `[failures]` to each node's clock and times of failure."""

from collections import defaultdict

from voltfed.errors import InputError
from voltfed.network.draws import Draws
from voltfed.network.events import NEVER_US
from voltfed.network.sensing import Clock
from voltfed.network.topology import AgentTopology, Pair
from voltfed.randomness import stream
from voltfed.scenario.network import AgentSettings, ClockSettings, FailureSettings

_MOST_FAILURES = 1_000_000


def clock_settings(settings: AgentSettings, topology: AgentTopology) -> list[ClockSettings]:
    """Each node's settings, with the overrides for its bus applied."""
    by_node: list[ClockSettings] = [settings] * len(topology.names)
    for number, override in enumerate(settings.buses, start=1):
        node = topology.node(override.bus, f"agents.buses[{number}].bus")
        if node is not None:
            changes = {name: getattr(override, name) for name in override.model_fields_set - {"bus"}}
            by_node[node] = by_node[node].model_copy(update=changes)
    return by_node


def make_clock(settings: ClockSettings, step_us: int, seed: int, node: int) -> Clock:
    period_us = settings.period_us or step_us
    # An agent wakes when its measurement arrives. Else a short delay would cost it a whole period.
    phase_us = settings.phase_us + settings.measurement_delay_us
    if not (settings.period_spread or settings.random_phase or settings.drift_ppm):
        return Clock(period_us, phase_us, 1.0)
    spread, phase, drift = stream(seed, "clock", node).random(3).tolist()
    period_us = max(round(period_us * (1 + settings.period_spread * (2 * spread - 1))), 1)
    phase_us += settings.random_phase * int(phase * period_us)
    return Clock(period_us, phase_us, 1 + settings.drift_ppm * 1e-6 * (2 * drift - 1))


def make_noise_pu(settings: ClockSettings, seed: int, node: int) -> Draws | None:
    if not settings.noise_pu:
        return None
    rng = stream(seed, "noise", node)
    return Draws(lambda count: rng.normal(0.0, settings.noise_pu, count).tolist())


def failure_schedule(
    settings: FailureSettings, topology: AgentTopology, end_us: int, seed: int
) -> dict[int, list[Pair]]:
    """For each node that fails, the (start, end) of its failures, in order and apart."""
    spells: dict[int, list[Pair]] = defaultdict(list)

    def add(node: int, start_us: int, duration_us: int | None) -> int:
        spells[node].append((start_us, start_us + duration_us if duration_us else NEVER_US))
        return spells[node][-1][1]

    for number, failure in enumerate(settings.nodes, start=1):
        node = topology.node(failure.bus, f"failures.nodes[{number}].bus")
        if node is not None:
            add(node, failure.start_us, failure.duration_us)

    buses = topology.buses
    if settings.count > len(buses):
        raise InputError(f"failures.count = {settings.count}: there are only {len(buses)} agents.")
    # A prefix of one permutation, so that a larger count adds failures to those of a smaller one.
    for bus in stream(seed, "failed buses").permutation(buses)[: settings.count].tolist():
        add(bus, settings.start_us, settings.duration_us)

    if uptime_us := settings.mean_uptime_us:
        if settings.duration_us and len(buses) * end_us / (uptime_us + settings.duration_us) > _MOST_FAILURES:
            raise InputError(f"failures.mean_uptime: that makes more than {_MOST_FAILURES:,} failures.")
        for bus in buses:
            rng, time_us = stream(seed, "uptime", bus), 0
            while (time_us := time_us + round(rng.exponential(uptime_us))) < end_us:
                time_us = add(bus, time_us, settings.duration_us)
    return {node: _joined(node_spells) for node, node_spells in spells.items()}


def _joined(spells: list[Pair]) -> list[Pair]:
    joined: list[Pair] = []
    for start_us, end_us in sorted(spells):
        if joined and start_us <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(joined[-1][1], end_us))
        else:
            joined.append((start_us, end_us))
    return joined
