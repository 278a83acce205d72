"""Keep imported grids on disk, as JSON and plain arrays, so that a run starts without the importers."""

import hashlib
import json
import os
import shutil
from collections.abc import Callable, Mapping
from dataclasses import fields
from importlib.metadata import version
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from filelock import FileLock
from numpy.typing import NDArray
from platformdirs import user_cache_path

from voltfed.grid.flows import Ends, PhaseEnds
from voltfed.grid.formats.opendss.feeder import Conductors, Feeder, Schedule
from voltfed.grid.model import Dependence, Grid, Shapes, Units
from voltfed.grid.phases import Phasing
from voltfed.grid.switching import Switch
from voltfed.grid.tree import Tree
from voltfed.grid.var_limits import VarLimits

_LIBRARIES = ("simbench", "pandapower", "power-grid-model", "dss-python-backend")
_OF_FEEDERS = (Feeder, Conductors, Schedule, VarLimits)
_RECORDS: dict[str, type] = {
    kind.__name__: kind
    for kind in (Grid, Tree, Units, Shapes, Dependence, Ends, PhaseEnds, Phasing, Switch, *_OF_FEEDERS)
}
# No bus's name has a control character, so these keys cannot be among the aliases.
_RECORD, _ARRAY = "\trecord", "\tarray"
_SHAPES = "shapes"


def cache_folder() -> Path:
    return Path(os.environ.get("VOLTFED_CACHE") or user_cache_path("voltfed")).expanduser() / "grids"


def cached(identity: str, build: Callable[[], Grid]) -> Grid:
    """Return the grid that `identity` stands for. Of the processes that ask at once, one builds it."""
    entry = cache_folder() / _key(identity)
    if grid := _read(entry):
        return grid
    try:
        entry.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(entry.with_suffix(".lock")):
            if (grid := _read(entry)) is None:
                grid = build()
                _write(entry, grid)
            return grid
    except OSError:
        # A read-only or full disk makes the start slower, but is no reason to stop.
        return grid or build()


def _key(identity: str) -> str:
    """An entry is stale as soon as the code or the libraries that made it change."""
    digest = hashlib.sha256(repr([identity, *map(version, _LIBRARIES)]).encode())
    for source in sorted(Path(__file__).parent.rglob("[!.]*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:32]


def _write(entry: Path, grid: Grid) -> None:
    """Write beside the entry and rename, because readers take no lock."""
    draft, arrays = entry.with_suffix(".draft"), dict[str, Any]()

    def as_json(value: Any) -> Any:
        if value is grid.shapes.values:
            return {_ARRAY: _SHAPES}
        if isinstance(value, np.ndarray):
            name = str(len(arrays))
            arrays[name] = _plainly_named(value) if value.dtype.names else value
            return {_ARRAY: name}
        return {_RECORD: type(value).__name__} | {one.name: getattr(value, one.name) for one in fields(value)}

    draft.mkdir(exist_ok=True)
    (draft / "grid.json").write_text(json.dumps(grid, default=as_json), encoding="utf-8")
    np.savez(draft / "arrays.npz", **arrays)
    np.save(draft / "shapes.npy", grid.shapes.values)
    shutil.rmtree(entry, ignore_errors=True)
    draft.rename(entry)


def _plainly_named(rows: NDArray[Any]) -> NDArray[Any]:
    """Later versions of power-grid-model name fields by enum, which NumPy writes but cannot read back."""
    layout: Mapping[str, Any] = rows.dtype.fields or {}
    formats, offsets = [field[0] for field in layout.values()], [field[1] for field in layout.values()]
    names = [str(getattr(name, "value", name)) for name in layout]
    return rows.view(
        np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": rows.itemsize})
    )


def _read(entry: Path) -> Grid | None:
    """Return nothing if the entry is missing or damaged."""

    def from_json(found: dict[str, Any]) -> Any:
        if _ARRAY in found:
            return arrays[found[_ARRAY]]
        if _RECORD not in found:
            return found
        record = _RECORDS[found.pop(_RECORD)]
        return record(**{name: tuple(one) if isinstance(one, list) else one for name, one in found.items()})

    try:
        with (entry / "arrays.npz").open("rb") as file:
            arrays = dict(np.load(file))
        # A run touches a few hours of the year, so the profiles are mapped rather than read.
        arrays[_SHAPES] = np.asarray(np.load(entry / "shapes.npy", mmap_mode="r"))
        grid = json.loads((entry / "grid.json").read_text(encoding="utf-8"), object_hook=from_json)
    except (OSError, ValueError, KeyError, TypeError, EOFError, BadZipFile):
        return None
    return grid if isinstance(grid, Grid) else None
