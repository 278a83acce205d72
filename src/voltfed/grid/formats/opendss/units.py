"""The loads, PV systems and generators of an OpenDSS circuit: where they are, and how large."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from voltfed.arrays import Floats, Mask
from voltfed.errors import InputError
from voltfed.grid.formats.opendss.elements import EARTH, PHASE_NODES, open_conductors, points_of
from voltfed.grid.formats.opendss.feeder import Schedule
from voltfed.grid.formats.opendss.powers import IdealCircuit
from voltfed.grid.formats.opendss.session import Dss, enabled, is_stated, property_of
from voltfed.grid.formats.opendss.shapes import shape_of
from voltfed.grid.model import Shapes, Units
from voltfed.grid.phases import CONNECTIONS, PHASES, connection_of
from voltfed.grid.var_limits import VarLimits

_HOLDS_VOLTAGE = 3
_ANY_KW = 1e-9


class _Place(NamedTuple):
    element: str
    bus: int
    connection: int
    share: float
    """Of the element. A generator on two phases and a neutral is two units."""
    shape: str


class UnitReader:
    """Reads the units on the buses of the tree."""

    def __init__(self, dss: Dss, bus_of: Mapping[str, int], present: Mask, schedule: Schedule) -> None:
        self._dss, self._bus_of, self._present, self._schedule = dss, bus_of, present, schedule
        self.in_delta = np.zeros(len(bus_of), np.bool_)
        self.unfed: list[str] = []
        """The units that are left out, because they are opened or have no supply."""
        self.opened_in_vain: list[str] = []
        self._loads, self._generators = (
            [place for name in enabled(dss, *classes) for place in self._places(name)]
            for classes in (["load"], ["generator", "pvsystem"])
        )
        self.load_names = [place.element for place in self._loads]
        self.generator_names = [place.element for place in self._generators]
        self.self_controlled = [
            name for name in dict.fromkeys(self.generator_names) if _controls_itself(dss, name)
        ]
        names = dict.fromkeys(["", *(place.shape for place in (*self._loads, *self._generators))])
        self._columns = {name: column for column, name in enumerate(names)}
        self._extremes = {name: _extremes(dss, name) for name in names}

    def shapes(self) -> Shapes:
        constant = Shapes.constant()
        return Shapes((*constant.names, *list(self._columns)[1:]), constant.times_us, constant.values)

    def var_limits(self) -> VarLimits:
        rows = [np.multiply(_var_limits(self._dss, one.element), one.share) for one in self._generators]
        return VarLimits(*np.array(rows).reshape(-1, 4).T.copy())

    def storage(self) -> Floats:
        """As `Feeder.storage`. The capacity is that above the reserve."""
        dss, rows = self._dss, []
        for name in enabled(dss, "storage"):
            dss.Circuit.SetActiveElement(name)
            points = points_of(dss)
            bus = self._bus_of.get(points[0][0])
            phases = [node - 1 for _, node in points if node in PHASE_NODES]
            if bus is not None and (
                live := "".join(PHASES[one] for one in phases if self._present[bus, one])
            ):
                kva, kw, kwh = (_number(dss, key) for key in ("kva", "kwrated", "kwhrated"))
                stored, reserve, charging, discharging = (
                    _number(dss, key) / 100 for key in ("%stored", "%reserve", "%effcharge", "%effdischarge")
                )
                soc = max(stored - reserve, 0.0) / (1 - reserve) if reserve < 1 else 0.0
                efficiency = np.sqrt(abs(charging * discharging))
                rows.append((bus, connection_of(live), kva, kw, kwh * (1 - reserve), soc, efficiency))
        return np.array(rows, np.float64).reshape(-1, 7)

    def at_nominal_power(self) -> tuple[Units, Units]:
        """The loads and the generators, as in a snapshot. Asking for that takes the circuit apart."""
        elements = [*self.load_names, *self.generator_names]
        drawn_kva = dict(
            zip(
                elements,
                IdealCircuit(self._dss, elements, ["set mode=snapshot"]).drawn_kva().tolist(),
                strict=True,
            )
        )
        loads = [self._row(place, drawn_kva[place.element], 0.0) for place in self._loads]
        generators = [
            self._row(place, *self._sized(place, -drawn_kva[place.element])) for place in self._generators
        ]
        return Units.of(loads), Units.of(generators)

    def _row(
        self, place: _Place, kva: complex, rating_kva: float
    ) -> tuple[int, float, float, float, int, int, int]:
        share, column = place.share, self._columns[place.shape]
        return (
            place.bus,
            share * kva.real,
            share * kva.imag,
            share * rating_kva,
            column,
            column,
            place.connection,
        )

    def _sized(self, place: _Place, nominal_kva: complex) -> tuple[complex, float]:
        """A generator's size in kW with the most kvar that it gives by itself, and its rating."""
        p_kw, q_kvar, extremes = nominal_kva.real, nominal_kva.imag, self._extremes[place.shape]
        rating_kva = float(property_of(self._dss, place.element, "kva"))
        if place.element.startswith("pvsystem."):
            if p_kw >= rating_kva * (1 - 1e-9):  # What an inverter clips at noon, it delivers under a cloud.
                p_kw = max(p_kw, _number(self._dss, "pmpp") * _number(self._dss, "irradiance"))
            return complex(p_kw, q_kvar * max(extremes.highest, 1.0)), rating_kva
        if extremes.is_actual:
            q_kvar = extremes.highest_reactive * (1.0 if extremes.has_reactive else q_kvar / (p_kw or 1.0))
            lowest_kw, highest_kw = extremes.lowest, extremes.highest
            p_kw = highest_kw
        else:
            q_kvar *= max(extremes.highest_reactive, 1.0)
            lowest_kw, highest_kw = sorted([p_kw * extremes.lowest, p_kw * extremes.highest])
        # OpenDSS does not hold a generator to its rating. One that ever draws power is no DER.
        return complex(lowest_kw if lowest_kw < 0 else p_kw, q_kvar), max(rating_kva, p_kw, highest_kw)

    def _places(self, name: str) -> Iterator[_Place]:
        dss, is_load = self._dss, name.startswith("load.")
        is_delta, shape = property_of(dss, name, "conn") == "delta", shape_of(dss, name, self._schedule)
        points, is_open = points_of(dss), open_conductors(dss)
        if name.startswith("generator.") and any(is_open):
            self.opened_in_vain.append(name)
            is_open = [False] * len(is_open)
        bus, phases = self._bus_of.get(points[0][0]), [node - 1 for _, node in points if node in PHASE_NODES]
        if bus is not None and not phases and any(node != EARTH for _, node in points):
            raise InputError(
                f"{name} is on no node that carries a phase. Connect it to one, or give it `enabled=no`."
            )
        live = "" if bus is None else "".join(PHASES[phase] for phase in phases if self._present[bus, phase])
        if bus is None or not live or all(is_open):
            self.unfed.append(name)
            return
        if any(is_open) and not is_load:
            raise InputError(f"only some phases of {name} are open. Open all of them, or none.")
        self.in_delta[bus] |= is_delta and len(is_open) == len(PHASES) and not is_load
        is_apart = len(is_open) == 2 and not is_delta and not is_load
        parts = list(CONNECTIONS[connection_of(live)]) if is_apart else [live]
        for part in parts:
            yield _Place(name, bus, connection_of(part), 1 / len(parts), shape)


class _Extremes(NamedTuple):
    """Of a load shape."""

    lowest: float = 1.0
    highest: float = 1.0
    highest_reactive: float = 1.0
    has_reactive: bool = False
    is_actual: bool = False


def _extremes(dss: Dss, name: str) -> _Extremes:
    if not name:
        return _Extremes()
    dss.LoadShape.Name(name)
    shape = dss.LoadShape
    active, reactive = np.array(shape.PMult()), np.array(shape.QMult())
    hours = np.array(shape.TimeArray()) if shape.HrInterval() <= 0 else np.arange(1, shape.Npts() + 1)
    if len(active) != len(hours) or not np.isfinite([*active, *hours]).all() or (np.diff(hours) < 0).any():
        raise InputError(f"loadshape.{name} needs a number for each point, at ascending times.")
    if not hours[-1]:
        raise InputError(f"loadshape.{name} has no interval.")
    has_reactive = bool(reactive.any())
    highest_reactive = np.abs(reactive if has_reactive else active).max()
    return _Extremes(active.min(), active.max(), highest_reactive, has_reactive, shape.UseActual())


def _number(dss: Dss, key: str) -> float:
    return float(dss.Properties.Value(key))


def _controls_itself(dss: Dss, name: str) -> bool:
    """Whether a generator holds its voltage, or starts and stops by load, price or fuel."""
    if not name.startswith("generator."):
        return False
    is_dispatched = property_of(dss, name, "dispmode") != "default" and _number(dss, "dispvalue") > 0
    return (
        (is_dispatched and property_of(dss, name, "forceon") == "no")
        or _number(dss, "model") == _HOLDS_VOLTAGE
        or property_of(dss, name, "usefuel") == "yes"
    )


def _var_limits(dss: Dss, name: str) -> tuple[float, float, float, float]:
    """In the order of `VarLimits`."""
    dss.Circuit.SetActiveElement(name)
    if name.startswith("generator."):
        absorb_kvar = -_number(dss, "minkvar") if is_stated(dss, "minkvar") else np.inf
        inject_kvar = _number(dss, "maxkvar") if is_stated(dss, "maxkvar") else np.inf
        return max(absorb_kvar, 0.0), max(inject_kvar, 0.0), 0.0, 0.0
    start_kw, full_kw = (
        _number(dss, key) / 100 * _number(dss, "pmpp") for key in ("%pminnovars", "%pminkvarmax")
    )
    sleeps_at_night = property_of(dss, name, "varfollowinverter") == "yes"
    limits_kvar = abs(_number(dss, "kvarmaxabs")), abs(_number(dss, "kvarmax"))
    return *limits_kvar, max(start_kw, _ANY_KW * sleeps_at_night), full_kw
