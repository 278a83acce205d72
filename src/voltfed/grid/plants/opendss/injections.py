"""Hand each step's powers to the elements of an OpenDSS circuit."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from voltfed.arrays import Floats, Indices
from voltfed.grid.formats.opendss.classes import UNITS
from voltfed.grid.formats.opendss.elements import EARTH, NEUTRAL
from voltfed.grid.formats.opendss.feeder import Feeder
from voltfed.grid.formats.opendss.powers import UNLIMITED_INVERTER
from voltfed.grid.formats.opendss.session import Dss, adjust, disabling, quoted
from voltfed.grid.formats.opendss.shapes import steady
from voltfed.grid.model import Grid
from voltfed.grid.phases import ALL_PHASES, CONNECTIONS, PHASES
from voltfed.grid.plants.interface import Demand, Terminals
from voltfed.grid.state import Output

Generated = Callable[[int], tuple[Floats, Floats]]
"""For a step, the kW and kvar that each of the grid's generators gives by itself."""
_FLAT = "voltfed_flat"


class Injections:
    """The file's loads and generators keep their dependence on the voltage.

    All other power, which includes control's reactive power, is constant: a load of ours at each place.
    """

    def __init__(
        self, dss: Dss, grid: Grid, feeder: Feeder, terminals: Terminals, generated: Generated
    ) -> None:
        loads, generators = feeder.loads[: terminals.own_loads], feeder.generators[: terminals.own_generators]
        places = terminals.loads.joined(terminals.ders).select(slice(len(loads), None))
        # What goes with the file's generators is connected as they are, but a load beside them is not.
        generates = np.arange(len(places)) >= len(places) - len(generators) - len(terminals.ders)
        in_delta = generates & bool(generators) & feeder.generates_in_delta[places.bus]
        in_delta &= places.connection == ALL_PHASES
        _, firsts, place_of = np.unique(2 * places.keys + in_delta, return_index=True, return_inverse=True)
        ours = [f"load.voltfed_{number}" for number in range(len(firsts))]
        commands = [
            *disabling([*feeder.loads[len(loads) :], *feeder.generators[len(generators) :]]),
            *_obedience(generators, is_time_series=bool(feeder.schedule.kind)),
            *(
                f"new {name} {_terminals(grid, feeder, places.bus[at], places.connection[at], in_delta[at])} "
                "kw=0 kvar=0 model=1 status=fixed vlowpu=0 vminpu=0 vmaxpu=100"
                for name, at in zip(ours, firsts, strict=True)
            ),
        ]
        adjust(dss, commands)
        self._load_of = np.concatenate([np.arange(len(loads)), len(loads) + place_of])
        self._loads = _Elements(dss.Loads, dss.Loads.kW, [*loads, *ours])

        # The demand ends with an entry for each generator, and the DERs follow it.
        self._of_generators = np.arange(len(terminals.loads) - len(generators), len(terminals.loads))
        self._load_beside = self._load_of[self._of_generators]
        self._load_at_ders = self._load_of[len(terminals.loads) :]
        self._generated, self._is_der = generated, grid.is_der
        self._rating_kva = grid.generators.rating_kva
        self._generators = []
        for kind, interface, set_kw in (
            ("generator.", dss.Generators, dss.Generators.kW),
            ("pvsystem.", dss.PVsystems, dss.PVsystems.Pmpp),
        ):
            if units := [unit for unit, name in enumerate(generators) if name.startswith(kind)]:
                names, element_of = np.unique([generators[unit] for unit in units], return_inverse=True)
                self._generators.append((_Elements(interface, set_kw, names.tolist()), units, element_of))

    def apply(self, step: int, demand: Demand, output: Output) -> None:
        p_kw = self._summed(self._load_of, np.concatenate([demand.load_kw, -output.p_kw]))
        q_kvar = self._summed(self._load_of, np.concatenate([demand.load_kvar, -output.q_kvar]))
        if self._generators:
            # The demand knows which of them are disconnected.
            own_kw, own_kvar = self._generated(step)[0], -demand.load_kvar[self._of_generators]
            own_kw = np.where(self._is_der, self._shares_kw(own_kw, output.p_kw), own_kw)
            for elements, units, element_of in self._generators:
                elements.set(
                    *(np.bincount(element_of, own[units]).astype(np.float64) for own in (own_kw, own_kvar))
                )
            # What the file's elements inject, our loads must not inject again.
            p_kw += self._summed(self._load_beside, own_kw)
            q_kvar += self._summed(self._load_beside, own_kvar)
        self._loads.set(p_kw, q_kvar)

    def _shares_kw(self, own_kw: Floats, ders_kw: Floats) -> Floats:
        """The generators of one DER share its power as they would without control."""
        weights = self._is_der * (np.maximum(own_kw, 0.0) + 1e-15 * self._rating_kva)
        total = self._summed(self._load_beside, weights)[self._load_beside]
        shares = np.divide(weights, total, out=np.zeros(len(weights)), where=total > 0)
        shares_kw: Floats = shares * self._summed(self._load_at_ders, ders_kw)[self._load_beside]
        return shares_kw

    def _summed(self, loads: Indices, values: Floats) -> Floats:
        return np.bincount(loads, values, len(self._loads)).astype(np.float64, copy=False)


class _Elements:
    """Some of one class. Only the powers that have changed are set."""

    def __init__(self, interface: Dss, set_kw: Callable[[float], None], names: Sequence[str]) -> None:
        index_of = {name.lower(): index for index, name in enumerate(interface.AllNames(), start=1)}
        self._indices = np.array([index_of[name.partition(".")[2]] for name in names], np.intp)
        self._setters = interface.Idx, set_kw, interface.kvar
        self._powers = np.full((2, len(names)), np.nan)

    def __len__(self) -> int:
        return len(self._indices)

    def set(self, p_kw: Floats, q_kvar: Floats) -> None:
        changed = np.flatnonzero((p_kw != self._powers[0]) | (q_kvar != self._powers[1]))
        self._powers[0], self._powers[1] = p_kw, q_kvar
        select, set_kw, set_kvar = self._setters
        for index, kw, kvar in zip(
            self._indices[changed].tolist(), *self._powers[:, changed].tolist(), strict=True
        ):
            select(index)
            set_kw(kw)
            set_kvar(kvar)  # After the kW, which keeps the power factor.


def _obedience(generators: Sequence[str], is_time_series: bool) -> Iterator[str]:
    """The powers that we set already hold all multipliers, shapes, curves and limits."""
    yield "set loadmult=1 genmult=1 year=0"
    yield f"new xycurve.{_FLAT} npts=2 xarray=[0 1] yarray=[1 1]"
    for name in dict.fromkeys(generators):
        if name.startswith("pvsystem."):
            yield f"edit {quoted(name)} irradiance=1 effcurve={_FLAT} p-tcurve={_FLAT} {UNLIMITED_INVERTER}"
    if is_time_series:
        new_shape, following = steady("voltfed_steady", 1.0)
        yield new_shape
        yield from (f"batchedit {kind}..* {following}" for kind in UNITS)


def _terminals(grid: Grid, feeder: Feeder, bus: int, connection: int, in_delta: bool) -> str:
    nodes, kv = [PHASES.index(phase) + 1 for phase in CONNECTIONS[connection]], grid.rated_kv[bus]
    phases = 3 if len(nodes) == 3 else 1
    if len(nodes) == 1 or (len(nodes) == 3 and grid.has_return(bus) and not in_delta):
        way, kv = "wye", kv / math.sqrt(3 / phases)
        nodes.append(NEUTRAL if feeder.has_neutral[bus] else EARTH)
    else:
        way = "delta"
    return (
        f"phases={phases} bus1={quoted('.'.join([grid.bus_names[bus], *map(str, nodes)]))} conn={way} kv={kv}"
    )
