"""Writes the Python objects of a scenario to files: tables, pandapower networks and controller classes.

The rest of voltfed then reads them like any other input, so other processes can run the scenario too, and its
results can keep all that it needs. Each file is named by its content, and lasts until this process ends.
"""

import atexit
import hashlib
import re
import shutil
import sys
import sysconfig
from collections.abc import Mapping
from datetime import timedelta
from functools import cache
from os import PathLike, fspath
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from voltfed.errors import InputError, describe
from voltfed.scenario import INPUTS
from voltfed.scenario.keys import path_entries, types_at

CLASSES: dict[str, type] = {}
"""By `controller.kind`. This process runs the very class, so that breakpoints and shared state work."""


def as_plain(key: str, value: Any) -> Any:
    """What a scenario file would have for this value of this dotted key."""
    if key == "grid.net":
        return _stored(key, ".json", _net_as_json(value))
    if key == "controller.kind" and isinstance(value, type):
        return _class_as_kind(value)
    refuse_misplaced_net(key, value)
    if _is_from("pandas", value) and hasattr(value, "index"):
        if key == "grid.file" or Path not in types_at(key):
            raise InputError(f"{key}: this takes no table. A key that names a table's file does.")
        return _stored(key, ".parquet", _table_as_parquet(key, value))
    if isinstance(value, Mapping):
        if others := [name for name in value if not isinstance(name, str)]:
            raise InputError(f"{key}: keys are text, and {others[0]!r} is not.")
        return {name: as_plain(f"{key}.{name}", one) for name, one in value.items()}
    if isinstance(value, list | tuple | range):
        return [as_plain(key, entry) for entry in value]
    if isinstance(value, timedelta):
        return f"{value // timedelta(microseconds=1)}us"
    if _is_from("numpy", value) and hasattr(value, "tolist"):
        return value.tolist()
    return fspath(value) if isinstance(value, PathLike) else value


def refuse_misplaced_net(key: str, value: object) -> None:
    """A network is a dict too, and would be taken for a table of unknown keys."""
    if _is_from("pandapower", value):
        raise InputError(f"{key}: a pandapower network goes in grid.net.")


def relocate(table: dict[str, Any]) -> dict[str, Path]:
    """Point a scenario's table at copies of such files beside it. Return the source of each copy."""
    sources: list[Path] = []
    for holder, name in path_entries(table):
        path = Path(holder[name])
        if path.parent.name == INPUTS:
            holder[name], sources = f"{INPUTS}/{path.name}", [*sources, path]
        elif path.name == INPUTS:
            modules = [kind.partition(":")[0] for kind in kinds_in(holder)]
            holder[name], sources = INPUTS, [*sources, *(path / f"{module}.py" for module in modules)]
    return {f"{INPUTS}/{path.name}": path for path in sources if path.is_file()}


def kinds_in(controller: Mapping[str, Any]) -> list[str]:
    others = controller.get("also_for")
    return list(map(str, [controller.get("kind"), *(others if isinstance(others, list) else [])]))


@cache
def folder() -> Path:
    scratch = mkdtemp(prefix="voltfed-")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    Path(scratch, INPUTS).mkdir()
    return Path(scratch, INPUTS).resolve()


def _is_from(library: str, value: object) -> bool:
    """Asked by name, so that a scenario without such objects imports none of these libraries."""
    return any(kind.__module__.partition(".")[0] == library for kind in type(value).__mro__)


def _stored(stem: str, suffix: str, content: bytes) -> str:
    name = re.sub(r"\W", "_", stem, flags=re.ASCII)
    path = folder() / f"{name}_{hashlib.sha256(content).hexdigest()[:12]}{suffix}"
    if not path.exists():
        path.write_bytes(content)
    return str(path)


def _net_as_json(net: object) -> bytes:
    import pandapower

    if not isinstance(net, pandapower.pandapowerNet):
        raise InputError(f"grid.net: expected a pandapower network, not {type(net).__name__}.")
    return str(pandapower.to_json(net)).encode()


def _table_as_parquet(key: str, table: Any) -> bytes:
    import pandas as pd

    frame = pd.DataFrame(table)
    if isinstance(frame.columns, pd.MultiIndex) or not frame.columns.is_unique:
        raise InputError(f"{key}: each column of the table needs one name of its own.")
    if isinstance(frame.index, pd.TimedeltaIndex):
        frame = frame.set_axis(frame.index.total_seconds().rename("seconds"))
    if isinstance(frame.index, pd.DatetimeIndex) and not frame.index.name:
        frame = frame.rename_axis("time")
    # An index without a name only numbers the rows, and one that is also a column says nothing new.
    frame = frame.reset_index(drop=all(name is None or name in frame for name in frame.index.names))
    mixed = {name: "string" for name, kind in frame.dtypes.items() if kind == "object"}
    return frame.astype(mixed).rename(columns=str).to_parquet(index=False)


def _class_as_kind(controller: type) -> str:
    if controller.__module__.startswith("voltfed.") and vars(controller).get("kind"):
        return str(vars(controller)["kind"])
    name = controller.__name__
    try:
        definition = f"import pickle\n\n{name} = pickle.loads({_pickled(controller)!r})"
    except Exception as error:
        # The local engine can still run it. Any other process is told why it cannot.
        cause = f"{name} cannot leave the process that made it ({describe(error)}). Put it in a file."
        definition = f"raise ImportError({cause!r})  # {id(controller)}"
    source = f'"""{name}, as it stood in the memory of Python {sys.version.split()[0]}."""\n\n{definition}\n'
    kind = f"{Path(_stored(name.lower(), '.py', source.encode())).stem}:{name}"
    CLASSES[kind] = controller
    return kind


def _pickled(controller: type) -> bytes:
    """With the code of the user's own modules, which another process may not find, or find edited."""
    import cloudpickle

    installed = (*map(sysconfig.get_path, ("stdlib", "purelib", "platlib")), str(Path(__file__).parents[1]))
    modules = [
        module
        for name, module in list(sys.modules.items())
        if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str)
        and file.endswith(".py")
        and not file.startswith(installed)
        and module.__name__ == name
        and not {"site-packages", "dist-packages"} & set(Path(file).parts)
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(controller))
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
