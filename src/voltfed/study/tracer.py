"""Notes each file that a Python process reads or writes.

A sweep may reuse a run only if the user's code and all that it read are unchanged. `sys.modules` would miss
data files, and tracing system calls needs privileges, so this module, and no other, adds an audit hook
(PEP 578). A hook cannot be removed, so it is only ever added in processes that end with their run.

A copy named `sitecustomize.py` on PYTHONPATH does so in every Python that a run starts. That may be
an older one, without voltfed.
"""

from __future__ import annotations

import json
import os
import sys
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

LOG = "files.jsonl"
"""Each line is [path, whether it was written, its stamp when it was opened]."""

_WRITING = os.O_WRONLY | os.O_RDWR | os.O_CREAT
# The audit events that name a file, and the position of that argument.
_PATH_ARGUMENT = {"open": 0, "import": 1, "ctypes.dlopen": 0, "os.rename": 1}
_STANDARD_LIBRARY = str(Path(os.__file__).parent) + os.sep


def stamp(path: str | Path) -> list[int]:
    """Changes with every write, even one that puts the old content back."""
    try:
        status = Path(path).stat()
    except (OSError, ValueError):
        return []
    return [status.st_ctime_ns, status.st_mtime_ns, status.st_size]


def watch(folder: Path) -> None:
    """Append to the log in `folder` for the rest of this process's life."""
    log = os.open(folder / LOG, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    noted: set[tuple[str, bool]] = set()

    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if event not in _PATH_ARGUMENT:
            return
        name = arguments[_PATH_ARGUMENT[event]]
        if not isinstance(name, (str, bytes, os.PathLike)):
            return
        path = os.path.abspath(os.fsdecode(name))  # noqa: PTH100 - Path.resolve is much slower.
        if path.startswith(_STANDARD_LIBRARY) and f"-packages{os.sep}" not in path:
            return
        if "__pycache__" in path or (sys.pycache_prefix and path.startswith(sys.pycache_prefix)):
            if event != "open" or not path.endswith(".pyc"):
                return
            path = _source_behind(path)
        writes = event == "os.rename" or (event == "open" and bool(arguments[2] & _WRITING))
        if (path, writes) not in noted:
            noted.add((path, writes))
            os.write(log, f"{json.dumps([path, writes, stamp(path)])}\n".encode())

    sys.addaudithook(note)


def _source_behind(bytecode: str) -> str:
    """Python trusts bytecode after an edit that keeps the size and the second. This error makes it not."""
    try:
        source = source_from_cache(bytecode)
    except ValueError:
        return bytecode
    if Path(source).stat().st_mtime_ns > Path(bytecode).stat().st_mtime_ns:
        raise FileNotFoundError(bytecode)
    return source


def _run_the_hidden_sitecustomize(folder: Path) -> None:
    sys.path.remove(str(folder))
    this_module = sys.modules.pop(__name__)
    try:
        __import__(__name__)
    except ImportError:
        sys.modules[__name__] = this_module


if __name__ == "sitecustomize":
    _run_the_hidden_sitecustomize(Path(__file__).parent)
    watch(Path(__file__).parent)
