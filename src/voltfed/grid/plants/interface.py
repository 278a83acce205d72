"""What every plant does, whether power-grid-model, OpenDSS or an external federate solves it."""

from typing import NamedTuple, Protocol

from voltfed.arrays import Floats, Indices, Mask
from voltfed.errors import InputError, VoltfedError
from voltfed.grid.phases import Places
from voltfed.grid.state import NOTHING, Output, State
from voltfed.grid.switching import Switching
from voltfed.scenario.fields import US_PER_S


class Demand(NamedTuple):
    """A value per bus, or by phase per load and per DER. Loads count consumption as positive."""

    load_kw: Floats
    load_kvar: Floats
    pv_kw: Floats
    """What the DERs could produce."""


class Terminals(NamedTuple):
    """Where the entries of a demand and of an output act, on a grid by phase."""

    loads: Places
    ders: Places
    own_loads: int
    """How many of the first loads are the grid's own: all of those, or none. The rest are constant."""
    own_generators: int
    """How many of the last loads stand for what the grid's own generators inject: 0 if DERs replace those."""

    def within(self, loads: Indices, ders: Indices, bus_of: Indices) -> "Terminals":
        """Only these loads and DERs, on buses that are numbered anew."""
        chosen = self.loads.select(loads), self.ders.select(ders)
        return Terminals(
            Places(bus_of[chosen[0].bus], chosen[0].connection),
            Places(bus_of[chosen[1].bus], chosen[1].connection),
            int((loads < self.own_loads).sum()),
            int((loads >= len(self.loads) - self.own_generators).sum()),
        )


class GridConditions(NamedTuple):
    """How events have made the grid differ from its file."""

    slack_pu: float | None = None
    """The voltage of every source, behind its impedance."""
    switching: Switching = ()


class Solution(NamedTuple):
    """The plant's part of a `State`, which describes the fields."""

    voltage_pu: Floats
    losses_kw: float
    flow: Floats = NOTHING
    vuf_percent: Floats = NOTHING
    positions: Floats = NOTHING

    def with_output(self, output: Output) -> State:
        return State(self.voltage_pu, *output, self.losses_kw, self.flow, self.vuf_percent, self.positions)


class Plant(Protocol):
    def solve(self, step: int, demand: Demand, output: Output) -> Solution:
        """Raise a `VoltfedError` that names the time if there is no solution."""


class OwnPlant(Plant, Protocol):
    """One that runs in our process, and so can be asked what would happen."""

    def probe(self, step: int, demand: Demand, output: Output) -> Solution:
        """Like `solve`, but no regulator or capacitor acts. A plant that has none has nothing to hold."""
        return self.solve(step, demand, output)

    def change(self, conditions: GridConditions) -> Mask:
        """Solve under these in place of the last, and return which nodes are supplied.

        Any other node has NaN as its voltage and no flow, and what is connected there draws nothing.
        """
        key = "open and close" if conditions.switching else "slack_pu"
        raise InputError(f"events: {type(self).__name__} cannot take {key}.")

    def note_added(self, added: Floats | None) -> None:
        """The kW and kvar that events add to the demand. Unlike their bus's loads, they are constant."""
        return  # A plant that gives each load a model of its own need not know.


def divergence(time_us: int, demand: Demand, output: Output, cause: str) -> VoltfedError:
    p_kw, q_kvar = output.p_kw.sum() - demand.load_kw.sum(), output.q_kvar.sum() - demand.load_kvar.sum()
    return VoltfedError(
        f"The power flow diverged at {time_us / US_PER_S:g} s, with a net injection of {p_kw:.4g} kW and "
        f"{q_kvar:.4g} kvar: {cause.splitlines()[0]}"
    )
