"""Whether the network lets a controller get anywhere."""

from typing import TYPE_CHECKING

from voltfed.control.controller import NEIGHBOURS, NOBODY
from voltfed.errors import listing
from voltfed.network.pace import paces
from voltfed.network.traffic import Traffic
from voltfed.scenario.fields import US_PER_S

if TYPE_CHECKING:
    from voltfed.engine.case import Case

_MANY_PERIODS = 10
_SATURATED = 0.95


def slow_iteration(case: "Case") -> list[str]:
    hops, period_us = case.design.hops_per_iteration, case.timing.period_us
    if not (hops and case.wiring.models):
        return []
    iteration_us = hops * _hop_in_a_row_us(case)
    if iteration_us >= case.end_us:
        verdict = f"longer than the run's {case.end_us / US_PER_S:,g} s"
    elif iteration_us >= _MANY_PERIODS * period_us:
        verdict = f"{iteration_us / period_us:,.0f} periods"
    else:
        return []
    return [
        f"The network is slow for {case.scenario.controller.kind}: an iteration that waits for all of its "
        f"{hops:,} hops takes up to {iteration_us / US_PER_S:,.1f} s, which is {verdict}."
    ]


def _hop_in_a_row_us(case: "Case") -> float:
    """A sweep along a feeder meets a slow link once, not at every hop. Nor do all agents send at once."""
    pace, topology = paces(case.wiring, None), case.topology
    sweep_hops = case.problem.sweep_hops
    if case.design.talks_to != NEIGHBOURS or case.design.hops_per_iteration < sweep_hops:
        return max(one.mean_us for one in pace.values())
    down_us: dict[int, int] = {}
    for bus, parent in topology.parents.items():
        down_us[bus] = down_us.get(parent, 0) + pace[parent, bus].mean_us
    return 2 * max(down_us.values()) / sweep_hops


def after_run(case: "Case", traffic: Traffic) -> list[str]:
    """From the traffic of all hosts together."""
    warnings, kind = [], case.scenario.controller.kind
    idle = sum(node.is_idle for node in traffic.nodes)
    if idle and case.design.talks_to != NOBODY and case.design.needs_ders:
        warnings.append(
            f"{kind} never ordered a setpoint at {idle:,} of the buses with a DER: "
            "their iteration did not finish, or their messages did not arrive."
        )
    takes_more = {"", *(case.grid.bus_names[bus] for bus in case.ders.devices.places.bus.tolist())}
    if buses := sorted(map(repr, {node.negative_curtailment_at for node in traffic.nodes} - takes_more)):
        warnings.append(
            f"{kind} ordered a negative curtail_kw at {listing(buses)}, which counted as 0. "
            "Curtailment is positive: it is the active power that an inverter holds back."
        )
    busy_share = traffic.totals()["medium_busy_share"] or 0.0
    if busy_share >= _SATURATED:
        warnings.append(
            f"A shared medium was busy for {busy_share:.1%} of the run: "
            f"{kind} sends about as much as it carries, or more, so queues decide the delay and the loss."
        )
    return warnings
