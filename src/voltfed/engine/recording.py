"""What a results folder is told about its run before the first step."""

import platform
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np

from voltfed import _compiled
from voltfed.control.model import model_of
from voltfed.engine.agents import Share
from voltfed.engine.case import Case
from voltfed.engine.fingerprint import inputs_digest
from voltfed.engine.incidents import incidents
from voltfed.network.traffic import Traffic
from voltfed.results.columns import Columns
from voltfed.results.dynamics import Dynamics, changes_by_step
from voltfed.results.feasibility import Feasibility
from voltfed.results.linear_model import LinearModel
from voltfed.results.metrics import Objective
from voltfed.results.recorder import Recorder, RunHeader
from voltfed.results.unmet import LimitsToHold
from voltfed.scenario.files import files_to_keep, scenario_text

_PACKAGES = (
    "voltfed",
    "helics",
    "numpy",
    "OpenDSSDirect.py",
    "power-grid-model",
    "pandapower",
    "simbench",
)


def package_versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}


def start_recording(case: Case, folder: Path, engine: str) -> Recorder:
    scenario, grid, ders = case.scenario, case.grid, case.ders
    run = {
        "name": scenario.name,
        "seed": scenario.seed,
        "engine": engine,
        "compiled": _compiled.in_use(),
        "versions": package_versions(),
        "controller": scenario.controller.kind,
        "parameters": case.design.parameters,
        "signals": {name: case.design.signals[name] for name in scenario.controller.record},
        "warnings": case.design.warnings,
        "notes": [*grid.notes, *ders.notes],
        "incidents": incidents(case),
        "ties": [[grid.bus_names[bus] for bus in ends] for ends in grid.nodes.bus[grid.ties].tolist()],
        "inputs": inputs_digest(scenario),
        "aliases": {alias: grid.bus_names[bus] for alias, bus in grid.aliases.items()},
    }
    buses = {
        "parent": grid.tree.parent,
        "r_pu_per_kw": grid.tree.r_pu_per_kw,
        "x_pu_per_kvar": grid.tree.x_pu_per_kvar,
        "rated_kv": grid.rated_kv,
        "position_x": grid.positions[:, 0],
        "position_y": grid.positions[:, 1],
        "pv_kw": np.bincount(ders.bus, ders.pv_kw, len(grid.tree)).astype(float),
        "rating_kva": np.bincount(ders.bus, ders.rating_kva, len(grid.tree)).astype(float),
    }
    header = RunHeader(
        scenario_toml=scenario_text(scenario, defaults=True, controller=case.design.settings_table()),
        inputs=files_to_keep(scenario),
        run=run,
        buses=buses,
        start=scenario.time.start,
        step_us=case.step_us,
        steps=case.steps,
        v_min_pu=scenario.grid.v_min,
        v_max_pu=scenario.grid.v_max,
        avv_bus=case.avv_bus,
        signals=scenario.controller.record,
        signal_columns=[
            grid.nodes.names[node] for node in Share(case, case.topology.buses).measured.tolist()
        ],
        columns=Columns.of(grid, ders.bus, ders.phases),
        ders=ders,
        objective=_objective(case),
        limits_to_hold=_limits_to_hold(case),
        dynamics=dynamics_of(case),
        feasibility=_feasibility(case),
        traffic_keys=tuple(Traffic().totals()),
    )
    return Recorder(folder, header)


def dynamics_of(case: Case) -> Dynamics:
    noise_pu = max(clock.noise_pu for clock in case.clocks)
    return Dynamics(_true_model(case), noise_pu, changes_by_step(incidents(case), case.step_us), case.step_us)


def _true_model(case: Case) -> LinearModel:
    """A run is judged without the errors that its controller was given."""
    problem = case.problem
    if case.scenario.grid.model_error:
        problem = replace(problem, model=model_of(case.grid, case.ders, 0.0, case.scenario.seed))
    return LinearModel(problem, case.grid.nodes, case.ders.rating_kva)


def _feasibility(case: Case) -> Feasibility | None:
    """None without control, and for a controller that foresees, which shows what can be held."""
    design, grid = case.design, case.scenario.grid
    if len(case.grid.ties) or case.grid.switches:  # The tree's model proves nothing about another shape.
        return None
    if design.foresees or not (design.needs_ders or case.scenario.federation.with_role("agents")):
        return None
    may_curtail = case.problem.power != "reactive"
    return Feasibility(
        _true_model(case),
        (grid.v_min, grid.v_max),
        may_curtail,
        case.steps,
        case.step_us / 1e6,
        case.ders.device_range_kw,
    )


def _objective(case: Case) -> Objective | None:
    """None where controllers minimise something else: q'Xq, or nothing under the priority rule."""
    problem = case.problem
    weight = problem.curtail_weight if problem.power == "joint" else 1.0
    if not weight or problem.objective != "cost":
        return None
    own = case.ders.weight * (problem.power == "joint")
    return Objective(case.ders.cost, np.where(own > 0, own, weight))


def _limits_to_hold(case: Case) -> LimitsToHold | None:
    """Without a loading limit or a joint cost, AVV already tells whether the limits held."""
    problem, design = case.problem, case.design
    if not (design.foresees or (problem.has_dual_bounds and design.needs_ders)):
        return None
    return LimitsToHold(problem.v_min_pu, problem.v_max_pu, problem.max_loading, design.foresees)
