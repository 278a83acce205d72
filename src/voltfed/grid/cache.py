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

from voltfed.grid.model import Dependence, Grid, Shapes, Units
from voltfed.grid.tree import Tree

_LIBRARIES = ("simbench", "pandapower", "power-grid-model")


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
    here = Path(__file__)
    for source in (here, here.with_name("model.py"), *sorted(here.parent.glob("importers/*.py"))):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:32]


def _write(entry: Path, grid: Grid) -> None:
    """Write beside the entry and rename, because readers take no lock."""
    draft = entry.with_suffix(".draft")
    draft.mkdir(exist_ok=True)
    text = {
        "bus_names": grid.bus_names,
        "aliases": grid.aliases,
        "kinds": list(grid.components),
        "shapes": grid.shapes.names,
        "notes": grid.notes,
    }
    arrays: dict[str, Any] = {kind: _plainly_named(rows) for kind, rows in grid.components.items()} | {
        "rated_kv": grid.rated_kv,
        "positions": grid.positions,
        "times_us": grid.shapes.times_us,
    }
    if grid.shunt_kw is not None:
        arrays["shunt_kw"] = grid.shunt_kw
    for part in ("tree", "loads", "generators", "dependence"):
        if (record := getattr(grid, part)) is not None:
            arrays |= {f"{part}.{field.name}": getattr(record, field.name) for field in fields(record)}
    (draft / "grid.json").write_text(json.dumps(text), encoding="utf-8")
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
    try:
        text = json.loads((entry / "grid.json").read_text(encoding="utf-8"))
        with (entry / "arrays.npz").open("rb") as file:
            arrays = dict(np.load(file))
        # A run touches a few hours of the year, so the profiles are mapped rather than read.
        shapes = np.asarray(np.load(entry / "shapes.npy", mmap_mode="r"))
        shares = [arrays[name] for name in ("dependence.loads", "dependence.generators") if name in arrays]
        return Grid(
            bus_names=tuple(text["bus_names"]),
            aliases=text["aliases"],
            tree=Tree(*(arrays[f"tree.{field.name}"] for field in fields(Tree))),
            rated_kv=arrays["rated_kv"],
            positions=arrays["positions"],
            components={kind: arrays[kind] for kind in text["kinds"]},
            loads=Units(*(arrays[f"loads.{field.name}"] for field in fields(Units))),
            generators=Units(*(arrays[f"generators.{field.name}"] for field in fields(Units))),
            shapes=Shapes(tuple(text["shapes"]), arrays["times_us"], shapes),
            notes=tuple(text["notes"]),
            shunt_kw=arrays.get("shunt_kw"),
            dependence=Dependence(*shares) if shares else None,
        )
    except (OSError, ValueError, KeyError, EOFError, BadZipFile):
        return None
