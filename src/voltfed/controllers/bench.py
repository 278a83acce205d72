"""A few agents on a test bench: no grid, no network and no clock but the one that the test moves."""

from collections.abc import Mapping
from operator import index
from typing import Any, NamedTuple

import numpy as np

from voltfed.control.agent import Agent, Message, Port
from voltfed.control.checks import check_setpoint, checked_delay_us, checked_slot, checked_value
from voltfed.control.controller import Controller, Timing
from voltfed.control.measurement import Measurement
from voltfed.control.model import Model
from voltfed.control.problem import Problem
from voltfed.control.sites import Sites
from voltfed.controllers.catalogue import checked_controller, make_controller
from voltfed.errors import InputError, suggestion
from voltfed.grid.tree import SLACK, Tree
from voltfed.scenario.controller import ControllerSettings

_MOST_MESSAGES = 500_000


class InFlight(NamedTuple):
    """A message on its way."""

    sender: str
    receiver: str
    message: Message


class Bench:
    """Agents to step by hand. A setpoint applies at once, and shows in the next measurement.

    Parameters
    ----------
    controller : type
        A subclass of `Controller` or of `Agent`.
    parents : mapping
        Each bus's parent, or None next to the slack.
    settings : mapping, optional
        Keys of `[controller]`.
    r_pu_per_kw, x_pu_per_kvar, rating_kva, period_us : number
        The same for every cable, DER and agent.

    Examples
    --------
    >>> bench = Bench(Agent, {"head": None, "end": "head"})
    >>> bench.agents["end"].send(0, "hello", 1.0)
    >>> [(sent.sender, sent.receiver) for sent in bench.settle()]
    [('end', 'head')]
    """

    def __init__(
        self,
        controller: type[Controller] | type[Agent],
        parents: Mapping[str, str | None],
        settings: Mapping[str, Any] | None = None,
        *,
        r_pu_per_kw: float = 2e-4,
        x_pu_per_kvar: float = 1e-4,
        rating_kva: float = 10.0,
        period_us: int = 2_000_000,
    ) -> None:
        names = ("slack", *_depth_first(parents, None))
        if len(names) <= len(parents):
            raise InputError("Bench: every bus must lead to one whose parent is None.")
        parent = np.array([-1, *(names.index(parents[name] or "slack") for name in names[1:])])
        cables = np.minimum(np.arange(len(names)), 1.0)
        tree = Tree(parent, r_pu_per_kw * cables, x_pu_per_kvar * cables)
        model = Model.balanced(tree, names, rating_kva * cables, np.ones(len(names)))
        stated = ControllerSettings.model_validate({"kind": controller.__name__, **(settings or {})})
        problem = Problem(stated, model, 0.95 + stated.margin_pu, 1.05 - stated.margin_pu)
        self.controller = make_controller(checked_controller(controller, stated), problem, plain=True)
        self.controller.tune(Timing(period_us))

        self.now_us = 0
        self.in_flight: list[InFlight] = []
        """What has been sent and not delivered. Remove an entry to lose it."""
        self.q_kvar = dict.fromkeys(names[1:], 0.0)
        self.curtail_kw = dict.fromkeys(names[1:], 0.0)
        self._timers: list[tuple[int, str, int]] = []
        sites = Sites(self.controller)
        made = (
            sites.make_agent(sites.own_site(place, period_us)) for place in range(SLACK + 1, len(sites.names))
        )
        self.agents: dict[str, Any] = {agent.site.name: agent for agent in made}
        for name, agent in self.agents.items():
            agent.port = _BenchPort(self, name)
            agent.on_start()

    def measure(self, voltages_pu: Mapping[str, float], p_available_kw: float = 0.0) -> None:
        """Hand these buses a measurement."""
        for name, voltage_pu in voltages_pu.items():
            if name not in self.q_kvar:
                raise InputError(f"Bench: there is no bus {name!r}.{suggestion(name, self.q_kvar)}")
            p_kw = max(p_available_kw - max(self.curtail_kw[name], 0.0), 0.0)
            limit_kvar = max(self.agents[name].site.rating_kva ** 2 - p_kw**2, 0.0) ** 0.5
            q_kvar = min(max(self.q_kvar[name], -limit_kvar), limit_kvar)
            self.agents[name].on_measurement(
                Measurement(self.now_us, self.now_us, voltage_pu, q_kvar, p_kw, p_available_kw, limit_kvar)
            )

    def deliver(self) -> list[InFlight]:
        """Deliver what is in flight, which is one hop, and return it."""
        delivered, self.in_flight = self.in_flight, []
        for sent in delivered:
            self.agents[sent.receiver].on_message(sent.message)
        return delivered

    def settle(self) -> list[InFlight]:
        """Deliver hop after hop, until nothing is in flight."""
        delivered: list[InFlight] = []
        while self.in_flight:
            if len(delivered) > _MOST_MESSAGES:
                raise RuntimeError(f"The agents are still talking after {_MOST_MESSAGES:,} messages.")
            delivered += self.deliver()
        return delivered

    def wait(self, duration_us: int) -> None:
        """Move the clock on, and run the timers that fall due."""
        end_us = self.now_us + duration_us
        while self._timers and (timer := min(self._timers))[0] <= end_us:
            self._timers.remove(timer)
            self.now_us, name, tag = timer
            self.agents[name].on_timer(tag)
        self.now_us = end_us


class _BenchPort(Port):
    def __init__(self, bench: Bench, name: str) -> None:
        self.bench = bench
        self.name = name

    def now_us(self) -> int:
        return self.bench.now_us

    def send(
        self, slot: int, kind: str, value: float, iteration: int, sweep: int, extra: tuple[float, ...]
    ) -> None:
        agents = self.bench.agents
        neighbours = agents[self.name].site.neighbours
        receiver = neighbours[checked_slot(slot, len(neighbours))].name
        own_slot = next(one.slot for one in agents[receiver].site.neighbours if one.name == self.name)
        first, *more = map(checked_value, (value, *extra))
        message = Message(own_slot, str(kind), first, index(iteration), index(sweep), tuple(more))
        self.bench.in_flight.append(InFlight(self.name, receiver, message))

    def set_timer(self, delay_us: int, tag: int) -> None:
        self.bench._timers.append((self.bench.now_us + checked_delay_us(delay_us), self.name, index(tag)))

    def set_setpoint(self, measurement: Measurement, q_kvar: float, curtail_kw: float) -> None:
        check_setpoint(q_kvar, curtail_kw)
        self.bench.q_kvar[self.name], self.bench.curtail_kw[self.name] = float(q_kvar), float(curtail_kw)


def _depth_first(parents: Mapping[str, str | None], top: str | None) -> list[str]:
    return [bus for name, up in parents.items() if up == top for bus in (name, *_depth_first(parents, name))]
