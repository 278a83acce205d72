"""The record of what produced a stored run. Only a run whose record still holds is reused."""

import os
import sysconfig
from dataclasses import asdict, dataclass, field
from pathlib import Path

from voltfed.errors import InputError
from voltfed.results import layout
from voltfed.scenario.schema import Scenario
from voltfed.study.inputs import InputScan

PROVENANCE = "inputs.json"
_WORKING_DIRECTORY = "working directory"


@dataclass(frozen=True)
class Provenance:
    inputs: dict[str, str]
    """What was known before the run, and names its folder."""
    places: dict[str, str] = field(default_factory=dict)
    """Where users' code looked for files."""
    files: dict[str, str] = field(default_factory=dict)
    """The digest of each file that it read; empty for one that it did not find."""
    unsettled: list[str] = field(default_factory=list)
    """Files that changed during the run, and may be inputs or outputs."""

    def write(self, folder: Path) -> None:
        layout.write_json(folder / PROVENANCE, {"format_version": layout.FORMAT_VERSION} | asdict(self))

    @staticmethod
    def read(folder: Path) -> "Provenance | None":
        try:
            record = layout.read_json(folder / PROVENANCE)
            return Provenance(record["inputs"], record["places"], record["files"], record["unsettled"])
        except (InputError, KeyError):
            return None

    def changed_file(self, scenario: Scenario, scan: InputScan) -> str | None:
        """The first file that a run here and now would find different."""
        now = places_of(scenario, scan)
        moves = {name: (old, now[name]) for name, old in self.places.items() if now.get(name, old) != old}
        for file, digest in self.files.items():
            path = Path(file)
            moved = {
                name: new / path.relative_to(old)
                for name, (old, new) in moves.items()
                if path.is_relative_to(old)
            }
            # Code may follow a place that has moved or name the old one outright, so both must be the same.
            present = [twin for twin in moved.values() if scan.digest(twin)]
            if digest and not present and moved.keys() - {_WORKING_DIRECTORY}:
                return file
            if scan.digest(path) or not present:
                present.append(path)
            if different := [twin for twin in present if scan.digest(twin) != digest]:
                return str(different[0])
        return None


def places_of(scenario: Scenario, scan: InputScan) -> dict[str, str]:
    if not scan.runs_user_code(scenario):
        return {}
    module = scan.controller_module(scenario)
    search_path = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    places = {
        _WORKING_DIRECTORY: Path.cwd(),
        "libraries": sysconfig.get_path("purelib"),
        "controller.folder": scenario.controller.folder,
        "controller's module": module,
        "beside the controller's module": module and module.parent,
        **{f"folder of {external.name}": external.folder for external in scenario.federation.external},
        **{f"PYTHONPATH {number}": Path(entry).absolute() for number, entry in enumerate(search_path, 1)},
    }
    return {name: str(place) for name, place in places.items() if place}
