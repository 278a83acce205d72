"""A digest of everything that a scenario's result depends on."""

import hashlib
import json
from functools import lru_cache
from pathlib import Path

from voltfed._compiled import PACKAGE
from voltfed.scenario.loading import dump_scenario, path_entries
from voltfed.scenario.schema import Scenario

_RESULT_PACKAGES = (
    "control",
    "engine",
    "federation",
    "grid",
    "network",
    "profiles",
    "results",
    "scenario",
    "tables",
)


def fingerprint(scenario: Scenario) -> str:
    """Files count by their content, not their place, so that a study folder can be moved or copied."""
    table = dump_scenario(scenario, defaults=True)
    del table["sweep"], table["name"]
    for holder, name in path_entries(table):
        path = Path(holder[name])
        if holder is table["controller"]:
            path = path.joinpath(*scenario.controller.kind.partition(":")[0].split(".")).with_suffix(".py")
        holder[name] = _file_digest(path, path.stat().st_mtime_ns) if path.is_file() else ""
    return hashlib.sha256(json.dumps([_code_digest(), table], sort_keys=True).encode()).hexdigest()[:16]


@lru_cache
def _code_digest() -> str:
    """The source rather than the version, which stays the same while a researcher edits a checkout."""
    sources = sorted(PACKAGE.rglob("*.py"))
    library = [path for path in sources if path.relative_to(PACKAGE).parts[0] in _RESULT_PACKAGES]
    return hashlib.sha256(b"".join(path.read_bytes() for path in library)).hexdigest()


@lru_cache
def _file_digest(path: Path, modified_ns: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
