"""What each federate is doing, as the broker leaves it in the results folder for `voltfed watch`."""

import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

from voltfed.errors import InputError
from voltfed.results import layout

FILE = ".federates.json"

Activity = Literal["absent", "unseen", "working", "waiting", "silent", "done"]
"""`unseen` is an external federate that holds no lifeline, and is not known to hold others up."""


class FederationStatus(NamedTuple):
    doing: Mapping[str, Activity]
    recording: bool
    """Whether the folder's other files are this run's yet."""
    age_s: float = 0.0


def post(folder: Path, status: FederationStatus) -> None:
    """A run never fails for the sake of those who watch it."""
    content = {"doing": status.doing, "recording": status.recording}
    with suppress(OSError):
        layout.write_json(folder / FILE, {"format_version": layout.FORMAT_VERSION, **content})


def withdraw(folder: Path) -> None:
    with suppress(OSError):
        (folder / FILE).unlink()


def read(folder: Path) -> FederationStatus | None:
    try:
        content = layout.read_json(folder / FILE)
        age_s = time.time() - (folder / FILE).stat().st_mtime
        return FederationStatus(dict(content["doing"]), content["recording"], age_s)
    except (InputError, OSError, KeyError, TypeError, ValueError):
        return None
