"""The local engine: agents, links, plant and recorder in one process."""

from collections.abc import Callable
from pathlib import Path

from voltfed.devices.interface import Command
from voltfed.engine.case import Case
from voltfed.engine.closed_loop import ClosedLoop, LocalControl
from voltfed.engine.notices import after_run
from voltfed.engine.power_system import PowerSystem
from voltfed.engine.recording import start_recording
from voltfed.errors import InputError
from voltfed.grid.state import State
from voltfed.network.traffic import Traffic

Progress = Callable[[int], None]
"""Told how many steps are done."""


class LocalRun:
    """Records each step as it is taken. The last step closes the results folder, and so does any error."""

    def __init__(self, case: Case, folder: Path) -> None:
        if externals := case.scenario.federation.external:
            raise InputError(f"federation.external: {externals[0].name!r} needs the helics engine.")
        system, self._control = PowerSystem(case), LocalControl(case)
        self.case, self.loop = case, ClosedLoop(system, self._control)
        self.recorder = start_recording(case, folder, "local")

    def step(self, by_hand: Command | None = None) -> State:
        try:
            if not self.loop.steps_solved:
                self.recorder.note(self.loop.system.profiles.notes)
            state = self.loop.step(by_hand)
            self.recorder.add(state)
            if self.loop.done:
                self._finish()
        except BaseException as error:
            self.recorder.abort(str(error) or "The run was interrupted.")
            raise
        return state

    def _finish(self) -> None:
        self.loop.answer()
        traffic = Traffic()
        traffic.count(self._control.agents.host.nodes)
        for warning in after_run(self.case, traffic):
            self.recorder.warn(warning)
        self.recorder.finish(traffic.totals(), traffic.by_link(self.case.topology.names))


def run_local(case: Case, folder: Path, progress: Progress | None = None) -> None:
    run = LocalRun(case, folder)
    with run.recorder:
        while not run.loop.done:
            run.step()
            if progress:
                progress(run.loop.steps_solved)
