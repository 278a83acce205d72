"""Open and close the elements of a circuit: as its switch controls do at the start, and as events do."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from voltfed.arrays import Mask
from voltfed.errors import InputError, listing, suggestion
from voltfed.grid.formats.opendss.classes import PROTECTION, RIVAL_CONTROLS
from voltfed.grid.formats.opendss.elements import (
    buses_of,
    delivery_elements,
    open_conductors,
    voltage_sources,
)
from voltfed.grid.formats.opendss.feeder import Schedule
from voltfed.grid.formats.opendss.script import Script
from voltfed.grid.formats.opendss.session import (
    Dss,
    adjust,
    compiled,
    disabling,
    each,
    enabled,
    property_of,
    queued_controls,
    quoted,
    release,
)
from voltfed.grid.formats.opendss.supply import supply_graph
from voltfed.grid.switching import Operations, Switch, Switching

_OTHER_CONTROLS = ("regcontrol", "capcontrol", *RIVAL_CONTROLS, *PROTECTION)
# Where two have the same name, that means the later one.
_OPERABLE = ("reactor", "autotrans", "transformer", "swtcontrol", "line")


class OperatedElements:
    """The elements that a scenario's events operate. At first, it closes all that any of them closes."""

    def __init__(self, dss: Dss, operations: Operations) -> None:
        self._dss, self._keys = dss, operations.entries
        self._elements = _elements_named(dss, operations.entries)
        self._is_open = {element: _open_phases(dss, element) for element in self._elements.values()}
        self._buses = {element: _buses(dss, element) for element in self._is_open}
        self.enabling = [f"edit {quoted(element)} enabled=yes" for element in self._is_open]
        self.positions = [one for item in self._is_open.items() for one in _positioning(*item)]
        """The commands that put them as the file has them. One that is not enabled there is opened."""
        closing = tuple(one for switching in operations.switchings for one in switching if one[1])
        closed = {self._elements[name] for name, _ in closing}
        self.spare = {element for element in closed if self._is_open[element].all(axis=1).any()}
        """Those that carry nothing until an event closes them."""
        self.unsupplied = set[str]()
        """The buses that have no supply until then."""
        if self._elements:
            adjust(dss, [*self.enabling, *self.positions])
            supply = supply_graph(delivery_elements(dss), voltage_sources(dss))
            self.unsupplied = set(map(str.lower, dss.Circuit.AllBusNames())) - {bus for bus, _ in supply}
            self.operate(closing)

    def operate(self, switching: Switching) -> None:
        operations = [(self._elements[name], closes) for name, closes in switching]
        adjust(self._dss, [*self.positions, *operating(self._dss, operations)])

    def switches(self, bus_of: Mapping[str, int], cut_off: Collection[str]) -> dict[str, Switch]:
        switches = {}
        for name, element in self._elements.items():
            if element in cut_off:
                raise InputError(f"{self._keys[name]}: {element} is no part of the grid below the slack.")
            buses = tuple(bus_of[bus] for bus in self._buses[element] if bus in bus_of)
            switches[name] = Switch(element, buses, not self._is_open[element].any())
        return switches


def _buses(dss: Dss, element: str) -> list[str]:
    dss.Circuit.SetActiveElement(element)
    return list(dict.fromkeys(buses_of(dss)))


def _elements_named(dss: Dss, keys: Mapping[str, str]) -> dict[str, str]:
    """The element that each name of an event stands for. `keys` tell where the scenario gives the names."""
    known = {}
    for kind in _OPERABLE if keys else ():
        dss.Circuit.SetActiveClass(kind)
        for name in filter(None, map(str.lower, dss.ActiveClass.AllNames())):
            own = f"{kind}.{name}"
            known[name] = known[own] = property_of(dss, own, "switchedobj") if kind == "swtcontrol" else own
    for name, key in keys.items():
        if name.lower() not in known:
            raise InputError(f"{key}: there is no line or switch {name!r}.{suggestion(name.lower(), known)}")
    return {name: known[name.lower()] for name in keys}


def _open_phases(dss: Dss, element: str) -> Mask:
    """A row per terminal. An element that is not enabled is all open."""
    dss.Circuit.SetActiveElement(element)
    rows = [open_conductors(dss, terminal + 1) for terminal in range(dss.CktElement.NumTerminals())]
    return np.array(rows) if dss.CktElement.Enabled() else np.ones_like(rows)


def _positioning(element: str, is_open: Mask) -> list[str]:
    """The commands that give an element these open phases."""
    return [
        f"{'open' if opens else 'close'} {quoted(element)} {terminal + 1} {phase + 1}"
        for (terminal, phase), opens in np.ndenumerate(is_open)
    ]


def operating(dss: Dss, operations: Iterable[tuple[str, bool]]) -> list[str]:
    """The commands that close or open these elements at all of their ends."""
    return [
        command
        for element, closes in operations
        for command in _positioning(element, np.full_like(_open_phases(dss, element), not closes))
    ]


def controlled_positions(dss: Dss, script: Script, schedule: Schedule) -> list[str]:
    """The commands that open and close what the controls do at the start."""
    if not (controls := enabled(dss, "swtcontrol")):
        return []
    trial = compiled(script)  # Starting the time series would also reset the other controls of `dss`.
    try:
        others = disabling(enabled(trial, *_OTHER_CONTROLS))
        adjust(trial, [*others, *schedule.commands, f"set controlmode={schedule.control_mode}"])
        for _ in controls if schedule.control_mode != "off" else ():  # Each round takes those of one delay.
            trial.Solution.SampleControlDevices()
            trial.Solution.DoControlActions()
        if schedule.control_mode == "time" and (waiting := queued_controls(trial)):
            raise InputError(
                f"swtcontrol {listing(waiting)} would switch during the run, which voltfed does not follow. "
                "Give it `delay=0`, or `enabled=no`."
            )
        switched = [control.SwitchedObj() for control in each(trial.SwtControls)]
        return [command for name in switched for command in _positioning(name, _open_phases(trial, name))]
    finally:
        release(trial)
