"""Ask OpenDSS what its loads and generators draw at their rated voltage.

In the feeder, an element's power also depends on its voltage, and a generator's on our control. So the
elements are moved to an ideal source in a circuit of their own, where OpenDSS steps them through time.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from voltfed.arrays import Complexes, Floats
from voltfed.grid.formats.opendss.feeder import Feeder
from voltfed.grid.formats.opendss.session import (
    Dss,
    adjust,
    as_complex,
    compiled,
    property_of,
    quoted,
    release_with,
    set_clock,
)
from voltfed.grid.formats.opendss.shapes import KINDS

_BUS = "voltfed_ideal"
# No multiplier or shape acts on the kvar of these models. Each is mapped to its form with constant power.
_FIXED_KVAR_MODELS = {("load", "6"): 6, ("load", "7"): 6, ("generator", "4"): 4, ("generator", "5"): 4}
_AT_ANY_VOLTAGE = {"load": "vlowpu=0", "generator": "balanced=no", "pvsystem": "balanced=no limitcurrent=no"}
# To a microwatt, so that a power that has not changed is the same number.
_DECIMALS = 9
UNLIMITED_INVERTER = (
    "%pmpp=1e12 kva=1e9 kvarmax=1e9 kvarmaxabs=1e9 %cutin=0 %cutout=0 %pminnovars=0 %pminkvarmax=0"
)


class IdealCircuit:
    """Makes one of a circuit, of which only the named elements stay."""

    def __init__(self, dss: Dss, elements: Sequence[str], commands: Sequence[str]) -> None:
        index_of = {name.lower(): index for index, name in enumerate(dss.Circuit.AllElementNames())}
        self._dss, self._indices = dss, [index_of[name] for name in elements]
        for name in index_of.keys() - set(elements):
            dss.Circuit.SetActiveElement(name)
            dss.CktElement.Enabled(False)
        source = f"new vsource.{_BUS} bus1={_BUS} basekv=1 z1=[0 1e-9] z0=[0 1e-9]"
        moves = [_moving(dss, name) for name in dict.fromkeys(elements)]
        adjust(dss, [source, *moves, *commands, "set controlmode=off algorithm=normal"])
        dss.YMatrix.SolutionInitialized(False)
        self._circuit = dss.to_dss_python().ActiveCircuit

    def drawn_kva(self) -> Complexes:
        self._dss.Solution.SolveSnap()
        # OpenDSS calls all that an element takes from the circuit its losses.
        return as_complex(self._circuit.AllElementLosses)[self._indices].round(_DECIMALS)

    def drawn_kva_at(self, time_us: int) -> Complexes:
        set_clock(self._dss, time_us)
        return self.drawn_kva()


def _moving(dss: Dss, name: str) -> str:
    kind = name.partition(".")[0]
    model = _FIXED_KVAR_MODELS.get((kind, property_of(dss, name, "model")), 1)
    return f"edit {quoted(name)} bus1={_BUS} model={model} vminpu=1e-6 vmaxpu=1e6 {_AT_ANY_VOLTAGE[kind]}"


class PowerSeries:
    """A row per time: the factor of `shape`, the kW that each element draws, and then their kvar.

    An inverter remembers whether it has cut in. So the times are taken in order, and going back starts anew.
    """

    def __init__(self, feeder: Feeder, elements: Sequence[str], shape: str | None, origin_us: int) -> None:
        """`origin_us` is the clock time at OpenDSS's hour 0."""
        self._feeder, self._elements, self._shape, self._origin_us = feeder, elements, shape, origin_us
        self._rows: dict[int, Floats] = {}

    def __call__(self, times_us: NDArray[np.int64]) -> Floats:
        times = times_us.tolist()
        if new := sorted(set(times) - self._rows.keys()):
            if not self._rows or new[0] < max(self._rows):
                self._start()
            self._rows = {
                time: self._rows[time] if time in self._rows else self._row(time) for time in sorted(times)
            }
        return np.array([self._rows[time] for time in times])

    def _start(self) -> None:
        assert self._feeder.script is not None
        dss = compiled(self._feeder.script)
        # A PV system without limits or losses gives its shape itself, and no multiplier acts on it.
        shapes = " ".join(f"{kind}={quoted(self._shape)}" for kind in KINDS) if self._shape else ""
        pmpp_kw = 1 / _actual_peak(dss, self._shape)
        dss.Text.Command(f"new pvsystem.{_BUS} pmpp={pmpp_kw} {UNLIMITED_INVERTER} {shapes}")
        elements = [f"pvsystem.{_BUS}", *self._elements]
        self._circuit = IdealCircuit(dss, elements, self._feeder.schedule.commands)
        release_with(self._circuit, dss)
        self._rows = {}

    def _row(self, time_us: int) -> Floats:
        drawn = self._circuit.drawn_kva_at(max(time_us - self._origin_us, 0))  # No shape has a past.
        return np.concatenate([-drawn[:1].real, drawn[1:].real, drawn[1:].imag])


def _actual_peak(dss: Dss, shape: str | None) -> float:
    """A shape in kW becomes a factor by dividing it by its peak."""
    if shape is None:
        return 1.0
    dss.LoadShape.Name(shape)
    return float(max(map(abs, dss.LoadShape.PMult())) or 1.0) if dss.LoadShape.UseActual() else 1.0
