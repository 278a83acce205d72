"""What a config tells an external federate about its part of the case."""

from collections.abc import Mapping

from voltfed.control.controller import COORDINATOR
from voltfed.engine.case import Case
from voltfed.errors import InputError
from voltfed.federation.plan import Plan
from voltfed.network.graph_files import grid_positions_m
from voltfed.scenario.federation import External

_OF_A_SITE = ("r_pu_per_kw", "x_pu_per_kvar", "rating_kva", "cost", "v_min_pu", "v_max_pu")


def agent(plan: Plan, node: int, endpoint: str, reached_at: Mapping[int, str]) -> dict[str, object]:
    case = plan.case
    site = case.site(node, case.step_us)
    neighbours = [
        {
            "bus": neighbour.name,
            "is_parent": neighbour is site.parent,
            "endpoint": reached_at.get(other),
            "delay_us": plan.least_delay_us[node, other],
            "r_pu_per_kw": neighbour.r_pu_per_kw,
            "x_pu_per_kvar": neighbour.x_pu_per_kvar,
        }
        for neighbour, other in zip(site.neighbours, case.topology.neighbours[node], strict=True)
    ]
    own = {"bus": site.name, "endpoint": endpoint, "neighbours": neighbours}
    return own | {fact: getattr(site, fact) for fact in _OF_A_SITE}


def power_system(case: Case) -> dict[str, object]:
    grid = case.grid
    tree = {"rated_kv": grid.rated_kv.tolist(), "parent": grid.tree.parent.tolist()}
    if grid.phasing:
        return {"grid": tree | {"earthed": [grid.has_return(bus) for bus in range(len(grid.tree))]}}
    sources = grid.components["source"]
    sources_pu = {grid.bus_names[source["node"]]: float(source["u_ref"]) for source in sources}
    series = {
        "r_pu_per_kw": grid.tree.r_pu_per_kw.tolist(),
        "x_pu_per_kvar": grid.tree.x_pu_per_kvar.tolist(),
    }
    return {"grid": {"slack_pu": sources_pu[grid.bus_names[0]]} | tree | series, "sources_pu": sources_pu}


def positions(case: Case, network: External) -> dict[str, object]:
    """A point in space for each bus, if the grid's coordinates have a known unit."""
    unit = network.coordinates or ("degrees" if case.scenario.grid.simbench else None)
    try:
        points_m = grid_positions_m(case.grid, unit).tolist()
    except InputError:
        if not network.coordinates:
            return {}
        raise InputError(
            f"federation.external {network.name!r}: coordinates: the grid has none in {unit}."
        ) from None
    # To the millimetre, since a study folder may move to a machine whose sines differ in the last digit.
    points_m = [[round(metres, 3) for metres in (*point, 0.0)[:3]] for point in points_m]
    return {"positions_m": {COORDINATOR: points_m[0]} | dict(zip(case.grid.bus_names, points_m, strict=True))}
