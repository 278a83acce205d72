"""The controllers by name: how each one's agents are made from a problem."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from voltfed.control.agent import Agent, Site
from voltfed.control.async_gains import choose_gains, send_interval_us
from voltfed.control.asynchronous import AsyncAgent
from voltfed.control.centralized import CentralizedAgent, Coordinator
from voltfed.control.droop import CURVES, FULL_RANGE, DroopAgent
from voltfed.control.gains import choose_steps, inner_alpha, stability_warnings
from voltfed.control.nested import DeadlineAgent, InnerLoop, WaitingAgent
from voltfed.control.plugins import import_agent_class
from voltfed.control.primal_dual import Steps
from voltfed.control.problem import Problem
from voltfed.control.qu import QuAgent
from voltfed.control.truncated import TruncatedAgent
from voltfed.control.two_metric import TwoMetricAgent
from voltfed.errors import InputError
from voltfed.scenario.fields import US_PER_S

MakeAgent = Callable[[int, Site], Agent]
"""Takes a bus's index and its site. A coordinator's index is one past the last bus."""

_MESSAGE_KINDS = {"nested": ("q", "up", "down"), "centralized": ("price", "gradient")}


@dataclass(frozen=True)
class Design:
    """A controller, tuned for one problem."""

    make_agent: MakeAgent
    parameters: dict[str, float] = field(default_factory=dict)
    """The values in use, for the user to read and for external agents to follow."""
    warnings: list[str] = field(default_factory=list)
    hops_per_iteration: int = 0
    kinds: tuple[str, ...] = ()
    """The kinds of message that its agents send, where that is known."""


def _primal_dual(problem: Problem, steps: Steps, make_agent: MakeAgent, hops: int, **more: float) -> Design:
    parameters = {
        "alpha": steps.alpha,
        "alpha_dual": steps.alpha_dual,
        "r_primal": steps.r_primal,
        "r_dual": steps.r_dual,
    }
    kinds = _MESSAGE_KINDS.get(problem.settings.kind, ("offer",))
    if steps.x_weight:
        parameters["x_weight"] = steps.x_weight
    return Design(make_agent, parameters | more, stability_warnings(problem, steps), hops, kinds)


def _nested(problem: Problem) -> Design:
    settings, steps = problem.settings, choose_steps(problem)
    if settings.mode == "wait":
        agent_class: type[WaitingAgent | DeadlineAgent] = WaitingAgent
        sweep_us = (problem.sweep_hops + 2) * problem.hop_us
        timeout_us = 0 if problem.reliable else max(sweep_us, problem.period_us // 100)
    else:
        agent_class = DeadlineAgent
        timeout_us = max(problem.period_us * 9 // 10 // settings.sweeps, 1)
    timeout_us = settings.timeout_us or timeout_us
    inner = InnerLoop(settings.sweeps, inner_alpha(problem), settings.form == "inverse_free", timeout_us)
    return _primal_dual(
        problem,
        steps,
        lambda _, site: agent_class(site, steps, problem.drive, inner),
        hops=1 + settings.sweeps * problem.sweep_hops,
        alpha_inner=inner.alpha,
        sweeps=inner.sweeps,
        timeout_s=timeout_us / US_PER_S,
    )


def _centralized(problem: Problem) -> Design:
    steps = choose_steps(problem)
    timeout_us = problem.settings.timeout_us or 3 * problem.slow_hop_us

    def make_agent(bus: int, site: Site) -> Agent:
        if bus < len(problem.tree):
            return CentralizedAgent(site, steps, problem.drive, timeout_us)
        parent_slots = (problem.tree.parent[1:] - 1).tolist()
        return Coordinator(site, parent_slots, problem.sensitivity.branch[1:].tolist(), timeout_us // 3)

    return _primal_dual(problem, steps, make_agent, hops=2, timeout_s=timeout_us / US_PER_S)


def _two_metric(problem: Problem) -> Design:
    steps = choose_steps(problem)
    return _primal_dual(problem, steps, lambda _, site: TwoMetricAgent(site, steps, problem.drive), hops=1)


def _truncated(problem: Problem) -> Design:
    steps, diagonal = choose_steps(problem), problem.sensitivity.diagonal.tolist()
    return _primal_dual(
        problem, steps, lambda bus, site: TruncatedAgent(site, steps, problem.drive, diagonal[bus]), hops=1
    )


def _qu(problem: Problem) -> Design:
    steps, beta, rho = choose_steps(problem), problem.settings.beta, problem.settings.rho
    return _primal_dual(
        problem, steps, lambda _, site: QuAgent(site, steps, problem.drive, beta, rho), 1, beta=beta, rho=rho
    )


def _droop(problem: Problem) -> Design:
    curve, lag_us = problem.settings.curve, problem.settings.lag_us
    points = CURVES[curve] if isinstance(curve, str) else list(curve)

    def response(period_us: int) -> float:
        if lag_us is None:
            return 0.5
        return 1 - math.exp(-period_us / lag_us) if lag_us else 1.0

    return Design(
        lambda _, site: DroopAgent(site, points, curve != FULL_RANGE, response(site.period_us)),
        {"response": response(problem.period_us)},
    )


def _asynchronous(problem: Problem) -> Design:
    gains, interval_us = choose_gains(problem), send_interval_us(problem)
    unused = [key for key in ("alpha", "alpha_dual") if getattr(problem.settings, key)]
    return Design(
        lambda bus, site: AsyncAgent(site, gains[bus], problem.drive, interval_us),
        {"interval_s": interval_us / US_PER_S, "longest_lag_s": max(bus.lag_us for bus in gains) / US_PER_S},
        [f"controller.{key} has no effect: async derives its gains from the grid." for key in unused],
    )


_DESIGNERS: dict[str, Callable[[Problem], Design]] = {
    "nested": _nested,
    "centralized": _centralized,
    "two_metric": _two_metric,
    "truncated": _truncated,
    "qu": _qu,
    "droop": _droop,
    "async": _asynchronous,
}


def design_controller(problem: Problem) -> Design:
    kind = problem.settings.kind
    if kind == "none":
        return Design(lambda _, site: Agent(site))
    if not problem.has_der.any():
        raise InputError(f"controller.kind: {kind} has no DER to control. Set ders.pv_kw or ders.file.")
    if kind in _DESIGNERS:
        return _DESIGNERS[kind](problem)
    agent_class = import_agent_class(kind, problem.settings.folder)
    return Design(lambda _, site: agent_class(site))
