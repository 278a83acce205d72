"""A study folder: the scenario, a runner file per machine, and a HELICS config per external federate."""

import json
import shlex
import sys
from pathlib import Path
from typing import Any

import tomli_w

from voltfed.errors import InputError
from voltfed.federation.address import Address
from voltfed.federation.contract import OPTIONAL_FACTS, Contract
from voltfed.federation.plan import BROKER, GRID, LOGGER, Plan
from voltfed.federation.study_files import DATA, copy_inputs
from voltfed.results import layout
from voltfed.scenario.files import dump_scenario

RUNNER = "runner.json"
SCENARIO = "scenario.toml"
# Threads gain nothing on arrays this small, and every federate would start its own.
ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1"}
WATCHDOG = "voltfed.watchdog"
"""The broker program's entry, where the user's runner has a broker of its own."""


def config_name(external: str) -> str:
    return f"{external}.json"


def commands(plan: Plan, address: Address, out: Path, python: str = sys.executable) -> dict[str, list[str]]:
    """How each process is started, from the study folder.

    When one fails, `helics run` kills those after it at once and those before it a second later. The broker
    comes first so that it has that second to name the cause, and the logger next, to save what it has.
    """

    def program(module: str, *more: str) -> list[str]:
        shared = ["--scenario", SCENARIO, "--port", str(address.port), "--key", address.key]
        return [python, "-m", f"voltfed.{module}", *shared, *more]

    started = [external.name for external in plan.externals if external.command]
    logger_is_here = all(LOGGER not in machine.federates for machine in plan.settings.machines.values())
    return {
        BROKER: program("broker", "--controllers", str(len(plan.hosts)), *[f"--out={out}"] * logger_is_here),
        LOGGER: program("federates.logger", f"--out={out}"),
        GRID: program("federates.grid"),
        **{host: program("federates.der", "--name", host) for host in plan.hosts},
        **{name: program("broker.guard", "--name", name) for name in started},
    }


def federation_files(plan: Plan, address: Address, folder: Path, out: Path) -> dict[str, dict[str, Any]]:
    """The runner files and the external federates' configs, by file name.

    With the user's own broker, this machine's entries are fit to be pasted into a runner file anywhere.
    """
    guest = bool(plan.settings.broker)

    def runner(programs: dict[str, list[str]], directory: str = ".") -> dict[str, Any]:
        federates = [
            {
                "name": WATCHDOG if guest and name == BROKER else name,
                "directory": directory,
                "host": "localhost",
                "exec": shlex.join(command),
                "env": ENVIRONMENT,
            }
            for name, command in programs.items()
        ]
        return {"name": plan.case.scenario.name, "federates": federates}

    machines, contract = plan.settings.machines, Contract(plan)
    elsewhere = {name for machine in machines.values() for name in machine.federates}
    here = {name: command for name, command in commands(plan, address, out).items() if name not in elsewhere}
    files = {RUNNER: runner(here, str(folder.resolve()) if guest else ".")}
    for label, machine in machines.items():
        there = commands(plan, address, out, "python")
        files[f"runner-{label}.json"] = runner(
            {name: there[name] for name in there if name in machine.federates}
        )
    return files | {
        config_name(external.name): contract.config(external, address) for external in plan.externals
    }


def write_study(plan: Plan, address: Address, folder: Path, out: Path, *, copy_data: bool) -> list[Path]:
    """Write a new study folder, and return its files. With `copy_data`, the folder can be moved."""
    files = federation_files(plan, address, folder, out)
    for name in (SCENARIO, DATA, *files):
        if (folder / name).exists():
            raise InputError(f"{folder / name} exists, and is left as it is. Choose another folder.")
    table = dump_scenario(plan.case.scenario, defaults=False)
    folder.mkdir(parents=True, exist_ok=True)
    code = copy_inputs(table, folder) if copy_data else []
    layout.write_text(folder / SCENARIO, tomli_w.dumps(table))
    return [folder / SCENARIO, *_write_all(files, folder), *code]


def refresh_study(plan: Plan, address: Address, folder: Path, out: Path) -> list[Path]:
    """Write the runner files and configs again, after the study's scenario has changed."""
    files = federation_files(plan, address, folder, out)
    layout.shelve(folder, [folder / name for name in files if (folder / name).exists()])
    return _write_all(files, folder)


def check_study(plan: Plan, address: Address, controllers: int) -> None:
    """In a study folder, refuse a runner file or config that was written for another scenario."""
    advice = f"Run `voltfed init . --scenario {SCENARIO}` in the study folder."
    if controllers != len(plan.hosts):
        raise InputError(
            f"The runner starts {controllers} controllers, but {len(plan.hosts)} are needed. {advice}"
        )
    contract = Contract(plan)
    for external in plan.externals:
        path = Path(config_name(external.name))
        try:
            found = json.loads(path.read_bytes())["voltfed"]
            due = contract.config(external, address)["voltfed"]
            current = {key: due[key] for key in OPTIONAL_FACTS if key in due} | found == due
        except (OSError, ValueError, KeyError, TypeError):
            current = False
        if not current:
            raise InputError(f"{path} is missing, or does not fit the scenario. {advice}")


def _write_all(files: dict[str, dict[str, Any]], folder: Path) -> list[Path]:
    for name, content in files.items():
        layout.write_json(folder / name, content)
    return [folder / name for name in files]
