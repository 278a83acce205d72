"""What the import of an OpenDSS feeder leaves for its plant."""

from dataclasses import dataclass
from datetime import datetime

from voltfed.arrays import Floats, Indices, Mask
from voltfed.grid.formats.opendss.script import Script
from voltfed.grid.var_limits import VarLimits


@dataclass(frozen=True, eq=False)
class Conductors:
    """Where the current of the rated branches is measured. Each array has an entry per conductor's end."""

    entry: Indices
    """The branch's among the flows, ascending."""
    element: tuple[str, ...]
    row: Indices
    """Of the element's primitive admittance."""
    rated_a: Floats
    at_node: Mask


@dataclass(frozen=True, eq=False)
class Schedule:
    """How OpenDSS takes a circuit through time."""

    kind: str
    """The shapes that count: "yearly", "daily" or "duty". Empty if the circuit stays a snapshot."""
    commands: tuple[str, ...]
    """They start the time series."""
    followers: tuple[str, ...]
    """The elements besides loads and generators that follow a shape or the time of day."""
    control_mode: str
    """The file's."""

    def hour_zero(self, start: datetime) -> datetime:
        """Yearly shapes begin with the year of the run's start, and the others with its day."""
        midnight = datetime(start.year, start.month, start.day)
        return midnight.replace(month=1, day=1) if self.kind == "yearly" else midnight


@dataclass(frozen=True, eq=False)
class Feeder:
    adjustments: tuple[str, ...]
    """The commands that turn the file's circuit into the scenario's."""
    positions: tuple[str, ...]
    """The commands that put the elements that events operate as the file has them."""
    schedule: Schedule
    loads: tuple[str, ...]
    generators: tuple[str, ...]
    """The element of each of `Grid.loads` and `Grid.generators`, as in "pvsystem.roof"."""
    var_limits: VarLimits
    """Of each generator."""
    has_neutral: Mask
    """The buses that are fed with a neutral conductor. The others' voltages are taken against earth."""
    generates_in_delta: Mask
    """The buses where the file's three-phase generators are connected between the phases."""
    conductors: Conductors
    rival_controls: tuple[str, ...]
    """What the file has to regulate its generators, which then cannot be ours to control."""
    storage: Floats
    """A row per unit: its bus, connection and kVA, and then as `Units.storage`."""
    storage_off: tuple[str, ...]
    """The commands that take those out of the circuit."""
    script: Script | None = None
    """It is not cached, because a copy of the files may be elsewhere."""
