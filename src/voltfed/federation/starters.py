"""A working federate and its scenario, for the user's own folder: a role's starter, or a shipped example."""

import os
import re
import tomllib
from importlib.resources import files
from pathlib import Path
from typing import Any, get_args

import tomli_w

from voltfed.engine.case import Case
from voltfed.errors import InputError, suggestion
from voltfed.federation.contract import Contract
from voltfed.federation.plan import Plan
from voltfed.scenario.federation import Role
from voltfed.scenario.files import dump_scenario, load_scenario, shipped_scenarios
from voltfed.scenario.keys import path_entries

ROLES: tuple[str, ...] = get_args(Role)
_SHORT = {"time": {"duration": "1min"}}
_SETTINGS: dict[str, dict[str, Any]] = {
    # The starter's law is local, and agents that talk would wait for its messages.
    "agents": {"controller": {"kind": "droop"}},
    # Every message passes through a network federate, so these keep a first run short.
    "network": {"controller": {"kind": "async"}, "network": {"delay": "200ms"}},
}
_FOLDER_LINE = re.compile(r"^folder = .*\n", re.MULTILINE)


def examples() -> dict[str, Path]:
    """The shipped scenarios that come with programs."""
    return {name: path for name, path in shipped_scenarios().items() if "{folder}/" in path.read_text()}


def write_starter(
    kind: str, folder: Path, name: str | None, base: str | None, buses: list[str]
) -> list[Path]:
    """Return the files that were written, with the scenario last."""
    if kind in ROLES:
        contents = _starter(kind, folder, name or f"my_{kind}", base, buses)
    elif kind not in examples():
        known = [*ROLES, *examples()]
        raise InputError(f"{kind}: expected one of {', '.join(known)}.{suggestion(kind, known)}")
    elif name or base or buses:
        raise InputError(f"{kind} is copied as it is: --name, --scenario and --bus are for roles.")
    else:
        contents = _example(examples()[kind])
    # Examples share files, such as their feeder. The scenario, which comes last, is each one's own.
    for file in list(contents)[:-1]:
        if (folder / file).is_file() and (folder / file).read_bytes() == contents[file]:
            del contents[file]
    for file in contents:
        if (folder / file).exists():
            advice = "Choose another folder" + " or --name" * (kind in ROLES)
            raise InputError(f"{folder / file} exists, and is left as it is. {advice}.")
    for file, content in contents.items():
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        (folder / file).write_bytes(content)
    return [folder / file for file in contents]


def _starter(role: str, folder: Path, name: str, base: str | None, buses: list[str]) -> dict[str, bytes]:
    scenario = load_scenario(base or "default")
    entry: dict[str, Any] = {"name": name, "role": role}
    if buses and role in ("plant", "network"):
        raise InputError(f"--bus: a {role} serves every bus.")
    if buses or role in ("agents", "load", "pv"):
        entry["buses"] = buses or [_far_der(Case(scenario))]
    entry["command"] = f"{{python}} {{folder}}/{name}.py {{config}}"
    # A list replaces the one that it extends, so the base's own federates are named again.
    others = dump_scenario(scenario, defaults=False).get("federation", {}).get("external", [])
    table: dict[str, Any] = {"federation": {"external": [*others, entry]}}
    if base is None:
        table = _SHORT | _SETTINGS.get(role, {}) | table
    case = Case(load_scenario(base or "default", table))
    Contract(Plan(case))
    if role == "plant" and case.grid.phasing:
        raise InputError(f"{base}: the plant starter is balanced. By phase, start from external-opendss.")
    extends = os.path.relpath(base, folder) if base and Path(base).is_file() else base or "default"
    script = files("voltfed.federates.external.starters").joinpath(f"{role}.py").read_bytes()
    return {f"{name}.py": script, f"{name}.toml": _toml({"extends": extends} | table).encode()}


def _far_der(case: Case) -> str:
    """The deepest bus that has an inverter, or failing that the deepest."""
    buses, with_der = range(1, len(case.grid.tree)), set(case.ders.bus[case.ders.rating_kva > 0].tolist())
    return case.grid.bus_names[max(buses, key=lambda bus: (bus in with_der, case.grid.tree.depth[bus]))]


def _toml(table: dict[str, Any]) -> str:
    """With a header per federate, as in the manual: tomli_w would fold a short one into a line."""
    entries = table.pop("federation")["external"]
    return "\n[[federation.external]]\n".join([tomli_w.dumps(table), *map(tomli_w.dumps, entries)])


def _example(scenario: Path) -> dict[str, bytes]:
    text, contents = scenario.read_text(), {}
    for external in tomllib.loads(text)["federation"]["external"]:
        source = scenario.parent / external.get("folder", ".")
        for file in re.findall(r"\{folder\}/([\w./-]+)", str(external.get("command"))):
            contents[file] = (source / file).read_bytes()
    for holder, key in path_entries(tomllib.loads(text)):
        if (data := scenario.parent / holder[key]).is_file():
            contents[data.name] = data.read_bytes()
            text = text.replace(f'"{holder[key]}"', f'"{data.name}"')
    return contents | {scenario.name: _FOLDER_LINE.sub("", text).encode()}
