"""The loads, PV systems and generators of an OpenDSS circuit, and their load shapes."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from voltfed.arrays import Floats, Mask
from voltfed.errors import InputError
from voltfed.grid.formats.opendss.elements import EARTH, PHASE_NODES, points_of
from voltfed.grid.formats.opendss.session import Dss, each
from voltfed.grid.model import CONSTANT, Cycle, Shapes, Units
from voltfed.grid.phases import CONNECTIONS, PHASES, connection_of

_US_PER_H = 3_600_000_000
_VARIABLE, _FIXED = 0, 1
_HOLDS_VOLTAGE = 3
# In these models, no multiplier or load shape acts on the kvar.
_LOADS_OF_FIXED_KVAR, _GENERATORS_OF_FIXED_KVAR = (6, 7), (4, 5)


class _Unit(NamedTuple):
    """In the order of `Units`."""

    bus: int
    p_kw: float
    q_kvar: float
    rating_kva: float
    p_shape: int
    q_shape: int
    connection: int


class UnitReader:
    """Reads the units on the buses of the tree."""

    def __init__(self, dss: Dss, bus_of: Mapping[str, int], present: Mask) -> None:
        self._dss, self._bus_of, self._present = dss, bus_of, present
        self._columns: dict[tuple[str, bool], tuple[int, int]] = {}
        self._cycles: list[Cycle] = []
        self._names = ["constant"]
        self.load_names: list[str] = []
        self.in_delta = np.zeros(len(bus_of), np.bool_)
        self.self_controlled: list[str] = []
        """The generators that hold their voltage, or start and stop by load or price."""
        self.unfed: list[str] = []
        """The units that are left out, on buses or phases without supply."""

    def shapes(self) -> Shapes:
        """Of the units that have been read."""
        constant = Shapes.constant()
        return Shapes(tuple(self._names), constant.times_us, constant.values, tuple(self._cycles))

    def loads(self) -> Units:
        units, factor = [], self._dss.Solution.LoadMult()
        for load in each(self._dss.Loads):
            if place := self._place():
                scale = factor if load.Status() == _VARIABLE else 1.0
                shapes = (CONSTANT, CONSTANT) if load.Status() == _FIXED else self._shape_columns()
                unit = _Unit(place[0], scale * load.kW(), scale * load.kvar(), 0.0, *shapes, place[1])
                if load.Model() in _LOADS_OF_FIXED_KVAR:
                    unit = unit._replace(q_kvar=load.kvar(), q_shape=CONSTANT)
                units.append(unit)
                self.load_names.append(load.Name())
        return Units.of(units)

    def generators(self) -> Units:
        dss, units = self._dss, []
        for generator in each(dss.Generators):
            is_fixed = generator.Status() == _FIXED
            scale = 1.0 if is_fixed else dss.Solution.GenMult()
            p_kw, q_kvar, threshold = (
                float(dss.Properties.Value(key)) for key in ("kW", "kvar", "DispValue")
            )
            is_dispatched = threshold > 0 and dss.Properties.Value("DispMode").lower() != "default"
            if generator.Model() == _HOLDS_VOLTAGE or (is_dispatched and not generator.ForcedON()):
                self.self_controlled.append(dss.CktElement.Name().lower())
            holds_kvar = generator.Model() in _GENERATORS_OF_FIXED_KVAR
            p_kw, q_kvar = scale * p_kw, q_kvar if holds_kvar else scale * q_kvar
            parts = self._generating(p_kw, q_kvar, max(generator.kVARated(), p_kw), is_fixed)
            units += [part._replace(q_shape=CONSTANT) if holds_kvar else part for part in parts]
        for system in each(dss.PVsystems):
            # What an inverter clips at noon, it delivers in the morning.
            clipped = system.kW() >= system.kVARated() * (1 - 1e-9)
            p_kw = max(system.kW(), clipped * system.Pmpp() * system.Irradiance())
            units += self._generating(p_kw, system.kvar(), system.kVARated(), False)
        return Units.of(units)

    def _generating(self, p_kw: float, q_kvar: float, rating_kva: float, is_fixed: bool) -> list[_Unit]:
        if not (place := self._place()):
            return []
        (bus, connection), phases = place, self._dss.CktElement.NumPhases()
        shapes = (CONSTANT, CONSTANT) if is_fixed else self._shape_columns()
        is_delta = self._dss.Properties.Value("conn").lower() == "delta"
        self.in_delta[bus] |= is_delta and phases == len(PHASES)
        # On two phases and a neutral, it is two units.
        apart = phases == 2 and not is_delta
        parts = [connection_of(phase) for phase in CONNECTIONS[connection]] if apart else [connection]
        sizes = (p_kw / len(parts), q_kvar / len(parts), rating_kva / len(parts))
        return [_Unit(bus, *sizes, *shapes, part) for part in parts]

    def _place(self) -> tuple[int, int] | None:
        """The active element's bus and connection."""
        points, name = points_of(self._dss), self._dss.CktElement.Name().lower()
        bus, phases = self._bus_of.get(points[0][0]), [node - 1 for _, node in points if node in PHASE_NODES]
        if bus is not None and not phases and any(node != EARTH for _, node in points):
            raise InputError(
                f"{name} is on none of the nodes 1, 2 and 3, which voltfed takes for the phases."
            )
        if bus is None or not (live := [phase for phase in phases if self._present[bus, phase]]):
            self.unfed.append(name)
            return None
        return bus, connection_of("".join(PHASES[phase] for phase in live))

    def _shape_columns(self) -> tuple[int, int]:
        """For the active element's kW and kvar: its yearly shape, or else its daily one or its duty cycle."""
        for kind in ("yearly", "daily", "duty"):
            if name := self._dss.Properties.Value(kind).lower():
                if (key := (name, kind == "yearly")) not in self._columns:
                    self._columns[key] = self._add_shape(*key)
                return self._columns[key]
        return CONSTANT, CONSTANT

    def _add_shape(self, name: str, is_yearly: bool) -> tuple[int, int]:
        element, shape = self._dss.CktElement.Name(), self._dss.LoadShape
        shape.Name(name)
        active, reactive = np.array(shape.PMult()), np.array(shape.QMult())
        times_us = _times_us(shape)
        if len(active) != len(times_us) or not np.isfinite(active).all() or (np.diff(times_us) < 0).any():
            raise InputError(f"loadshape.{name} needs a number for each point, at ascending times.")
        values = np.column_stack([active, reactive] if len(reactive) == len(active) > 1 else [active])
        if shape.UseActual():
            # OpenDSS has given the unit the powers of the moment at which the shape peaks.
            peak = values[np.abs(active).argmax()]
            values = values / np.where(peak == 0, 1.0, peak)
        self._dss.Circuit.SetActiveElement(element)
        if not times_us[-1]:
            raise InputError(f"loadshape.{name} has no interval.")
        first = len(self._names)
        self._names += [name, f"{name} (reactive)"][: values.shape[1]]
        self._cycles.append(_cycle(times_us, values, is_yearly))
        return first, len(self._names) - 1


def _times_us(shape: Any) -> Any:
    """OpenDSS puts a shape's first point at the end of its first interval."""
    interval_h = shape.HrInterval()
    hours = interval_h * np.arange(1, shape.Npts() + 1) if interval_h > 0 else np.array(shape.TimeArray())
    return (
        np.round(hours * _US_PER_H).astype(np.int64) if math.isfinite(hours.sum()) else np.zeros(1, np.int64)
    )


def _cycle(times_us: Any, values: Floats, is_yearly: bool) -> Cycle:
    if times_us[0] > 0:
        times_us, values = np.append(0, times_us), np.vstack([values[-1], values])
    return Cycle(times_us, values, is_yearly)
