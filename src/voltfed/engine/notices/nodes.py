"""The keys of `[agents]` and `[failures]` that change nothing in a case."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from voltfed.engine.notices.stated import TOO_LATE, Unused, acts_alone, is_passive, key, stated
from voltfed.scenario.network import ClockSettings

if TYPE_CHECKING:
    from voltfed.engine.case import Case

_NO_DER = "there is no DER there"


def _has_der(case: "Case", node: int) -> bool:
    return bool(case.ders.rating_kva[case.ders.bus == node].any())


def unused_clock_keys(case: "Case") -> Unused:
    agents, kind = case.scenario.agents, case.scenario.controller.kind
    if is_passive(case):
        yield from ((key("agents", name), f"{kind} has no agents that act") for name in stated(agents))
        return
    places = {f"agents.buses[{number}]": one for number, one in enumerate(agents.buses, start=1)}
    nodes = {where: case.topology.node(one.bus, where) for where, one in places.items()}
    last = {(nodes[where], name): where for where, one in places.items() for name in one.model_fields_set}
    for name in stated(agents):
        others = [node for node in case.topology.nodes if (node, name) not in last]
        if name != "buses" and (cause := _why_clock_unused(case, name, others)):
            yield key("agents", name), cause
    for where, override in places.items():
        node = nodes[where]
        if node is None:
            yield where, f"{kind} has no coordinator"
            continue
        for name in stated(override):
            ours = [node] if last[node, name] == where else []
            if name != "bus" and (cause := _why_clock_unused(case, name, ours)):
                yield key(where, name), cause


def _why_clock_unused(case: "Case", name: str, nodes: list[int]) -> str | None:
    """Why a clock's setting does nothing at the nodes that it applies to."""
    if not nodes:
        return "entries of agents.buses replace it"
    buses = [node for node in nodes if node < len(case.grid.tree)]
    if not buses:
        return None if name == "drift_ppm" else "a coordinator measures nothing and has no inverter"
    if (acts_alone(case) or name == "actuation_delay_us") and not any(_has_der(case, bus) for bus in buses):
        return _NO_DER
    if name == "actuation_delay_us" and _orders_arrive_within_their_step(case):
        return "setpoints still reach their inverters before the next step is solved. Shorten time.step"
    return None


def _orders_arrive_within_their_step(case: "Case") -> bool:
    """Known only where every agent starts on a step, and its iteration takes a known time."""
    timing, hops = case.timing, case.design.hops_per_iteration
    is_steady = timing.reliable and all(model.only_delays for model in case.wiring.distinct_models)
    return (
        (acts_alone(case) or (hops > 0 and is_steady))
        and all(_ticks_on_steps(clock, case.step_us) for clock in case.clocks)
        and hops * timing.hop_us + timing.actuation_delay_us < case.step_us
    )


def _ticks_on_steps(clock: ClockSettings, step_us: int) -> bool:
    is_off = (clock.phase_us + clock.measurement_delay_us) % step_us or (clock.period_us or 0) % step_us
    return not (is_off or clock.period_spread or clock.random_phase or clock.drift_ppm)


def unused_failure_keys(case: "Case") -> Unused:
    failures, kind = case.scenario.failures, case.scenario.controller.kind
    for number, failure in enumerate(failures.nodes, start=1):
        where = f"failures.nodes[{number}]"
        node = case.topology.node(failure.bus, where)
        if node is None:
            yield where, f"{kind} has no coordinator"
        elif cause := TOO_LATE if failure.start_us >= case.end_us else _why_failure_unused(case, [node]):
            yield where, cause
    rules = _failure_rules(case)
    for name in stated(failures):
        if causes := [cause for holds, cause in rules.get(name, []) if holds and cause]:
            yield key("failures", name), causes[0]


def _failure_rules(case: "Case") -> dict[str, list[tuple[bool, str | None]]]:
    """For each setting: conditions under which it does nothing, and the cause."""
    failures, is_alone = case.scenario.failures, acts_alone(case)
    down = [node for node, spells in case.failures.items() if spells[0][0] < case.end_us]
    buses = [node for node in down if node < len(case.grid.tree)]
    is_drawn = bool(failures.count or failures.mean_uptime_us)
    none_fails = "no bus's agent fails before the run ends"
    harmless = (True, _why_failure_unused(case, buses))
    return {
        "count": [(failures.start_us >= case.end_us, TOO_LATE), harmless],
        "start_us": [(not failures.count, "it is when failures.count agents fail, and that is 0")],
        "mean_uptime_us": [(not buses, none_fails), harmless],
        "duration_us": [(not is_drawn, "it is for failures.count and failures.mean_uptime")],
        "inverter": [(not any(_has_der(case, bus) for bus in buses), "no agent with a DER fails"), harmless],
        "bypass": [
            # Heartbeats are sent whether or not anything fails.
            (not buses and failures.bypass != "timeout", none_fails),
            (is_alone, f"{case.scenario.controller.kind} needs no stand-in"),
        ],
        "timeout_us": [
            (failures.bypass != "timeout" or is_alone, 'no agent uses failures.bypass = "timeout"')
        ],
    }


def _why_failure_unused(case: "Case", nodes: Iterable[int]) -> str | None:
    if is_passive(case) and case.scenario.failures.inverter != "trip":
        return f'{case.scenario.controller.kind} has no agents, and failures.inverter is not "trip"'
    return _NO_DER if acts_alone(case) and not any(_has_der(case, node) for node in nodes) else None


def unused_faults(case: "Case") -> Unused:
    kind = case.scenario.controller.kind
    placed = {one.where: node for node, faults in case.faults.items() for one in faults}
    for number, fault in enumerate(case.scenario.faults, start=1):
        node = placed.get(where := f"faults[{number}]")
        if node is None:
            yield where, f"{kind} has no coordinator"
        elif fault.start_us >= case.end_us:
            yield where, TOO_LATE
        elif fault.message_scale is not None and acts_alone(case):
            yield where, f"{kind} sends no messages"
        elif is_passive(case):
            yield where, f"{kind} has no agents that act"
        elif acts_alone(case) and not _has_der(case, node):
            yield where, _NO_DER
