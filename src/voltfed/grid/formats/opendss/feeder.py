"""What the import of an OpenDSS feeder leaves for its plant."""

from dataclasses import dataclass

from voltfed.arrays import Floats, Indices, Mask


@dataclass(frozen=True, eq=False)
class Conductors:
    """Where the current of the rated branches is measured. Each array has an entry per conductor's end."""

    node: Indices
    """The one that the branch feeds, ascending."""
    element: tuple[str, ...]
    row: Indices
    """Of the element's primitive admittance."""
    rated_a: Floats
    at_node: Mask


@dataclass(frozen=True, eq=False)
class Feeder:
    adjustments: tuple[str, ...]
    """The commands that turn the file's circuit into the scenario's, without its generators."""
    loads: tuple[str, ...]
    """The name of each of `Grid.loads`."""
    has_neutral: Mask
    """The buses that are fed with a neutral conductor. The others' voltages are taken against earth."""
    generates_in_delta: Mask
    """The buses where the file's three-phase generators are connected between the phases."""
    conductors: Conductors
    rival_controls: tuple[str, ...]
    """What the file has to regulate its generators, which then cannot be ours to control."""
