"""The HELICS engine of `voltfed run`: starts what a runner file would, and sees it all end."""

import logging
import os
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from voltfed.controllers.plugins import locate, target_of
from voltfed.engine.case import Case
from voltfed.errors import InputError, VoltfedError
from voltfed.federation.address import held_address
from voltfed.federation.arguments import DISK_FULL_EXIT_CODE
from voltfed.federation.outcome import record_failure
from voltfed.federation.plan import BROKER, LOGGER, Plan
from voltfed.federation.runner import ENVIRONMENT, commands, config_name, write_study
from voltfed.results import layout

_POLL_S = 0.05
# Longer than the broker gives the logger to save.
_GRACE_S = 4.0
_LOGS_ARE_IN = "The logs are in"

Processes = dict[str, subprocess.Popen[bytes]]


def run_federation(case: Case, folder: Path, progress: Callable[[int], None] | None = None) -> None:
    """The study that is run, and each program's log, stay in the results folder under `federation/`."""
    plan = Plan(with_module_folder(case))
    if plan.settings.machines:
        raise InputError("federation.machines: use `voltfed init`, and `helics run` on each machine.")
    case.load_profiles()  # Bad profiles should stop the run before any federate starts.
    out = folder.resolve()
    with held_address(plan) as address:
        with layout.locked(folder):
            layout.set_aside(folder)
            study = layout.next_numbered(folder / "federation")
            write_study(plan, address, study, out, copy_data=False)
        joining = [external.name for external in plan.externals if not external.command]
        for notice in plan.warnings + [
            f"Waiting for {name} to join with {study / config_name(name)}" for name in joining
        ]:
            logging.getLogger("voltfed").warning(notice)
        look = partial(_pass_on, folder, set(case.design.warnings), progress)
        try:
            _run_all(commands(plan, address, out), study, look)
        except VoltfedError as error:
            record_failure(folder, str(error).partition(f"\n{_LOGS_ARE_IN}")[0], began=True)
            raise
        except KeyboardInterrupt:
            summary = folder / layout.SUMMARY
            if not (summary.exists() and layout.read_json(summary)["complete"]):
                record_failure(folder, "The run was interrupted.", began=True)
            raise
        finally:
            look()


def with_module_folder(case: Case) -> Case:
    """Federates run in the study folder, so name the working directory if the user's module lies there."""
    controller, here = case.scenario.controller, Path.cwd()
    target = target_of(controller.kind)
    module = locate(target, controller.folder) if target else None
    if module is None or module.parent != here or controller.folder == here:
        return case
    return Case(
        case.scenario.model_copy(update={"controller": controller.model_copy(update={"folder": here})})
    )


def _pass_on(folder: Path, known: set[str], progress: Callable[[int], None] | None) -> None:
    """Pass on what the logger writes: its progress, and warnings that arise as the federation runs."""
    with suppress(InputError):
        for warning in layout.read_json(folder / layout.RUN)["warnings"]:
            if warning not in known:
                known.add(warning)
                logging.getLogger("voltfed").warning("Warning: %s", warning)
        if progress:
            progress(layout.read_json(folder / layout.SUMMARY)["steps"])


def _run_all(programs: dict[str, list[str]], study: Path, look: Callable[[], None]) -> None:
    processes: Processes = {}
    try:
        for name, command in programs.items():
            processes[name] = _start([*command, "--no-report"] if name == LOGGER else command, study, name)
        failed = _wait_for_end(processes, look)
        if failed:
            _wait(processes, [BROKER])
    finally:
        _end_all(processes)
    if failed:
        raise _cause(processes, study, failed)


def _start(command: list[str], study: Path, name: str) -> subprocess.Popen[bytes]:
    with (study / f"{name}.log").open("wb") as log:
        # In a session of its own, so that Ctrl-C comes to us, and the broker can stop the run in order.
        return subprocess.Popen(
            command,
            cwd=study,
            env=os.environ | ENVIRONMENT,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )


def _wait_for_end(processes: Processes, look: Callable[[], None]) -> str | None:
    """Return the name of the first process to fail, if any does."""
    while True:
        codes = {name: process.poll() for name, process in processes.items()}
        if failed := [name for name, code in codes.items() if code]:
            return failed[0]
        if None not in codes.values():
            return None
        look()
        time.sleep(_POLL_S)


def _wait(processes: Processes, names: list[str]) -> None:
    deadline_s = time.monotonic() + _GRACE_S
    for name in names:
        with suppress(subprocess.TimeoutExpired):
            processes[name].wait(max(deadline_s - time.monotonic(), 0))


def _end_all(processes: Processes) -> None:
    try:
        if BROKER in processes:
            processes[BROKER].terminate()
        _wait(processes, [name for name in (BROKER, LOGGER) if name in processes])
    finally:
        for process in processes.values():
            process.kill()
            process.wait()


def _cause(processes: Processes, study: Path, failed: str) -> VoltfedError:
    """The broker's verdict, unless the first to fail did so before the broker knew of it."""
    for name in (BROKER, failed, *processes):
        code = processes[name].returncode
        _, found, cause = f"\n{(study / f'{name}.log').read_text(errors='replace')}".rpartition("\nError: ")
        if found and code > 0 and not cause.startswith("Interrupted by"):
            kind = InputError if code == InputError.exit_code else VoltfedError
            return kind(f"{cause.strip()}\n{_LOGS_ARE_IN} {study}.")
        if name == failed != BROKER:
            break
    if any(process.returncode == DISK_FULL_EXIT_CODE for process in processes.values()):
        return VoltfedError(f"Cannot write to {study}: no space is left on the disk.")
    return VoltfedError(
        f"{failed} ended with exit code {processes[failed].returncode}.\n{_LOGS_ARE_IN} {study}."
    )
