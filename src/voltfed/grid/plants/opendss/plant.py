"""AC power flow by phase, with OpenDSS."""

import math

import numpy as np
from opendssdirect import DSSException

from voltfed.arrays import Floats
from voltfed.errors import VoltfedError, listing
from voltfed.grid.formats.opendss.elements import EARTH, NEUTRAL
from voltfed.grid.formats.opendss.feeder import Feeder
from voltfed.grid.formats.opendss.script import Script
from voltfed.grid.formats.opendss.session import adjust, cause_of, compiled
from voltfed.grid.model import Grid
from voltfed.grid.phases import CONNECTIONS, PHASES
from voltfed.grid.plants.interface import Demand, OwnPlant, Solution, Terminals, divergence
from voltfed.grid.plants.opendss.controls import Controls
from voltfed.grid.plants.opendss.readout import Readout
from voltfed.grid.state import Output
from voltfed.scenario.fields import US_PER_S

_TOO_MANY_CONTROL_ITERATIONS = 485
_STEADY = "voltfed_steady"


class OpenDssPlant(OwnPlant):
    """The file's loads keep their models. All other power is constant: a load of ours at each place."""

    def __init__(self, grid: Grid, script: Script, terminals: Terminals, taps: str, step_us: int) -> None:
        assert grid.feeder is not None
        self._step_us, feeder = step_us, grid.feeder
        self._dss = dss = compiled(script)
        own = feeder.loads[: terminals.own_loads]
        units = terminals.loads.joined(terminals.ders)
        places, place_of = units.select(slice(len(own), None)).distinct()
        self._element_of = np.concatenate([np.arange(len(own)), len(own) + place_of])
        ours = [f"voltfed_{number}" for number in range(len(places))]
        commands = [
            *feeder.adjustments,
            *(f"disable load.{name}" for name in feeder.loads[len(own) :]),
            f"new growthshape.{_STEADY} npts=1 year=[1] mult=[1]",
            *(
                f"new load.{name} {_terminals(grid, feeder, bus, connection, terminals.own_generators)} "
                f"kw=0 kvar=0 model=1 status=fixed growth={_STEADY} vlowpu=0 vminpu=0 vmaxpu=100"
                for name, bus, connection in zip(
                    ours, places.bus.tolist(), places.connection.tolist(), strict=True
                )
            ),
        ]
        adjust(dss, commands)
        dss.YMatrix.SolutionInitialized(False)
        index_of = {name: index for index, name in enumerate(dss.Loads.AllNames(), start=1)}
        self._indices = np.array([index_of[name] for name in (*own, *ours)], np.intp)
        self._drawn = np.full((2, len(self._indices)), np.nan)
        self._controls = Controls(dss, grid, taps, step_us)
        self._positions = self._controls.positions().tolist()
        self._readout = Readout(dss, grid, feeder)

    def solve(self, step: int, demand: Demand, output: Output) -> Solution:
        self._draw(self._summed(demand.load_kw, output.p_kw), self._summed(demand.load_kvar, output.q_kvar))
        try:
            converged = self._controls.solve(step)
        except DSSException as error:
            if error.args[0] == _TOO_MANY_CONTROL_ITERATIONS:
                raise VoltfedError(
                    f"At {step * self._step_us / US_PER_S:g} s, the regulators and capacitors do not "
                    f"settle: {listing(self._controls.restless())}. Widen their bands, or set "
                    'grid.taps = "neutral".'
                ) from None
            raise divergence(step * self._step_us, demand, output, cause_of(error)) from None
        if not converged:
            self._dss.YMatrix.SolutionInitialized(False)
            cause = f"OpenDSS did not converge in {self._dss.Solution.MaxIterations()} iterations."
            raise divergence(step * self._step_us, demand, output, cause)
        positions = self._controls.positions()
        if positions.tolist() != self._positions:
            self._positions = positions.tolist()
            self._readout.follow_taps()
        solution = self._readout.solution()
        if not math.isfinite(solution.losses_kw):
            raise divergence(step * self._step_us, demand, output, "OpenDSS's voltages are not numbers.")
        return solution._replace(positions=positions)

    def probe(self, step: int, demand: Demand, output: Output) -> Solution:
        with self._controls.held():
            return self.solve(step, demand, output)

    def _summed(self, drawn: Floats, injected: Floats) -> Floats:
        return np.bincount(self._element_of, np.concatenate([drawn, -injected])).astype(
            np.float64, copy=False
        )

    def _draw(self, p_kw: Floats, q_kvar: Floats) -> None:
        changed = np.flatnonzero((p_kw != self._drawn[0]) | (q_kvar != self._drawn[1]))
        self._drawn[0], self._drawn[1] = p_kw, q_kvar
        select, set_kw, set_kvar = self._dss.Loads.Idx, self._dss.Loads.kW, self._dss.Loads.kvar
        for index, kw, kvar in zip(
            self._indices[changed].tolist(), *self._drawn[:, changed].tolist(), strict=True
        ):
            select(index)
            set_kw(kw)
            set_kvar(kvar)  # After the kW, which keeps the power factor.


def _terminals(grid: Grid, feeder: Feeder, bus: int, connection: int, own_generators: int) -> str:
    nodes, kv = [PHASES.index(phase) + 1 for phase in CONNECTIONS[connection]], grid.rated_kv[bus]
    phases = 3 if len(nodes) == 3 else 1
    in_delta = not grid.has_return(bus) or (own_generators and feeder.generates_in_delta[bus])
    if len(nodes) == 1 or (len(nodes) == 3 and not in_delta):
        way, kv = "wye", kv / math.sqrt(3 / phases)
        nodes.append(NEUTRAL if feeder.has_neutral[bus] else EARTH)
    else:
        way = "delta"
    return f"phases={phases} bus1={'.'.join([grid.bus_names[bus], *map(str, nodes)])} conn={way} kv={kv}"
