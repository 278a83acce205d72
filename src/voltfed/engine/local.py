"""The local engine: agents, links, plant and recorder in one process."""

from collections.abc import Callable, Iterator
from pathlib import Path

from voltfed.engine.agents import Agents, Orders
from voltfed.engine.case import Case
from voltfed.engine.notices import after_run
from voltfed.engine.power_system import PowerSystem
from voltfed.engine.recording import start_recording
from voltfed.grid.state import State
from voltfed.network.traffic import Traffic

Progress = Callable[[int], None]
"""Told how many steps are done."""


def closed_loop(
    system: PowerSystem, agents: Agents, run: Callable[[int], None] | None = None
) -> Iterator[State]:
    """Yield each step's state, before the agents answer it. `run` stands in for their host's."""
    case, orders = agents.case, Orders(agents.case, [agents.share])
    for step in range(case.steps):
        state = system.step(step, system.profiles.at(step), orders.q_kvar, orders.curtail_kw)
        yield orders.added_to(state)
        agents.observe(step, state)
        (run or agents.host.run)((step + 1) * case.step_us)
        orders.take([agents.report()])


def run_local(case: Case, folder: Path, progress: Progress | None = None) -> None:
    system, agents = PowerSystem(case), Agents(case, case.topology.nodes)
    with start_recording(case, folder, "local") as recorder:
        recorder.note(system.profiles.notes)
        for done, state in enumerate(closed_loop(system, agents), start=1):
            recorder.add(state)
            if progress:
                progress(done)
        traffic = Traffic()
        traffic.count(agents.host.nodes)
        for warning in after_run(case, traffic):
            recorder.warn(warning)
        recorder.finish(traffic.totals(), traffic.by_link(case.topology.names))
