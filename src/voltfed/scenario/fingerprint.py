"""A digest of everything that a scenario's result depends on."""

import hashlib
import json
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path

from voltfed.scenario.loading import dump_scenario, path_entries
from voltfed.scenario.schema import Scenario


def fingerprint(scenario: Scenario) -> str:
    """Files count by their content, not their place, so that a study folder can be moved or copied."""
    table = dump_scenario(scenario, defaults=True)
    del table["sweep"], table["name"]
    for holder, name in path_entries(table):
        path = Path(holder[name])
        if holder is table["controller"]:
            path = path.joinpath(*scenario.controller.kind.partition(":")[0].split(".")).with_suffix(".py")
        holder[name] = _file_digest(path, path.stat().st_mtime_ns) if path.is_file() else ""
    return hashlib.sha256(json.dumps([_version(), table], sort_keys=True).encode()).hexdigest()[:16]


@lru_cache
def _version() -> str:
    return version("voltfed")


@lru_cache
def _file_digest(path: Path, modified_ns: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
