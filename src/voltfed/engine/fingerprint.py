"""A digest of a scenario, its data and voltfed's source: what the programs of a federation must share.

It is quick, and needs no external federate's files. A sweep adds more, in `study.inputs`.
"""

import hashlib
import json
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path

from voltfed._compiled import PACKAGE
from voltfed.grid.formats.opendss.script import files_behind
from voltfed.scenario.controller import ControllerSettings
from voltfed.scenario.federation import FederationSettings
from voltfed.scenario.files import dump_scenario
from voltfed.scenario.keys import path_entries
from voltfed.scenario.schema import Scenario

Digester = Callable[[Path], str]

_WITHOUT_EFFECT_ON_RESULTS = {"cli", "paper", "report"}
# In a checkout, these lie outside the package's folder.
_PROGRAMS = ("broker", "federates")


def fingerprint(scenario: Scenario) -> str:
    """Files count by their content, not their place, so that a study folder can be moved or copied."""
    return digest_of([source_digest(), *scenario_digests(scenario, file_digest).values()])


def inputs_digest(scenario: Scenario) -> str:
    """The same under any controller, with any faults and in any federation."""
    unset = {
        "controller": ControllerSettings.model_validate({}),
        "federation": FederationSettings.model_validate({}),
        "faults": (),
    }
    return fingerprint(scenario.model_copy(update=unset))


def scenario_digests(scenario: Scenario, digester: Digester) -> dict[str, str]:
    """Of the scenario's keys, and of each file that they lead to, by its path."""
    table = dump_scenario(scenario, defaults=True)
    del table["sweep"], table["name"], table["controller"]["also_for"]
    digests: dict[str, str] = {}
    for holder, name in path_entries(table):
        path = Path(holder[name])
        if holder is table["controller"]:
            path = path.joinpath(*scenario.controller.kind.partition(":")[0].split(".")).with_suffix(".py")
        found = {str(file): digester(file) for file in files_behind(path)}
        holder[name] = list(found.values())
        digests |= found
    return digests | {"the scenario": digest_of(table)}


def source_folders() -> list[Path]:
    return [PACKAGE, *(Path(str(files(f"voltfed.{name}"))) for name in _PROGRAMS)]


def source_digest() -> str:
    """The source rather than the version, which stays the same while a researcher edits a checkout."""
    left_out = {*_WITHOUT_EFFECT_ON_RESULTS, *_PROGRAMS}
    sources = (
        path
        for folder in source_folders()
        for path in sorted(folder.rglob("*.py"))
        if path.relative_to(folder).parts[0] not in left_out and not path.name.startswith(".")
    )
    return digest_of([file_digest(path) for path in sources])


def file_digest(path: Path) -> str:
    """Empty if there is no file to read. Whoever needs the file then says why."""
    try:
        if not path.is_file():
            return ""
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""


def digest_of(data: object) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:16]
