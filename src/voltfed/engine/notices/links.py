"""The keys of `[network]` that change nothing in a case."""

from collections import defaultdict
from typing import TYPE_CHECKING

from voltfed.control.controller import COORDINATOR
from voltfed.engine.notices.stated import TOO_LATE, Unused, is_passive, key, stated
from voltfed.errors import listing
from voltfed.network.link_model import LinkModel
from voltfed.network.spells import Entry
from voltfed.scenario.network import PRESETS, LinkOverride, LinkSettings

if TYPE_CHECKING:
    from voltfed.engine.case import Case

_GRAPH_KEYS = {
    "direct": (),
    "feeder": ("gateway",),
    "star": ("gateway",),
    "table": ("gateway", "relays", "links", "file"),
    "mesh": ("gateway", "relays", "range_m", "positions", "grid_coordinates"),
}


def unused_network_keys(case: "Case") -> Unused:
    network, federation = case.scenario.network, case.scenario.federation
    if federation.with_role("network"):
        return  # The federation refuses what its relay would ignore.
    talk = case.sends_messages or bool(federation.with_role("agents"))
    if network.seed is not None and not _draws(case, talk):
        yield "network.seed", "no link, clock or failure that matters is random"
    if not (talk and case.wiring.models):
        silent = "no two agents have a link" if talk else f"{case.scenario.controller.kind} sends no messages"
        yield from ((key("network", name), silent) for name in _statements(network) if name != "seed")
        return
    yield from _unused_graph_keys(case)
    entries = case.wiring.link_entries
    idle = {
        one.where: cause for one in (*entries, *case.wiring.outage_entries) if (cause := _idle(case, one))
    }
    yield from idle.items()
    given = {"network": _statements(network)}
    for entry in entries:
        if entry.where not in idle and isinstance(entry.settings, LinkOverride):
            given[entry.where] = _statements(entry.settings)
    yield from _unused_figures(case, given)
    named = {network.medium, *(entry.changes.get("medium") for entry in entries)}
    yield from (
        (f"network.media.{one}", "no link has it as its medium") for one in network.media if one not in named
    )


def beyond_radio_range(case: "Case") -> list[str]:
    names, links = case.wiring.graph.names, case.wiring.beyond_radio_range() if case.sends_messages else []
    pairs = [f"{names[first]!r} to {names[second]!r}" for first, second in links]
    remedy = "Raise the medium's csma.power_dbm, or route over a mesh in network.graph."
    return [f"The radio does not reach from {listing(pairs, 3)}. {remedy}"] if pairs else []


def _statements(settings: LinkSettings) -> list[str]:
    """A preset is one statement, whatever it fills in."""
    names = stated(settings)
    if settings.preset is None:
        return names
    preset = LinkSettings.model_validate(PRESETS[settings.preset])
    filled = {name for name in preset.model_fields_set if getattr(settings, name) == getattr(preset, name)}
    return [name for name in names if name not in filled]


def _draws(case: "Case", talk: bool) -> bool:
    failures, clocks = case.scenario.failures, [] if is_passive(case) else case.clocks
    return bool(
        (talk and any(model.is_random for model in case.wiring.distinct_models))
        or any(one.period_spread or one.random_phase or one.drift_ppm or one.noise_pu for one in clocks)
        or failures.count
        or failures.mean_uptime_us
    )


def _unused_graph_keys(case: "Case") -> Unused:
    graph = case.wiring.graph.settings
    of_radio = ("positions", "grid_coordinates") if case.wiring.radio_links else ()
    for name in stated(graph):
        if name not in ("kind", *_GRAPH_KEYS[graph.kind], *of_radio):
            yield key("network.graph", name), f"a graph of the kind {graph.kind!r} does not use it"
        elif name == "gateway" and graph.kind == "feeder" and not case.topology.has_coordinator:
            yield "network.graph.gateway", f"{case.scenario.controller.kind} has no coordinator"
        elif name == "grid_coordinates" and graph.positions:
            yield "network.graph.grid_coordinates", "the positions come from a file"


def _idle(case: "Case", entry: Entry) -> str | None:
    """Why an entry never applies to a message."""
    choice, kind = entry.settings, case.scenario.controller.kind
    if entry.start_us >= case.end_us:
        return TOO_LATE
    if isinstance(choice, LinkOverride) and not entry.changes:
        return "it gives no figures"
    if entry.links:
        return "no route uses its links" if case.wiring.used_links.isdisjoint(entry.links) else None
    if case.wiring.router:
        return "network.graph has no such link"
    if (
        COORDINATOR in (choice.bus, *(choice.between or choice.island or ()))
        and not case.topology.has_coordinator
    ):
        return f"{kind} has no coordinator"
    if choice.between and case.topology.has_coordinator:
        return (
            f"under {kind} each bus has a link of its own to the coordinator. "
            'With network.graph.kind = "feeder", its messages go from bus to bus'
        )
    return "it matches no link"


def _unused_figures(case: "Case", given: dict[str, list[str]]) -> Unused:
    """A figure counts if it matters on some link at some time. `given` has the names that each place sets."""
    wiring = case.wiring
    uses = {
        (model, link in wiring.outages, bool(wiring.router) or len(wiring.histories[link].models) > 1)
        for link in wiring.used_links
        for model in wiring.histories[link].models
    }
    causes: dict[tuple[str, str], set[str]] = defaultdict(set)
    for model, has_outages, varies in uses:
        without_effect = _without_effect(model, has_outages, varies)
        for name in LinkSettings.model_fields:
            causes[model.origins.get(name, "network"), name].add(without_effect.get(name, ""))
    for where, names in given.items():
        for name in names:
            found = causes[where, name] or {"entries of network.links replace it on every link"}
            if name in LinkSettings.model_fields and "" not in found:
                yield key(where, name), min(found)


def _without_effect(model: LinkModel, has_outages: bool, varies: bool) -> dict[str, str]:
    """The settings of a link that its other settings leave without effect."""
    link = model.settings
    repeats = link.retries and (link.loss or has_outages) and not model.csma
    rules = [
        (("delay_us", "jitter_us", "distribution"), link.trace, "a trace takes its place"),
        (("distribution",), not (link.jitter_us or link.trace), "there is no jitter"),
        (("trace_column", "trace_unit"), not link.trace, "there is no trace"),
        (("ordered",), not (link.jitter_us or link.trace or repeats or varies), "no message can overtake"),
        (("burst",), not link.loss, "there is no loss"),
        (("retries",), not (link.loss or has_outages), "there is no loss and no outage"),
        (("retry_after_us",), not repeats, "nothing is sent again"),
        (("retries", "retry_after_us"), model.csma, "the medium repeats frames by its own csma.retries"),
        (("bit_rate",), model.medium, "the medium has a bit rate of its own"),
        (("queue",), not model.us_per_byte, "there is no bit_rate and no medium"),
    ]
    return {name: cause for names, holds, cause in rules if holds for name in names}
