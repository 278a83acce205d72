"""The regulators and switched capacitors of an OpenDSS circuit."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from voltfed.arrays import Floats
from voltfed.grid.formats.opendss.session import Dss, each, enabled, property_of, queued_controls
from voltfed.grid.model import Grid
from voltfed.grid.plants.opendss.convergence import Convergence

_OFF, _STATIC, _TIMED = -1, 0, 2


class Controls:
    """They settle at once in the first solve. What they do then is up to `grid.taps`."""

    def __init__(self, dss: Dss, grid: Grid, files_mode: str, taps: str, step_s: float) -> None:
        self._dss, self._convergence = dss, Convergence(dss)
        by_transformer = {control.Transformer().lower(): control.Idx() for control in each(dss.RegControls)}
        self._regulators = [by_transformer[name.partition(".")[2]] for name in grid.regulators]
        self._capacitors = grid.capacitors
        delays_s = list(_delays_s(dss))
        act = bool(delays_s) and taps != "neutral" and files_mode != "off"
        # A step that outlasts every delay gives each control the time to settle.
        is_timed = files_mode == "time" or step_s < max(delays_s, default=0.0)
        self._later_mode = (_TIMED if is_timed else _STATIC) if act and taps == "auto" else _OFF
        self._mode = _STATIC if act else _OFF
        dss.CtrlQueue.ClearQueue()
        dss.Solution.ControlMode(self._mode)

    def solve(self) -> bool:
        """Tell whether it converged."""
        converged = self._convergence.reached()
        if self._mode != self._later_mode:
            self._mode = self._later_mode
            self._dss.Solution.ControlMode(self._mode)
        return converged

    def restless(self) -> list[str]:
        """The controls that still want to act."""
        self._dss.Solution.SampleControlDevices()
        return queued_controls(self._dss)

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
            capacitors.Name(name.partition(".")[2])
            # Resetting a control opens or closes the capacitor's terminal, and leaves its steps as they are.
            positions.append(0 if self._dss.CktElement.IsOpen(1, 0) else sum(capacitors.States()))
        return np.array(positions, np.float64)


def _delays_s(dss: Dss) -> Iterator[float]:
    for name in enabled(dss, "regcontrol"):
        reverses = any(property_of(dss, name, key) == "yes" for key in ("reversible", "cogen"))
        yield from (
            float(property_of(dss, name, key)) for key in ["delay", "tapdelay"] + ["revdelay"] * reverses
        )
    for name in enabled(dss, "capcontrol"):
        on_s, off_s, dead_s = (
            float(property_of(dss, name, key)) for key in ("delay", "delayoff", "deadtime")
        )
        yield from (dead_s + on_s, off_s)
