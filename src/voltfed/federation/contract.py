"""The contract with external federates: HELICS names, units and times, and each role's JSON config."""

from dataclasses import dataclass
from itertools import product
from typing import Any
from urllib.parse import quote

from voltfed.errors import InputError, suggestion
from voltfed.federation import facts
from voltfed.federation.address import Address
from voltfed.federation.bindings import read_bindings
from voltfed.federation.plan import GRID, Plan
from voltfed.federation.vector_layouts import VectorLayouts
from voltfed.grid.phases import PHASES
from voltfed.scenario.federation import External
from voltfed.scenario.fields import US_PER_S

VERSION = 1
OPTIONAL_FACTS = ("sources_pu", "positions_m")
"""A config of this version may lack these."""

# Simulated time is in whole microseconds. The nanoseconds of HELICS time order what happens within one.
EARLY_INJECTIONS_NS = -100
READ_SOURCES_NS = 100
EXTERNAL_PLANT_NS = 200
READ_PLANT_NS = 300
DELIVER_NS = 400
AFTER_STEP_NS = 500

UNITS = {
    "voltage": "pu",
    "q": "kvar",
    "p": "kW",
    "p_available": "kW",
    "q_limit": "kvar",
    "load_p": "kW",
    "load_q": "kvar",
    "losses": "kW",
    "q_setpoint": "kvar",
    "curtail_setpoint": "kW",
    "device_q": "kvar",
    "device_p": "kW",
    "device_p_preferred": "kW",
    "device_q_limit": "kvar",
    "device_p_lowest": "kW",
    "device_p_highest": "kW",
    "device_q_setpoint": "kvar",
    "device_curtail_setpoint": "kW",
    "flow_p": "kW",
    "flow_q": "kvar",
    "phasor": "V",
    "power": "VA",
    "supply": "VA",
}
MEASURED = ("voltage", "q", "p", "p_available", "q_limit")
OF_DEVICES = (
    "device_q",
    "device_p",
    "device_p_preferred",
    "device_q_limit",
    "device_p_lowest",
    "device_p_highest",
)
"""Of each battery and charger. The other quantities of DERs are PV's."""
_TO_DEVICES = ("device_q_setpoint", "device_curtail_setpoint")
INJECTED = ("p", "q", "load_p", "load_q")
# The first of a role's quantities must be published. The others may be left out.
_SUPPLIED = {
    "agents": ("q_setpoint", "curtail_setpoint"),
    "load": ("load_p", "load_q"),
    "pv": ("p_available",),
}


@dataclass(frozen=True)
class Value:
    """A publication: of one bus, of all buses as a vector, or of the whole grid's losses."""

    key: str
    quantity: str
    bus: int | None
    required: bool = True
    entry: int = 0
    """A scalar's place in the array of its quantity."""
    phases: str = ""
    info: str = ""
    device: str = ""

    @property
    def type(self) -> str:
        if self.unit in ("V", "VA"):
            return "complex"
        return "vector" if self.bus is None and self.quantity != "losses" else "double"

    @property
    def unit(self) -> str:
        return UNITS[self.quantity]


class Contract:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.names = plan.case.topology.names
        self.layouts = VectorLayouts(plan.case)
        objects = plan.plant and plan.plant.objects
        self._bindings = read_bindings(objects, plan.case.grid) if objects else []
        self._default_keys: set[str] = set()
        self.reads = {external.name: self._read_by(external) for external in plan.externals}
        self.writes = {external.name: self._written_by(external) for external in plan.externals}
        sources = [external.name for external in plan.externals if external.role in ("load", "pv")]
        self.on_request = {name: self._values(GRID, ("voltage",), plan.buses[name]) for name in sources}
        """What a source may subscribe to. Its config does not, since each value would wake it."""
        self.offered = {
            value.key: value
            for values in (*self.reads.values(), *self.on_request.values())
            for value in values
        }
        self.endpoints = {node: self._key("bus", node) for node in self._nodes_with_endpoints()}
        self.relay_endpoint = self._key(f"{plan.relay.name}/messages", None) if plan.relay else None
        self._check_renames()

    def config(self, external: External, address: Address) -> dict[str, Any]:
        """A HELICS JSON config. What HELICS has no key for is under "voltfed"."""
        case, name = self.plan.case, external.name
        step_s = case.step_us / US_PER_S
        config = address.federate_config(self.plan, name)
        if external.objects:
            # GridLAB-D's clock has whole seconds. The injections wake it, whenever its own next event is.
            config |= {"period": step_s}
        elif external.role == "plant":
            config |= {"period": step_s, "offset": EXTERNAL_PLANT_NS / 1e9, "uninterruptible": True}
        nodes = self.plan.nodes_of(name)
        about: dict[str, Any] = {
            "version": VERSION,
            "role": external.role,
            "step_us": case.step_us,
            "end_us": case.end_us,
            "seed": case.scenario.seed,
            "buses": list(case.grid.bus_names),
            "reads": [self._described(value) for value in self.reads[name]],
            "writes": [self._described(value) for value in self.writes[name]],
        }
        if external.role == "agents":
            reached_at = {node: self.relay_endpoint or key for node, key in self.endpoints.items()}
            agents = [facts.agent(self.plan, node, self.endpoints[node], reached_at) for node in nodes]
            about |= {"parameters": case.design.parameters, "agents": agents}
        elif external.role == "network":
            endpoints_by_name = {self.names[node]: key for node, key in self.endpoints.items()}
            about |= {"least_delay_us": case.wiring.general.least_us, "endpoints": endpoints_by_name}
            about |= facts.positions(case, external)
        elif external.role == "plant":
            about |= facts.power_system(case)
        if case.grid.phasing and external.role in ("plant", "observer") and not external.objects:
            layouts = {"nodes": self.layouts.nodes, "ders": self.layouts.ders, "loads": self.layouts.loads}
            about |= {name: layout.described(self.names) for name, layout in layouts.items()}
        return config | {
            "publications": [_interface(value) | {"global": True} for value in self.writes[name]],
            "subscriptions": [_interface(value) for value in self.reads[name]],
            "endpoints": [{"name": key, "global": True} for key in self.endpoints_of(external)],
            "voltfed": about,
        }

    def endpoints_of(self, external: External) -> list[str]:
        if self.relay_endpoint and external.role == "network":
            return [self.relay_endpoint]
        return [self.endpoints[node] for node in self.plan.nodes_of(external.name)]

    def peers_of(self, external: External) -> list[str]:
        """The endpoints that it sends to."""
        if external.role == "network":
            return list(self.endpoints.values())
        neighbours = self.plan.case.topology.neighbours
        others = [other for node in self.plan.nodes_of(external.name) for other in neighbours[node]]
        keys = (self.relay_endpoint or self.endpoints.get(other) for other in others)
        return list(dict.fromkeys(filter(None, keys)))

    def _key(self, stem: str, node: int | None, phases: str = "") -> str:
        key = stem if node is None else f"{stem}/{quote(self.names[node], safe='')}"
        key += f".{phases}" if phases else ""
        self._default_keys.add(key)
        return self.plan.settings.keys.get(key, key)

    def _values(self, publisher: str, quantities: tuple[str, ...], buses: list[int] | None) -> list[Value]:
        values = []
        for bus, quantity in product([None] if buses is None else buses, quantities):
            stem, required = f"{publisher}/{quantity}", quantity == quantities[0]
            if bus is None:
                values.append(Value(self._key(stem, None), quantity, None, required))
                continue
            for entry, phases in self.layouts.of(quantity).at(bus):
                values.append(Value(self._key(stem, bus, phases), quantity, bus, required, entry, phases))
        return values

    def _device_values(self, publisher: str, quantities: tuple[str, ...], buses: list[int]) -> list[Value]:
        return [
            Value(self._key(f"{publisher}/{quantity}", bus, label), quantity, bus, False, entry, device=label)
            for bus, quantity in product(buses, quantities)
            for entry, label in self.layouts.devices_at(bus)
        ]

    def _bound(self, publisher: str, quantities: tuple[str, ...]) -> list[Value]:
        return [
            Value(
                self._key(f"{publisher}/{one.quantity}", one.bus, PHASES[one.phase]),
                one.quantity,
                one.bus,
                entry=len(PHASES) * one.bus + one.phase,
                phases=PHASES[one.phase],
                info=one.info,
            )
            for one in self._bindings
            if one.quantity in quantities
        ]

    def _read_by(self, external: External) -> list[Value]:
        buses = self.plan.buses[external.name]
        match external.role:
            case "agents":
                return self._values(GRID, MEASURED, buses) + self._device_values(GRID, OF_DEVICES, buses)
            case "plant" if external.objects:
                return self._bound(GRID, ("power",))
            case "plant":
                return self._values(GRID, INJECTED, buses or None)
            case "observer":
                quantities = (*MEASURED, "load_p", "load_q")
                return self._values(GRID, quantities, buses or None) + self._values(GRID, ("losses",), None)
            case _:
                return []

    def _written_by(self, external: External) -> list[Value]:
        name, buses = external.name, self.plan.buses[external.name]
        if external.objects:
            return self._bound(name, ("phasor", "supply"))
        if external.role == "plant":
            whole = ("losses", "flow_p", "flow_q") if external.flows else ("losses",)
            voltages = self._values(name, ("voltage",), buses or None)
            return voltages + [value for quantity in whole for value in self._values(name, (quantity,), None)]
        if external.role == "load" and (bare := [bus for bus in buses if not self.layouts.loads.at(bus)]):
            raise InputError(
                f"federation.external {name!r}: {self.names[bare[0]]!r} has no load for it to replace."
            )
        to_devices = self._device_values(name, _TO_DEVICES, buses) if external.role == "agents" else []
        return self._values(name, _SUPPLIED.get(external.role, ()), buses) + to_devices

    def _nodes_with_endpoints(self) -> list[int]:
        plan = self.plan
        external = {node for node in plan.case.topology.nodes if plan.owner[node] in plan.buses}
        beside = {node for pair in plan.cuts if plan.relay or external.intersection(pair) for node in pair}
        return sorted(external | beside)

    def _check_renames(self) -> None:
        renames = self.plan.settings.keys
        for key in renames.keys() - self._default_keys:
            hint = suggestion(key, self._default_keys)
            raise InputError(f"federation.keys: no external federate uses the key {key!r}.{hint}")
        if len({renames.get(key, key) for key in self._default_keys}) < len(self._default_keys):
            raise InputError("federation.keys: two keys would have the same name.")

    def _described(self, value: Value) -> dict[str, object]:
        bus = None if value.bus is None else self.names[value.bus]
        described: dict[str, object] = {"key": value.key, "quantity": value.quantity, "bus": bus}
        return described | {name: text for name in ("phases", "device") if (text := getattr(value, name))}


def _interface(value: Value) -> dict[str, object]:
    interface: dict[str, object] = {"key": value.key, "type": value.type, "unit": value.unit}
    return interface | {"info": value.info} if value.info else interface
