"""Users' own code, named "module:Name" or by an entry point."""

import importlib
import sys
from functools import reduce
from importlib.machinery import PathFinder
from importlib.metadata import entry_points
from pathlib import Path

from voltfed.controllers.fresh_imports import FreshImporter
from voltfed.errors import InputError, describe

ENTRY_POINT_GROUP = "voltfed.controllers"
_IMPORTER = FreshImporter()


def target_of(kind: str) -> str | None:
    """The "module:Name" that a kind stands for, if it is one or an installed package offers it."""
    if ":" in kind:
        return kind
    offered = entry_points(group=ENTRY_POINT_GROUP, name=kind)
    targets = sorted({f"{point.module}:{point.attr or ''}" for point in offered})
    if len(targets) > 1:
        raise InputError(
            f"controller.kind: {kind!r} is offered as {' and '.join(targets)}. Name one of them."
        )
    return targets[0] if targets else None


def import_named(kind: str, folder: Path | None) -> object:
    """Look for the module among the installed ones, then in `folder`, then in the working directory."""
    if (target := target_of(kind)) is None:
        raise InputError(f"controller.kind: no installed package offers {kind!r}.")
    module_name, _, name = target.partition(":")
    try:
        return reduce(getattr, name.split("."), _IMPORTER.load(module_name, _places(folder)))
    except (Exception, SystemExit) as error:
        raise InputError(f"controller.kind: cannot load {kind!r}: {describe(error)}") from error


def locate(target: str, folder: Path | None) -> Path | None:
    """The file or folder of a target's top-level module, found without running it."""
    name = target.partition(":")[0].partition(".")[0]
    importlib.invalidate_caches()
    # Not `importlib.util.find_spec`, which answers from the modules that are loaded already.
    path = [*sys.path, *_places(folder)]
    specs = (finder.find_spec(name, path if finder is PathFinder else None) for finder in sys.meta_path)
    if not (spec := next(filter(None, specs), None)):
        return None
    found = next(iter(spec.submodule_search_locations or []), spec.origin)
    return Path(found) if found else None


def restore_path() -> None:
    """Take the last import's folders off `sys.path`, which the processes of a batch inherit."""
    _IMPORTER.restore_path()


def _places(folder: Path | None) -> list[str]:
    return list(dict.fromkeys(str(place) for place in (folder, Path.cwd()) if place))
