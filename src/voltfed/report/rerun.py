"""A stored run's scenario, ready to run again, and the check that it still describes that run."""

import tomllib
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from voltfed.arrays import Floats
from voltfed.engine.case import Case
from voltfed.engine.fingerprint import inputs_digest
from voltfed.engine.power_system import PowerSystem
from voltfed.engine.recording import package_versions
from voltfed.errors import InputError, VoltfedError
from voltfed.report.request import NONE, OPTIMUM
from voltfed.results import layout
from voltfed.results.reader import RunFolder
from voltfed.scenario.controller import ControllerSettings
from voltfed.scenario.files import load_scenario
from voltfed.scenario.keys import path_entries
from voltfed.scenario.schema import Scenario

# Well above a power flow's tolerance, and below what a figure shows.
_SAME_PU = 1e-6
CHANGED = "its inputs, or voltfed itself, have changed since the run, and no longer give its voltages"


def stored_settings(run: RunFolder) -> dict[str, Any]:
    path = run.folder / layout.SCENARIO
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {error}") from None


def stored_max_loading(run: RunFolder) -> float | None:
    limit: float | None = stored_settings(run)["grid"].get("max_loading")
    return limit


def externals(run: RunFolder, *roles: str) -> list[str]:
    found = stored_settings(run).get("federation", {}).get("external", ())
    return [f"the external federate {one['name']!r} ({one['role']})" for one in found if one["role"] in roles]


def stored_scenario(run: RunFolder, kind: str | None = None) -> Scenario:
    """For the local engine. Another `kind` gets the keys that controllers share, and its own defaults."""
    table = stored_settings(run)
    for holder, name in path_entries(table):
        holder[name] = str((run.folder / holder[name]).resolve())
    table.pop("federation", None)
    if kind in (NONE, OPTIMUM):  # Neither has a sensor or sends a message.
        table.pop("faults", None)
    if kind:
        shared = ControllerSettings.model_fields.keys() - {"record", "options", "also_for", "folder"}
        table["controller"] = {key: value for key, value in table["controller"].items() if key in shared}
    with TemporaryDirectory(prefix="voltfed-") as scratch:
        path = Path(scratch, layout.SCENARIO)
        path.write_text(tomli_w.dumps(table), encoding="utf-8")
        try:
            return load_scenario(path, {"controller.kind": kind} if kind else {})
        except InputError as error:
            raise InputError(str(error).replace(str(path), str(run.folder / layout.SCENARIO))) from None


def _rows_by_der(run: RunFolder, series: str, case: Case) -> Iterator[Floats]:
    """Each step's power of each DER. Right unless DERs with different connections share a phase of a bus."""
    nodes = case.grid.nodes
    fed = list(map(nodes.fed_by, case.ders.bus.tolist(), case.ders.phases))
    for part in run.parts(series):
        yield from part[[nodes.names[own[0]] for own in fed]].to_numpy() * [len(own) for own in fed]


def voltage_rows(run: RunFolder, case: Case) -> Iterator[Floats]:
    for part in run.parts(layout.VOLTAGES):
        if not part.columns.equals(pd.Index(case.grid.nodes.names)):
            raise VoltfedError(CHANGED)
        yield from part.to_numpy()


def require_same(solved_pu: Floats, stored_pu: Floats) -> None:
    if not np.allclose(solved_pu, stored_pu, rtol=0, atol=_SAME_PU, equal_nan=True):
        raise VoltfedError(CHANGED)


def confirm_inputs(run: RunFolder, case: Case) -> None:
    """Unless files, source and libraries are the run's, its powers must give its voltages at every step."""
    if run.run.get("inputs") == inputs_digest(case.scenario) and run.run["versions"] == package_versions():
        return
    if len(case.ders.devices):  # Their powers are stored by bus, which does not tell each one's.
        raise VoltfedError("voltfed or its inputs have changed since this run with batteries or chargers")
    system, available_kwh = PowerSystem(case), 0.0
    powers = (_rows_by_der(run, series, case) for series in (layout.REACTIVE, layout.ACTIVE))
    try:
        for step, (voltage_pu, q_kvar, p_kw) in enumerate(zip(voltage_rows(run, case), *powers, strict=True)):
            system.advance(step)
            output = system.output(system.idle)._replace(q_kvar=q_kvar, p_kw=p_kw)
            require_same(system.plant.solve(step, system.demand, output).voltage_pu, voltage_pu)
            available_kwh += float(output.p_available_kw.sum()) * run.run["step_s"] / 3600
    except KeyError:
        raise VoltfedError(CHANGED) from None
    stored_kwh = run.summary["available_kwh"] + (run.summary.get("tripped_kwh") or 0.0)
    if not np.isclose(available_kwh, stored_kwh, rtol=1e-6):
        raise VoltfedError(CHANGED)
