"""The local engine: agents, links, plant and recorder in one process."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from voltfed.engine.case import Case
from voltfed.engine.power_system import PowerSystem
from voltfed.engine.recording import start_recording
from voltfed.network.sensing import Frame
from voltfed.network.traffic import Traffic

Progress = Callable[[int], None]
"""Told how many steps are done."""


def run_local(case: Case, folder: Path, progress: Progress | None = None) -> None:
    system = PowerSystem(case)
    host = case.host(case.topology.nodes)
    q_kvar, curtail_kw = np.zeros((2, len(case.grid.tree)))
    with start_recording(case, folder, "local", system.profiles.notes) as recorder:
        for step in range(case.steps):
            state = system.step(step, system.profiles.at(step), q_kvar, curtail_kw)
            recorder.add(state)
            host.history.add(Frame(step * case.step_us, *(values.tolist() for values in state[:-1])))
            host.run((step + 1) * case.step_us)
            q_kvar[1:], curtail_kw[1:] = host.setpoints()
            if progress:
                progress(step + 1)
        traffic = Traffic()
        traffic.count(host.nodes)
        recorder.finish(traffic.totals(), traffic.by_link(case.topology.names))
