"""The files of a results folder, and how they are written without ever losing one."""

import json
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock, Timeout

from voltfed.errors import InputError
from voltfed.scenario import INPUTS

FORMAT_VERSION = 1

SUMMARY = "summary.json"
RUN = "run.json"
SCENARIO = "scenario.toml"
REPORT = "report.html"
BUSES = "buses.parquet"
NODES = "nodes.parquet"
BRANCHES = "branches.parquet"
LINKS = "links.parquet"
# Folders of numbered parts, which pandas opens as one table.
VOLTAGES = "voltages.parquet"
REACTIVE = "reactive.parquet"
ACTIVE = "active.parquet"
TOTALS = "totals.parquet"
SERIES = (VOLTAGES, REACTIVE, ACTIVE, TOTALS)
# Only where the grid has ratings, and regulators or switched capacitors.
LOADING = "loading.parquet"
POSITIONS = "positions.parquet"
# Only with batteries, and with chargers.
STORAGE = "storage.parquet"
SOC = "soc.parquet"
CHARGING = "charging.parquet"
SIGNALS = "signals"
# What a report leaves: the runs that it draws beside this one, and its figures as files.
COMPANIONS = "companions"
REPORT_FIGURES = "report-figures"

# A sweep's folder has these and a report.
SWEEP = "sweep.json"
SWEEP_TABLE = "sweep.csv"
RUNS = "runs"
BASELINES = "baselines"
FIGURES = "figures"

# The summary marks a folder as ours, so it is the first to be written and the last to be moved.
_RUN_FILES = (
    *SERIES,
    LOADING,
    POSITIONS,
    STORAGE,
    SOC,
    CHARGING,
    SIGNALS,
    LINKS,
    BRANCHES,
    NODES,
    BUSES,
    COMPANIONS,
    REPORT_FIGURES,
    REPORT,
    SCENARIO,
    RUN,
    SUMMARY,
)
EARLIER = "earlier"


def signal_series(name: str) -> str:
    return f"{SIGNALS}/{name}.parquet"


def default_folder(scenario_name: str) -> Path:
    return Path("results", re.sub(r"[^\w-]+", "_", scenario_name)[:100].strip("_") or "run")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a hidden file that then takes the place of `path`, so that readers never see half of one."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def write_json(path: Path, data: object) -> None:
    write_text(path, json.dumps(data, indent=2, allow_nan=False, ensure_ascii=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    """Read one of our own JSON files, which must be of a format that this release knows."""
    try:
        data = json.loads(path.read_text(encoding="utf-8-sig"))
    except FileNotFoundError:
        raise InputError(f"{path.parent}: not a results folder: it has no {path.name}.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {error}") from None
    if not isinstance(data, dict) or type(data.get("format_version")) is not int:
        raise InputError(f"{path}: not written by voltfed: it has no format_version.")
    if data["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path}: format version {data['format_version']} needs a newer voltfed.")
    return data


def lock_folder(folder: Path) -> BaseFileLock:
    """Make the folder, and keep other runs out of it until the lock is released."""
    lock = FileLock(folder / ".lock", blocking=False, thread_local=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(f"{folder}: another run is writing here. Choose another folder.") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot write results here: {error.strerror}.") from None
    return lock


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    lock = lock_folder(folder)
    try:
        yield
    finally:
        lock.release()


def own_files(folder: Path, names: tuple[str, ...]) -> list[Path]:
    """Those of the names that exist. The last is the JSON file that must mark them as ours."""
    present = [folder / name for name in names if (folder / name).exists()]
    if present:
        try:
            read_json(folder / names[-1])
        except InputError:
            raise InputError(
                f"{present[0]} is in the way, and is left alone. Choose another folder."
            ) from None
    return present


def set_aside(folder: Path, names: tuple[str, ...] = _RUN_FILES) -> None:
    """Move an earlier run's files to `earlier/N`."""
    paths = own_files(folder, names)
    shelf = shelve(folder, paths)
    if paths and (folder / INPUTS).is_dir():  # Copied, since the next run may be reading them.
        shutil.copytree(folder / INPUTS, shelf / INPUTS)


def shelve(folder: Path, paths: list[Path]) -> Path:
    shelf = next_numbered(folder / EARLIER)
    for path in paths:
        shelf.mkdir(parents=True, exist_ok=True)
        path.rename(shelf / path.name)
    return shelf


def next_numbered(folder: Path) -> Path:
    return next(path for number in count(1) if not (path := folder / str(number)).exists())
