"""From the scenario's `[[faults]]` to what is wrong at each node, and when."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from voltfed.errors import InputError
from voltfed.grid.phases import PHASES
from voltfed.network.events import NEVER_US
from voltfed.network.sensing import Distortion
from voltfed.network.topology import AgentTopology
from voltfed.scenario.faults import Fault


class PlacedFault(NamedTuple):
    where: str
    """Its entry in the scenario."""
    settings: Fault
    phases: str
    """Those whose sensors it affects. Empty for a fault of the messages."""

    @property
    def end_us(self) -> int:
        return self.settings.start_us + (self.settings.duration_us or NEVER_US - self.settings.start_us)

    @property
    def distortion(self) -> Distortion:
        fault = self.settings
        if fault.message_scale is not None:
            return Distortion(fault.start_us, self.end_us, fault.message_scale, 0.0)
        gain = 1.0 if fault.stuck_pu is None else 0.0
        return Distortion(fault.start_us, self.end_us, gain, fault.bias_pu or fault.stuck_pu or 0.0)


def faults_by_node(faults: Sequence[Fault], topology: AgentTopology) -> dict[int, list[PlacedFault]]:
    """That of a coordinator is left out where there is none, so that controllers can be compared."""
    grid, by_node = topology.grid, defaultdict(list)
    for number, fault in enumerate(faults, start=1):
        where, name, phases = f"faults[{number}]", fault.bus, ""
        if grid.locate(name):
            bus, phases = grid.place(name, f"{where}.bus")
            name = grid.bus_names[bus]
        node, of_messages = topology.node(name, f"{where}.bus"), fault.message_scale is not None
        if of_messages and phases:
            raise InputError(f"{where}.bus: messages come from a bus, and not from a phase. Write {name!r}.")
        if not of_messages and node in (None, len(grid.tree)):
            raise InputError(f"{where}.bus: a coordinator has no sensor.")
        if node is not None:
            by_node[node].append(PlacedFault(where, fault, "" if of_messages else phases or PHASES))
    for first, second in (pair for own in by_node.values() for pair in combinations(own, 2)):
        at_once = first.settings.start_us < second.end_us and second.settings.start_us < first.end_us
        if at_once and (first.phases == second.phases or set(first.phases) & set(second.phases)):
            what = "sensor" if first.phases else "messages"
            raise InputError(f"{second.where}: {first.where} affects the same {what} at the same time.")
    return dict(by_node)
