"""Which modules mypyc compiles, and the guard that keeps a stale build from shadowing their source.

The build's shared library is named after a digest of the sources. `setup.py` runs this file on its own.
"""

import os
import sys
import zlib
from importlib.machinery import FileFinder, SourceFileLoader
from pathlib import Path

PACKAGE = Path(__file__).parent
LIBRARY_PREFIX = "_native_"
MODULES = {
    "control": ["actuator", "agent", "branch_price", "channel", "phasors", "primal_dual"],
    "controllers": ["centralized", "droop", "exchange", "nested"],
    "controllers/asynchronous": ["adaptive", "agent", "dual", "influence", "line", "paced", "toll"],
    "network": ["events", "host", "link", "node", "sensing"],
}


def sources() -> list[Path]:
    return [PACKAGE / folder / f"{name}.py" for folder, names in MODULES.items() for name in names]


def library_name() -> str:
    return f"{LIBRARY_PREFIX}{zlib.crc32(b''.join(path.read_bytes() for path in sources())):08x}"


def in_use() -> bool:
    """Whether there is a build, it matches the sources, and the user has not switched it off."""
    built = {path.name.partition("__mypyc")[0] for path in PACKAGE.glob(f"{LIBRARY_PREFIX}*")}
    return not os.environ.get("VOLTFED_PURE") and bool(built) and built == {library_name()}


def bypass_if_stale() -> None:
    """Make the import system see only source files in the folders that have compiled modules."""
    if not in_use():
        for folder in MODULES:
            path = str(PACKAGE / folder)
            sys.path_importer_cache[path] = FileFinder(path, (SourceFileLoader, [".py"]))
