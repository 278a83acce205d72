"""The one loop of a run. Both engines, the report's replay and `voltfed.Simulation` drive it."""

from collections.abc import Callable, Iterator
from typing import Protocol

from voltfed.devices.interface import Command
from voltfed.engine.agents import Agents, Orders
from voltfed.engine.case import Case
from voltfed.engine.foresight import Foresight
from voltfed.engine.power_system import PowerSystem
from voltfed.grid.state import State


class Control(Protocol):
    """A case's agents, wherever they run."""

    orders: Orders

    def answer(self, step: int, state: State) -> None:
        """Show them a solved step, and return when `orders` has all that they set before the next."""


class LocalControl:
    """All agents on one host, in this process."""

    def __init__(self, case: Case) -> None:
        self.agents = Agents(case, case.topology.nodes)
        self.orders = Orders(case, [self.agents.share])
        self.run: Callable[[int], None] = self.agents.host.run
        """Runs the agents up to a time. Whoever wants to watch them puts their own here."""

    def answer(self, step: int, state: State) -> None:
        self.agents.observe(step, state)
        self.run((step + 1) * self.agents.case.step_us)
        self.orders.take([self.agents.report()])


class ClosedLoop:
    def __init__(self, system: PowerSystem, control: Control) -> None:
        self.system, self.control = system, control
        self.steps_solved = 0
        self._foresight = Foresight(system) if system.case.design.foresees else None
        self._unanswered: State | None = None

    @property
    def done(self) -> bool:
        return self.steps_solved == self.system.case.steps

    def step(self, by_hand: Command | None = None) -> State:
        """Let the agents answer the last step, and solve the next under their orders, plus any `by_hand`."""
        self.answer()
        command = self.control.orders.command
        if by_hand:
            command = Command(command.q_kvar + by_hand.q_kvar, command.curtail_kw + by_hand.curtail_kw)
        self.system.advance(self.steps_solved)
        if self._foresight:
            command = self._foresight.command(command)
        self._unanswered = self.control.orders.added_to(self.system.apply(command))
        self.steps_solved += 1
        return self._unanswered

    def answer(self) -> None:
        """The agents answer the very last step too, since their messages count."""
        if self._unanswered is not None:
            state, self._unanswered = self._unanswered, None
            self.control.answer(self.steps_solved - 1, state)

    def __iter__(self) -> Iterator[State]:
        """Yield each step's state, before the agents answer it."""
        while not self.done:
            yield self.step()
        self.answer()
