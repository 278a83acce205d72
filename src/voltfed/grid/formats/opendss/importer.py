"""Turn an OpenDSS feeder into a grid by phase."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from voltfed.arrays import Floats, Mask
from voltfed.errors import InputError, listing
from voltfed.grid.assembly.layout import place_buses
from voltfed.grid.assembly.phasing import earthed_buses, phasing_of, tree_of
from voltfed.grid.formats.opendss.bases import read_bases
from voltfed.grid.formats.opendss.classes import PROTECTION, RIVAL_CONTROLS, UNCONTROLLED
from voltfed.grid.formats.opendss.elements import buses_of
from voltfed.grid.formats.opendss.feeder import Feeder
from voltfed.grid.formats.opendss.network import Network, read_network, read_switched
from voltfed.grid.formats.opendss.nodes import renumbering
from voltfed.grid.formats.opendss.ratings import read_ratings
from voltfed.grid.formats.opendss.refusals import check_circuit
from voltfed.grid.formats.opendss.script import Script
from voltfed.grid.formats.opendss.session import (
    Dss,
    adjust,
    compiled,
    disabling,
    each,
    enabled,
    quoted,
    release,
)
from voltfed.grid.formats.opendss.shapes import read_schedule
from voltfed.grid.formats.opendss.switches import OperatedElements, controlled_positions
from voltfed.grid.formats.opendss.units import UnitReader
from voltfed.grid.model import STORAGE_BY_OPENDSS, Grid
from voltfed.grid.phases import Phasing
from voltfed.grid.switching import NO_OPERATIONS, Operations
from voltfed.scenario.grid import GridSettings

_SWITCHED_OFF = ("monitor", "energymeter", "sensor", "swtcontrol", *RIVAL_CONTROLS, *PROTECTION)
# Per MVA: an ideal source, yet one that leaves the equations well conditioned.
_IDEAL_PU = 1e-9


def import_feeder(script: Script, settings: GridSettings, operations: Operations = NO_OPERATIONS) -> Grid:
    dss = compiled(script)
    try:
        return _assemble(dss, script, settings, operations)
    except InputError as error:
        raise InputError(f"{script.sources[0]}: {error}") from error
    finally:
        release(dss)


def _assemble(dss: Dss, script: Script, settings: GridSettings, operations: Operations) -> Grid:
    check_circuit(dss, settings)
    schedule = read_schedule(dss, settings.slack_pu)
    preparations = [
        *(_neutral_taps(dss) if settings.taps == "neutral" else ()),
        *controlled_positions(dss, script, schedule),
    ]
    adjust(dss, preparations)
    switchgear = OperatedElements(dss, operations)
    adjust(dss, renumbered := renumbering(dss))
    network = read_network(dss, settings.slack, switchgear.spare)
    rated_kv, voltage_notes = read_bases(dss, network, switchgear.unsupplied)
    bus_of = {name: bus for bus, name in enumerate(network.names)}
    is_ideal = settings.slack != "source" or settings.slack_pu is not None
    phasing = _phasing(network, rated_kv, _equipped(network, bus_of), is_ideal)
    tree = tree_of(network.parent, phasing)

    units = UnitReader(dss, bus_of, phasing.present, schedule)
    ratings = read_ratings(network, phasing, rated_kv)
    cut_off = _cut_off(dss, network, bus_of)
    adjustments = [
        *preparations,
        *switchgear.enabling,
        *renumbered,
        *(
            f"setkvbase {quoted(one)} kvll={rated_kv[bus_of[one]]}"
            for one in bus_of
            if one in switchgear.unsupplied
        ),
        *disabling([*enabled(dss, *_SWITCHED_OFF), *cut_off, *units.unfed]),
        *disabling(enabled(dss, "capcontrol") if settings.taps == "neutral" else ()),
        *(_ideal_sources(dss, network, rated_kv, settings) if is_ideal else ()),
    ]
    feeder = Feeder(
        tuple(adjustments),
        tuple(switchgear.positions),
        schedule,
        tuple(units.load_names),
        tuple(units.generator_names),
        units.var_limits(),
        network.has_neutral,
        units.in_delta,
        ratings.conductors,
        (*enabled(dss, *RIVAL_CONTROLS), *units.self_controlled),
        units.storage(),
        tuple(disabling(enabled(dss, "storage"))),
    )
    earthed = earthed_buses(network.parent, network.couplings)
    notes = (*network.notes, *_notes(dss, script, network, earthed, units), *voltage_notes, *ratings.notes)
    regulated = (_regulated(dss, control) for control in each(dss.RegControls))
    switched = (f"capacitor.{control.Capacitor().lower()}" for control in each(dss.CapControls))
    regulators, capacitors = (
        tuple(name for name in dict.fromkeys(names) if name not in cut_off) for names in (regulated, switched)
    )
    positions = np.array([_position(dss, name) for name in network.names])
    networks = []
    for switching in operations.switchings:
        switchgear.operate(switching)
        networks.append(read_switched(dss, network))
    loads, generators = units.at_nominal_power()  # Last, because it takes the circuit apart.
    phasing.watched[loads.bus] = True
    grid = Grid(
        bus_names=tuple(network.names),
        aliases={},
        tree=tree,
        rated_kv=rated_kv,
        positions=place_buses(tree, positions),
        components={},
        loads=loads,
        generators=generators,
        shapes=units.shapes(),
        notes=notes,
        phasing=phasing,
        earthed=earthed,
        branch_rating_kva=ratings.rating_kva,
        branch_names=ratings.names,
        regulators=regulators,
        capacitors=capacitors,
        ties=ratings.ties,
    )
    return replace(
        grid,
        feeder=feeder,
        switches=switchgear.switches(bus_of, cut_off),
        switched=tuple(_switched(grid, one, phasing.watched, is_ideal) for one in networks),
    )


def _phasing(network: Network, rated_kv: Floats, watched: Mask, is_ideal: bool) -> Phasing:
    couplings = [
        one._replace(ohm=0 * one.ohm) if is_ideal and above < 0 else one
        for one, above in zip(network.couplings, network.parent, strict=True)
    ]
    return phasing_of(network.parent, couplings, rated_kv, watched)


def _switched(whole: Grid, network: Network, watched: Mask, is_ideal: bool) -> Grid:
    """The part of a grid that this network supplies."""
    kept = np.array([whole.find(name) for name in network.names], np.intp)
    place = np.full(len(whole.tree), -1)
    place[kept] = np.arange(len(kept))
    loads, generators = (
        replace(units, bus=place[units.bus]).select(place[units.bus] >= 0)
        for units in (whole.loads, whole.generators)
    )
    phasing = _phasing(network, whole.rated_kv[kept], watched[kept], is_ideal)
    ratings = read_ratings(network, phasing, whole.rated_kv[kept])
    return replace(
        whole,
        bus_names=tuple(network.names),
        tree=tree_of(network.parent, phasing),
        rated_kv=whole.rated_kv[kept],
        positions=whole.positions[kept],
        loads=loads,
        generators=generators,
        notes=tuple(network.notes),
        phasing=phasing,
        earthed=earthed_buses(network.parent, network.couplings),
        branch_rating_kva=ratings.rating_kva,
        branch_names=ratings.names,
        ties=ratings.ties,
    )


def _notes(dss: Dss, script: Script, network: Network, earthed: Mask, units: UnitReader) -> list[str]:
    shapes = units.shapes().names[1:]
    remarks = {
        "Controllers overlook that one secondary winding moves the other's voltage": [
            one.name for one in network.elements if len(set(one.buses)) > 2
        ],
        "Without a neutral, voltages are against earth, and may be far from those between the phases": [
            repr(network.names[bus]) for bus in np.flatnonzero(~earthed)
        ],
        "Unlike in a snapshot, the file's loads and generators follow their load shapes": shapes,
        "These commands of the file are not run": script.left_out,
        "Left out, because nothing below the slack feeds them": units.unfed,
        "As in OpenDSS, a generator feeds in even if its terminal is open": units.opened_in_vain,
        "Protection does not trip": enabled(dss, *PROTECTION),
        STORAGE_BY_OPENDSS: enabled(dss, "storage"),
        "Run by OpenDSS, and not controlled": enabled(
            dss, *(one for one in UNCONTROLLED if one != "storage")
        ),
    }
    return [f"{remark}: {listing(found)}." for remark, found in remarks.items() if found]


def _regulated(dss: Dss, control: Dss) -> str:
    name = control.Transformer().lower()
    return f"{'transformer' if name in dss.Transformers.AllNames() else 'autotrans'}.{name}"


def _neutral_taps(dss: Dss) -> Iterator[str]:
    for control in each(dss.RegControls):
        yield f"edit {quoted(_regulated(dss, control))} wdg={control.TapWinding()} tap=1"


def _ideal_sources(dss: Dss, network: Network, rated_kv: Floats, settings: GridSettings) -> Iterator[str]:
    """Move each source to its root, and take its impedance away."""
    for root in (bus for bus, above in enumerate(network.parent) if above < 0):
        for source in network.feeding[root]:
            dss.Vsources.Name(source.name.partition(".")[2])
            kv = rated_kv[root] / (math.sqrt(3) if source.phases == 1 else 1.0)
            nodes = "".join(f".{node}" for _, node in source.points[: source.phases])
            ohm = f"[0 {_IDEAL_PU * kv**2}]"
            first, second = (quoted(network.names[root] + suffix) for suffix in (nodes, ".0.0.0"))
            yield (
                f"edit {quoted(source.name)} bus1={first} bus2={second} "
                f"basekv={kv} pu={settings.slack_pu or dss.Vsources.PU()} z1={ohm} z0={ohm} z2={ohm}"
            )


def _cut_off(dss: Dss, network: Network, bus_of: dict[str, int]) -> list[str]:
    """The elements that have nothing to do with the tree or lie above it, and their controls."""
    above = {source.buses[0] for feeding in network.feeding for source in feeding} - bus_of.keys()
    outside = [one for one in network.elements if bus_of.keys().isdisjoint(one.buses)]
    above.update(bus for one in outside for bus in one.buses)
    crossing = [one for one in network.elements if one.windings and above.intersection(one.buses)]
    names = list(dict.fromkeys(one.name for one in (*outside, *crossing)))
    for name in enabled(dss, *UNCONTROLLED):
        dss.Circuit.SetActiveElement(name)
        names += [name] * (buses_of(dss)[0] not in bus_of)
    names += [f"regcontrol.{one.Name()}" for one in each(dss.RegControls) if _regulated(dss, one) in names]
    for control in each(dss.CapControls):
        if {f"capacitor.{control.Capacitor().lower()}", control.MonitoredObj().lower()} & set(names):
            names.append(f"capcontrol.{control.Name()}")
    return names


def _equipped(network: Network, bus_of: dict[str, int]) -> Mask:
    equipped = np.zeros(len(bus_of), np.bool_)
    for element in network.elements:
        is_equipment = element.windings or element.name.startswith("capacitor.")
        if is_equipment and all(bus in bus_of for bus in element.buses):
            equipped[[bus_of[bus] for bus in element.buses]] = True
    return equipped


def _position(dss: Dss, name: str) -> tuple[float, float]:
    dss.Circuit.SetActiveBus(name)
    return (dss.Bus.X(), dss.Bus.Y()) if dss.Bus.Coorddefined() else (math.nan, math.nan)
