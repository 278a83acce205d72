"""The same scenario under another controller, or none. Each is run once, and kept in the run's folder."""

import re
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from voltfed.engine.case import Case
from voltfed.engine.fingerprint import digest_of, file_digest
from voltfed.engine.local import run_local
from voltfed.errors import InputError, VoltfedError
from voltfed.report.request import NONE
from voltfed.report.rerun import confirm_inputs, externals, stored_max_loading, stored_scenario
from voltfed.results import harm, layout
from voltfed.results.reader import RunFolder

_RECEIPT = "companion.json"
_EFFORTS = ("reactive_kvarh", "curtailed_kwh", "storage_shifted_kwh", "charging_held_back_kwh")


def is_controlled(run: RunFolder) -> bool:
    """A `Simulation` under no controller may have been given setpoints by hand."""
    was_commanded = any(map(run.summary.get, _EFFORTS))
    return run.run["controller"] != NONE or bool(externals(run, "agents") or was_commanded)


def compare_with_none(run: RunFolder, uncontrolled: Mapping[str, Any] | None = None) -> None:
    """Put `worse_than_none` into the run's summary. Without the `uncontrolled` one, that run is a companion.

    Raises `VoltfedError` as `companion` does.
    """
    if uncontrolled is None:
        uncontrolled = companion(run, NONE).summary if is_controlled(run) else run.summary
    limits_pu = run.run["v_min_pu"], run.run["v_max_pu"]
    keys = harm.worse_than_none(run.summary, uncontrolled, limits_pu, stored_max_loading(run))
    run.summary["worse_than_none"] = keys
    harm.store_worse_than_none(run.folder, keys)


def compare_if_possible(folder: Path) -> None:
    """For a caller who writes no report. `worse_than_none` stays null where a report would say why."""
    if (run := RunFolder(folder)).summary["complete"]:
        # A run within every limit cannot be worse than another, so it needs no second run.
        loading = run.summary["loading_max"] or 0.0
        is_within = not run.summary["avv_worst_pu"] and loading <= min(stored_max_loading(run) or 1.0, 1.0)
        with suppress(VoltfedError):
            compare_with_none(run, run.summary if is_within else None)


def kept_kinds(run: RunFolder) -> list[str]:
    """Those that were asked for before, and so stay in the report."""
    receipts = (_receipt(run, folder) for folder in sorted((run.folder / layout.COMPANIONS).glob("*")))
    return [str(receipt["kind"]) for receipt in receipts if receipt]


def companion(run: RunFolder, kind: str) -> RunFolder:
    """Raises `VoltfedError`, with a clause that says why, where it cannot be had or would be wrong."""
    folder = run.folder / layout.COMPANIONS / re.sub(r"[^\w-]", "_", kind)
    if _receipt(run, folder).get("kind") != kind:
        _make(run, kind, folder)
    return RunFolder(folder)


def _identity(run: RunFolder) -> str:
    figures = {key: value for key, value in run.summary.items() if key != "worse_than_none"}
    return digest_of([figures, file_digest(run.folder / layout.SCENARIO)])


def _receipt(run: RunFolder, folder: Path) -> dict[str, object]:
    try:
        receipt = layout.read_json(folder / _RECEIPT)
    except InputError:
        return {}
    return receipt if receipt.get("beside") == _identity(run) else {}


def _make(run: RunFolder, kind: str, folder: Path) -> None:
    if physical := externals(run, "plant", "load", "pv"):
        raise VoltfedError(f"{physical[0]} is part of the power system, and a report cannot run it")
    case = Case(stored_scenario(run, kind))
    confirm_inputs(run, case)
    # Beside a stopped run, it stops there too. Profiles still follow the whole scenario.
    case.steps = run.summary["steps"]
    (folder / _RECEIPT).unlink(missing_ok=True)
    run_local(case, folder)
    shutil.rmtree(folder / layout.EARLIER, ignore_errors=True)
    receipt = {"format_version": layout.FORMAT_VERSION, "kind": kind, "beside": _identity(run)}
    layout.write_json(folder / _RECEIPT, receipt)
