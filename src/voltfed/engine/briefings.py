"""What a controller is told after a switching, if `controller.told_after` says that it is."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from voltfed.arrays import Floats, Indices
from voltfed.control.controller import NOBODY, Controller
from voltfed.control.model import Model, model_of
from voltfed.control.sites import Sites
from voltfed.controllers.catalogue import blamed_on, make_controller
from voltfed.errors import InputError
from voltfed.grid.model import Grid
from voltfed.grid.switching import Switching
from voltfed.network.topology import AgentTopology
from voltfed.network.wiring import Wiring
from voltfed.scenario.fields import format_duration

if TYPE_CHECKING:
    from voltfed.engine.case import Case

KEY = "controller.told_after"


class Briefing(NamedTuple):
    """A controller that is built and tuned for another tree. Its nodes keep their buses' indices."""

    wiring: Wiring
    flow_signs: Floats
    """For each number of `State.flow`: -1 where this tree has the branch the other way round."""


def briefings(case: "Case", kind: type[Controller]) -> dict[int, Briefing]:
    """By the step at which the agents start anew. Warnings are added to the case's."""
    settings, found = case.scenario.controller, dict[int, Briefing]()
    if settings.told_after_us is None:
        return found
    if case.design.talks_to == NOBODY:
        case.design.warnings.append(f"{KEY} has no effect: the agents of {settings.kind} have no neighbours.")
        return found
    switching: Switching = ()
    believed = _branches(case.problem.model)
    for stage in case.stages:
        step = stage.first_step - (-settings.told_after_us // case.step_us)
        if stage.conditions.switching == switching or step >= case.steps:
            continue
        switching = stage.conditions.switching
        where = f"{KEY}: after the switching at {format_duration(stage.first_step * case.step_us)}"
        try:
            model, flow_signs = _model(case, case.switched_grids[switching])
            if model.rating_kva.any() and _branches(model) != believed:
                believed = _branches(model)
                found[step] = Briefing(_wiring(case, kind, model, step, where), flow_signs)
        except InputError as error:
            raise InputError(f"{where}: {error}") from error
    if not found:
        cause = "no switching changes the controllers' tree that long before the end"
        case.design.warnings.append(f"{KEY} has no effect: {cause}.")
    elif theirs := [one for one in case.scenario.federation.external if one.role in ("agents", "network")]:
        raise InputError(f"{KEY}: the external federate {theirs[0].name!r} cannot take new neighbours.")
    return found


def _branches(model: Model) -> dict[int, tuple[int, float, float]]:
    """For each bus with an agent, the bus above it and the impedance between them."""
    tree = model.tree
    columns = (model.bus, model.bus[tree.parent], tree.r_pu_per_kw, tree.x_pu_per_kvar)
    return {bus: (above, r, x) for bus, above, r, x in zip(*(c[1:].tolist() for c in columns), strict=True)}


def _model(case: "Case", part: Grid) -> tuple[Model, Floats]:
    """Of the part of the grid that is supplied, with the whole's indices for buses, DERs and flows."""
    whole, ders = case.grid, case.ders
    buses = np.array([whole.find(name) for name in part.bus_names], np.intp)
    for place, bus in enumerate(buses.tolist()):
        if part.phases_at(place) != whole.phases_at(bus):
            raise InputError(f"the agent at {whole.bus_names[bus]!r} would have other phases.")
    if part.phasing and whole.phasing:
        part = replace(part, phasing=replace(part.phasing, watched=whole.phasing.watched[buses]))
    place_of = np.full(len(whole.tree), -1)
    place_of[buses] = np.arange(len(buses))
    places = place_of[ders.bus]
    chosen = np.argsort(places, kind="stable")[np.count_nonzero(places < 0) :]
    is_controlled = np.isin(chosen, case.problem.model.der[case.problem.has_der])
    supplied = replace(
        ders,
        bus=places[chosen],
        phases=tuple(ders.phases[der] for der in chosen.tolist()),
        rating_kva=ders.rating_kva[chosen] * is_controlled,
        cost=ders.cost[chosen],
        weight=ders.weight[chosen],
        has_reactive=ders.has_reactive[chosen],
    )
    model = model_of(part, supplied, case.scenario.grid.model_error, case.scenario.seed)
    flows, signs = _flows(whole, part, buses)
    model = replace(model, bus=buses[model.bus], der=chosen[model.der], branch_node=flows[model.branch_node])
    return model, signs.repeat(2)


def _flows(whole: Grid, part: Grid, buses: Indices) -> tuple[Indices, Floats]:
    """Which of the whole's flows is in the branch above each node of the part, and the sign of each flow."""
    bus, phase = whole.nodes.bus, whole.nodes.phase
    far = np.append(whole.tree.parent[bus], bus[whole.ties[:, 1]])
    spans = np.column_stack([bus[whole.flow_nodes], far, phase[whole.flow_nodes]]).tolist()
    entry_of = {tuple(span): entry for entry, span in enumerate(spans)}
    flows, signs, above = [], np.ones(len(spans)), np.append(buses, -1)[part.tree.parent]
    for place, own_phase in zip(part.nodes.bus.tolist(), part.nodes.phase.tolist(), strict=True):
        ends = int(buses[place]), int(above[place])
        entry = entry_of.get((*ends, own_phase))
        if entry is None:
            entry = entry_of.get((*ends[::-1], own_phase))
            if entry is None:
                raise InputError(f"the branch that feeds {part.bus_names[place]!r} would have other phases.")
            signs[entry] = -1.0
        flows.append(entry)
    return np.array(flows, np.intp), signs


def _wiring(case: "Case", kind: type[Controller], model: Model, step: int, where: str) -> Wiring:
    design = make_controller(kind, replace(case.problem, model=model))
    topology = AgentTopology(case.grid, Sites(design), after_switching=True)
    with blamed_on(case.scenario.controller):
        topology.neighbours  # noqa: B018 (runs the controller's `pairs`)
    wiring = Wiring(case.scenario, topology, case.failures, step)
    timing = case.timing_on(wiring)
    with blamed_on(case.scenario.controller):
        design.tune(timing)
    case.design.warnings += [f"{where}: {one}" for one in design.warnings if one not in case.design.warnings]
    return wiring
