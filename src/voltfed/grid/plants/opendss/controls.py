"""The regulators and switched capacitors of an OpenDSS circuit."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from voltfed.arrays import Floats
from voltfed.grid.formats.opendss.session import Dss, each
from voltfed.grid.model import Grid
from voltfed.grid.plants.opendss.convergence import Convergence
from voltfed.scenario.fields import US_PER_S

_OFF, _STATIC, _TIMED = -1, 0, 2


class Controls:
    """They settle at once in the first solve. What they do then is up to `grid.taps`."""

    def __init__(self, dss: Dss, grid: Grid, taps: str, step_us: int) -> None:
        self._dss, self._step_s = dss, step_us / US_PER_S
        self._convergence = Convergence(dss)
        by_transformer = {control.Transformer().lower(): control.Idx() for control in each(dss.RegControls)}
        self._regulators = [by_transformer[name.partition(".")[2]] for name in grid.regulators]
        self._capacitors = [name.partition(".")[2] for name in grid.capacitors]
        delays_s = [control.Delay() for kind in (dss.RegControls, dss.CapControls) for control in each(kind)]
        act = bool(delays_s) and taps != "neutral" and dss.Solution.ControlMode() != _OFF
        # A step that outlasts every delay gives each control the time to settle.
        self._later_mode = _TIMED if self._step_s < max(delays_s, default=0.0) else _STATIC
        self._later_mode = self._later_mode if act and taps == "auto" else _OFF
        self._mode = _STATIC if act else _OFF
        dss.CtrlQueue.ClearQueue()
        dss.Solution.ControlMode(self._mode)

    def solve(self, step: int) -> bool:
        """Tell whether it converged."""
        solution = self._dss.Solution
        if self._mode == _TIMED:
            hours, seconds = divmod(step * self._step_s, 3600)
            solution.Hour(int(hours))
            solution.Seconds(seconds)
        converged = self._convergence.reached()
        if self._mode != self._later_mode:
            self._mode = self._later_mode
            solution.ControlMode(self._mode)
        return converged

    def restless(self) -> list[str]:
        """The controls that still want to act."""
        self._dss.Solution.SampleControlDevices()
        return sorted({action.rpartition(",")[2].strip() for action in self._dss.CtrlQueue.Queue()[1:]})

    @contextmanager
    def held(self) -> Iterator[None]:
        modes, self._mode, self._later_mode = (self._mode, self._later_mode), _OFF, _OFF
        self._dss.Solution.ControlMode(_OFF)
        try:
            yield
        finally:
            self._mode, self._later_mode = modes
            self._dss.Solution.ControlMode(self._mode)

    def positions(self) -> Floats:
        regulators, capacitors, positions = self._dss.RegControls, self._dss.Capacitors, []
        for index in self._regulators:
            regulators.Idx(index)
            positions.append(regulators.TapNumber())
        for name in self._capacitors:
            capacitors.Name(name)
            positions.append(sum(capacitors.States()))
        return np.array(positions, np.float64)
