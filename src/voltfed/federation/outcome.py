"""Makes a results folder agree with a federation's failure, when its logger could not."""

from contextlib import suppress
from pathlib import Path

from voltfed.errors import InputError
from voltfed.results import layout


def record_failure(folder: Path, cause: str, *, began: bool) -> None:
    """Unless the logger `began` to record, what the folder holds is an earlier run's, and is set aside."""
    path = folder / layout.SUMMARY
    # A folder that is locked, or not ours, or on a full disk stays as it is.
    with suppress(InputError, OSError), layout.locked(folder):
        if not began:
            layout.set_aside(folder)
        empty = {"format_version": layout.FORMAT_VERSION, "steps": 0}
        summary = layout.read_json(path) if path.exists() else empty
        layout.write_json(path, summary | {"complete": False, "error": cause})
