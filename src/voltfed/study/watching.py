"""Finds the files that users' code depends on, by watching it run. Its source would not tell."""

import json
import os
import re
import shutil
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from platformdirs import user_cache_path

from voltfed.controllers.fresh_imports import LIBRARY_FOLDERS
from voltfed.engine.fingerprint import file_digest, source_folders
from voltfed.grid.cache import cache_folder
from voltfed.scenario.federation import External
from voltfed.scenario.schema import Scenario
from voltfed.study import tracer

_SYSTEM_FOLDERS = ("/dev", "/etc", "/proc", "/sys", "/usr/share/zoneinfo")
_CODE = (".py", ".so", ".pyd")


class FilesRead(NamedTuple):
    digests: dict[str, str]
    edited: list[str]
    """Inputs that changed after they were read."""
    unsettled: list[str]
    """Files that changed and may be outputs of a program that is not Python."""


class FileWatcher:
    """Watches this process, and every Python that it starts, from now on. Use it in a run's own process."""

    def __init__(self, scenario: Scenario, results: Path, scratch: Path) -> None:
        self._log = scratch / tracer.LOG
        self._own = _prefixes(*source_folders())
        caches = cache_folder(), user_cache_path("matplotlib")
        self._ignored = _prefixes(results, scratch, *caches, *map(Path, _SYSTEM_FOLDERS))
        self._named = [
            (str(path), tracer.stamp(path))
            for external in scenario.federation.external
            for path in _named_files(external, results.resolve())
        ]
        shutil.copyfile(tracer.__file__, scratch / "sitecustomize.py")
        self._start_ns = (scratch / "sitecustomize.py").stat().st_ctime_ns
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(scratch), os.environ.get("PYTHONPATH")]))
        tracer.watch(scratch)

    def finish(self) -> FilesRead:
        entries = [json.loads(line) for line in self._log.read_text().splitlines()]
        outputs = {path for path, writes, _ in entries if writes and not path.endswith(".py")}
        read = [(path, stamp) for path, _, stamp in entries if path not in outputs and self._is_input(path)]
        named = [(path, stamp) for path, stamp in self._named if path not in outputs]
        # Digests come before stamps: if a stamp still holds, the digest is of what was read.
        counted_as = {path: _counted_as(Path(path)) for path, _ in read + named}
        digests = {path: file_digest(path) for path in set(counted_as.values())}
        changed = {path for path, stamp in read + named if tracer.stamp(path) != stamp}
        made = {path for path, stamp in read if stamp and stamp[0] > self._start_ns}
        edited = {path for path, _ in read if path in changed and (path not in made or path.endswith(".py"))}
        temporary = {path for path in made if not tracer.stamp(path)}
        settled = sorted(counted_as[path] for path in counted_as.keys() - changed)
        return FilesRead(
            {str(path): digests[path] for path in settled},
            sorted(edited - temporary),
            sorted(changed - edited - temporary),
        )

    def _is_input(self, path: str) -> bool:
        is_ours = path.endswith(_CODE) and path.startswith(self._own)
        # Looking up one package's version or entry point reads these for all of them.
        is_metadata = Path(path).parent.suffix in (".dist-info", ".egg-info")
        return not (is_ours or is_metadata or path.startswith(self._ignored) or Path(path).is_dir())


def _prefixes(*folders: Path) -> tuple[str, ...]:
    return tuple(f"{form}{os.sep}" for folder in folders for form in (folder.absolute(), folder.resolve()))


def _named_files(external: External, results: Path) -> Iterator[Path]:
    """The program and the paths in its arguments: all that is known of one that is not Python."""
    if not external.command:
        return
    program = external.command[0]
    # These are known by their versions, or belong to the system, which may differ between workers.
    is_common = program.startswith(("python", "helics_")) or shutil.which(program, path=os.defpath)
    words = [] if is_common else [shutil.which(program) or ""]
    for word in external.command:
        words += [word, word.partition("=")[2], *re.split(r"""[\s=,;'"<>()|&]+""", word)]
    for word in words:
        path = Path(os.path.normpath(word.replace("{folder}", str(external.folder))))
        if not path.is_absolute() or not tracer.stamp(path) or path == Path(sys.executable):
            continue
        if path.is_file():
            yield path
        elif not any(place and place.is_relative_to(path) for place in (results, external.folder)):
            yield from (file for file in path.rglob("*") if file.is_file() and file.suffix != ".pyc")


def _counted_as(path: Path) -> Path:
    """A released library counts by its version, through its metadata, and not by its thousands of files."""
    for depth, name in enumerate(path.parts[:-1], start=1):
        if name in LIBRARY_FOLDERS:
            return _releases(Path(*path.parts[:depth])).get("/".join(path.parts[depth:]), path)
    return path


@cache
def _releases(library: Path) -> dict[str, Path]:
    """The metadata for each file that came from an index. Others can change and keep their version."""
    return {
        line.partition(",")[0]: metadata
        for record in library.glob("*.dist-info/RECORD")
        if not record.with_name("direct_url.json").exists()
        for metadata in [record.with_name("METADATA")]
        for line in record.read_text(encoding="utf-8").splitlines()
    }
