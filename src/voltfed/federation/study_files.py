"""Copies what a scenario refers to into a study folder, so that the folder can be handed on."""

import os
import re
import shutil
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

from voltfed.controllers.plugins import locate, target_of
from voltfed.grid.formats.opendss.script import files_behind
from voltfed.scenario.keys import path_entries

DATA = "data"
CODE = "code"
_IMPORTED = re.compile(r"^\s*(?:from\s+(\w+)|import\s+(.+))", re.MULTILINE)
_QUOTED = re.compile(r"""["']([^"'\n]{1,200})(?=["'])""")


def copy_inputs(table: dict[str, Any], folder: Path) -> list[Path]:
    """Point the scenario's table at the copies, and return those of the user's code."""
    _copy_data(table, folder)
    code = _copy_controller(table.get("controller", {}), folder)
    inside = folder.resolve()
    for holder, key in path_entries(table):
        if Path(holder[key]).is_relative_to(inside):
            holder[key] = Path(holder[key]).relative_to(inside).as_posix()
    return code


def _copy_data(table: dict[str, Any], folder: Path) -> None:
    copies: dict[Path, Path] = {}
    for holder, key in path_entries(table):
        source = Path(holder[key])
        if not source.is_file():
            continue
        if source not in copies:
            # A feeder's files name each other, so they keep their places within a folder.
            files = [Path(os.path.normpath(file)) for file in files_behind(source)]
            top = Path(os.path.commonpath(files))
            name = top.name or "feeder"
            target = Path(DATA, f"{len(copies)}-{name}" if (folder / DATA / name).exists() else name)
            for file in files:
                copy = folder / target / file.relative_to(top)
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, copy)
            copies[source] = target / files[0].relative_to(top)
        holder[key] = copies[source].as_posix()


def _copy_controller(controller: dict[str, Any], folder: Path) -> list[Path]:
    if "folder" not in controller:
        return []
    home, target = Path(controller["folder"]), target_of(controller.get("kind", ""))
    module = locate(target, home) if target else None
    if module is None or module.parent != home:
        del controller["folder"]  # The controller is ours, or installed.
        return []
    if home.is_relative_to(folder.resolve()):
        return []
    names = (CODE if number == 1 else f"{CODE}-{number}" for number in count(1))
    code = controller["folder"] = next(name for name in names if not (folder / name).exists())
    copies = {file: folder / code / file.relative_to(home) for file in _files_needed(module)}
    for file, copy in copies.items():
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(file, copy)
    return list(copies.values())


def _files_needed(module: Path) -> list[Path]:
    """A module or package, and whatever it imports or names in its folder, and so on."""
    home, found = module.parent, [module]
    for path in found:
        if path.is_dir():
            more = [entry for entry in path.iterdir() if not entry.name.startswith((".", "__pycache__"))]
        else:
            more = list(_named_in(path, home)) if path.suffix == ".py" else []
        found += [entry for entry in dict.fromkeys(more) if entry not in found]
    return sorted(filter(Path.is_file, found))


def _named_in(source: Path, home: Path) -> Iterator[Path]:
    """From the text, since an agent may import a module or open a file only once it runs."""
    text = source.read_text(errors="replace")
    imported = re.findall(r"\w+", " ".join(map("".join, _IMPORTED.findall(text))))
    quoted = _QUOTED.findall(text)
    yield from (home / name for name in imported if any((home / name).glob("*.py")))
    for name in (*quoted, *(f"{name}.py" for name in imported + quoted)):
        path = Path(os.path.normpath(home / name))
        if path.is_relative_to(home) and os.path.isfile(path):  # noqa: PTH113 - any text may be tried.
            yield path
