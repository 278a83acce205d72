"""What a run depends on, as far as that is known before it starts. Its digest names the run's folder."""

import sys
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from voltfed.controllers.plugins import locate, target_of
from voltfed.engine.fingerprint import file_digest, scenario_digests, source_digest
from voltfed.scenario.schema import Scenario

# Those that read the inputs or compute with them.
_LIBRARIES = (
    "dss-python-backend",
    "helics",
    "networkx",
    "numpy",
    "OpenDSSDirect.py",
    "openpyxl",
    "pandapower",
    "pandas",
    "power-grid-model",
    "pyarrow",
    "scipy",
    "simbench",
)


class InputScan:
    """One look at this machine. However many scenarios ask, each file is read once."""

    def __init__(self) -> None:
        self.digest = cache(file_digest)
        self.target = cache(target_of)
        self._locate = cache(locate)
        self._software = {
            "voltfed's source": source_digest(),
            "the version of Python": "{}.{}".format(*sys.version_info),
            **{f"the version of {name}": _version(name) for name in _LIBRARIES},
        }

    def inputs(self, scenario: Scenario) -> dict[str, str]:
        """A digest or a version of each input, under a name for the user."""
        controller = {"the controller's entry point": self.target(scenario.controller.kind) or ""}
        return self._software | controller | scenario_digests(scenario, self.digest)

    def runs_user_code(self, scenario: Scenario) -> bool:
        return bool(self.target(scenario.controller.kind) or scenario.federation.external)

    def controller_module(self, scenario: Scenario) -> Path | None:
        target = self.target(scenario.controller.kind)
        return self._locate(target, scenario.controller.folder) if target else None


def first_difference(expected: dict[str, str], found: dict[str, str]) -> str | None:
    return next((name for name in expected | found if expected.get(name) != found.get(name)), None)


def _version(name: str) -> str:
    try:
        return version(name)
    except PackageNotFoundError:
        return ""
