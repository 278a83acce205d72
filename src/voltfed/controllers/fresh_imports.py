"""Imports users' modules as they stand on disk, however often they were imported before.

This module, and no other, takes users' modules out of `sys.modules` and deletes their bytecode.
`importlib.reload` would not do: it leaves a module's helpers as they were, mixes up modules of one name in
two folders, and trusts bytecode after an edit that keeps the file's size and second. A private loader would
not be asked for the imports that an agent makes while it runs. Libraries are never touched.
"""

import importlib
import os
import sys
import sysconfig
import time
from collections.abc import Iterable
from contextlib import suppress
from importlib.util import cache_from_source
from pathlib import Path
from types import ModuleType

LIBRARY_FOLDERS = ("site-packages", "dist-packages")


class FreshImporter:
    """Python imports a module once, so a second run in one process would get the code of the first.

    What was imported for one run is forgotten before the next. What users imported themselves may hold
    their settings, so it stays until one of its files is edited.
    """

    def __init__(self) -> None:
        self._places: list[str] = []
        self._added_to_path: list[str] = []
        self._ours: set[str] = set()
        self._stamps: dict[str, tuple[int, ...]] = {}
        self._specs: dict[str, object] = {}
        self._last_look_ns = 0

    def load(self, module_name: str, places: list[str]) -> ModuleType:
        package = module_name.partition(".")[0]
        self._forget_stale(_user_modules(package), places)
        self.restore_path()
        # The places stay on the path for the imports that an agent makes while it runs.
        self._places, self._added_to_path = places, [place for place in places if place not in sys.path]
        sys.path += self._added_to_path
        importlib.invalidate_caches()
        before, self._last_look_ns = set(sys.modules), time.time_ns()
        try:
            return importlib.import_module(module_name)
        finally:
            modules = _user_modules(package)
            self._ours = modules.keys() - before
            self._stamps = {name: _stamp(path) for name, path in modules.items()}
            self._specs = {name: sys.modules[name].__spec__ for name in modules}

    def restore_path(self) -> None:
        sys.path[:] = [place for place in sys.path if place not in self._added_to_path]
        self._added_to_path = []

    def _forget_stale(self, modules: dict[str, Path], places: list[str]) -> None:
        # What users have reloaded since is no longer what we noted.
        for name in self._specs.keys() & modules.keys():
            if sys.modules[name].__spec__ is not self._specs[name]:
                self._ours.discard(name)
                del self._stamps[name]
        imported_late = {
            name
            for name in modules.keys() - self._specs.keys()
            if any(map(modules[name].is_relative_to, self._places))
        }
        ours = (self._ours | imported_late) & modules.keys()
        if places == self._places and ours & _held_by_main():
            ours = set()
        edited = any(self._is_edited(name, modules[name]) for name in modules.keys() - ours)
        # Any of them may hold names from the edited one.
        _forget(modules if edited else ours, modules)

    def _is_edited(self, name: str, path: Path) -> bool:
        if name in self._stamps:
            return _stamp(path) != self._stamps[name]
        if not path.is_file():
            return False
        # Nobody noted when it was imported, so take the earliest time that it can have been.
        bytecode = Path(cache_from_source(path))
        compiled_ns = bytecode.stat().st_mtime_ns if bytecode.exists() else 0
        return path.stat().st_ctime_ns > max(compiled_ns, self._last_look_ns or _process_start_ns())


def _user_modules(package: str) -> dict[str, Path]:
    """The loaded modules of this package and those outside the libraries, with their files or folders."""
    standard_library = sysconfig.get_path("stdlib") + os.sep
    found = {}
    for name, module in list(sys.modules.items()):
        spec, top = getattr(module, "__dict__", {}).get("__spec__"), name.partition(".")[0]
        if spec is None or top in ("voltfed", "__main__", "__mp_main__"):
            continue
        # A namespace package has only folders, and cannot list them once its parent is gone.
        with suppress(KeyError):
            place = (
                spec.origin if spec.has_location else next(iter(spec.submodule_search_locations or []), "")
            )
            is_installed = any(folder in place for folder in LIBRARY_FOLDERS)
            if place and (top == package if is_installed else not place.startswith(standard_library)):
                found[name] = Path(place)
    return found


def _held_by_main() -> set[str]:
    """The modules that a notebook or a script has names from."""
    values = list(vars(sys.modules["__main__"]).values())
    modules = {value.__name__ for value in values if isinstance(value, ModuleType)}
    return modules | {value.__module__ for value in values if isinstance(value, type)}


def _forget(names: Iterable[str], modules: dict[str, Path]) -> None:
    for name in names:
        del sys.modules[name]
        # `from package import module` would still find it there.
        parent, _, child = name.rpartition(".")
        getattr(sys.modules.get(parent), "__dict__", {}).pop(child, None)
        # Python trusts bytecode if its source has the same size and was written in the same second.
        with suppress(OSError):
            Path(cache_from_source(modules[name])).unlink()


def _stamp(path: Path) -> tuple[int, ...]:
    if not path.is_file():
        return ()
    status = path.stat()
    return status.st_ctime_ns, status.st_mtime_ns, status.st_size


def _process_start_ns() -> int:
    import psutil

    return int(psutil.Process().create_time() * 1e9)
