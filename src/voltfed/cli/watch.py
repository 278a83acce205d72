"""`voltfed watch`: follows a run from its files alone. It writes nothing, and takes no lock."""

import json
import shlex
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from rich.live import Live
from rich.text import Text

from voltfed.cli.display import console, say
from voltfed.errors import InputError, VoltfedError, listing
from voltfed.federation import status_file
from voltfed.results import layout

_POLL_S = 0.5
# The broker posts every second, and a recorder saves every few.
_BROKER_QUIET_S = 10.0
_RECORDER_QUIET_S = 60.0
_MOST_NAMES = 6
_RUNNER = "runner.json"
_OUT = "--out="


class StatusLine(NamedTuple):
    text: str
    ended: bool = False
    error: str | None = None


def watch(target: Path, once: bool) -> None:
    """On a terminal one line is kept up to date. Piped, each change is a line."""
    folder = results_folder(target)
    line, shown = status_line(folder), ""
    with Live(console=console, transient=True, auto_refresh=False) as live:
        while not (once or line.ended):
            if console.is_interactive:
                live.update(Text(line.text), refresh=True)
            elif line.text != shown:
                say(shown := line.text)
            time.sleep(_POLL_S)
            line = status_line(folder)
    say(line.text)
    if line.error:
        raise VoltfedError(line.error)


def results_folder(target: Path) -> Path:
    """A path that does not exist is a results folder to come, unless it is named like a file."""
    if target.is_file() or target.suffix in (".json", ".toml"):
        return _results_of_runner(target)
    if (target / layout.SWEEP).exists():
        raise InputError(f"{target}: this is a sweep. Watch one of the folders in {target / layout.RUNS}.")
    if (target / _RUNNER).exists() and not (target / layout.SUMMARY).exists():
        return _results_of_runner(target / _RUNNER)
    return target


def _results_of_runner(path: Path) -> Path:
    try:
        for program in json.loads(path.read_bytes())["federates"]:
            words = shlex.split(program["exec"])
            if "voltfed.federates.logger" in words:
                joined = [word.removeprefix(_OUT) for word in words if word.startswith(_OUT)]
                out = joined[0] if joined else words[words.index("--out") + 1]
                return Path(path.parent, program.get("directory", "."), out)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{path}: not a runner file. Give one, or a study or results folder.") from None
    raise InputError(f"{path}: it does not start voltfed's logger. Watch on the machine that does.")


def status_line(folder: Path) -> StatusLine:
    federates = status_file.read(folder)
    alive = federates is not None and federates.age_s < _BROKER_QUIET_S
    if federates and alive and not federates.recording:
        return StatusLine(f"Starting. {_who_waits(federates)}".strip())
    try:
        age_s = time.time() - (folder / layout.SUMMARY).stat().st_mtime
        summary = layout.read_json(folder / layout.SUMMARY)
    except (FileNotFoundError, InputError):
        # A run that begins moves the last one's files aside.
        if (folder / layout.SUMMARY).exists():
            layout.read_json(folder / layout.SUMMARY)
        return StatusLine(f"Waiting for a run to start in {folder}.")
    progress = _progress(folder, summary)
    if summary.get("complete"):
        return StatusLine(f"Complete: {progress}", ended=True)
    if summary.get("error"):
        return StatusLine(f"Failed: {progress}", ended=True, error=str(summary["error"]))
    if federates and alive:
        return StatusLine(f"Running: {progress} {_who_waits(federates)}".strip())
    if age_s > (_BROKER_QUIET_S if federates else _RECORDER_QUIET_S):
        since = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(time.time() - age_s))
        return StatusLine(f"No news since {since}, so the run may be paused or killed: {progress}")
    return StatusLine(f"Running: {progress}")


def _progress(folder: Path, summary: dict[str, Any]) -> str:
    steps = summary.get("steps", 0)
    text = f"{steps:,} steps."
    with suppress(InputError):
        total = layout.read_json(folder / layout.RUN)["steps"]
        text = f"{steps:,} of {total:,} steps ({100 * steps // total} %)."
    if steps and summary.get("v_max_pu") is not None:
        text += f" Lowest voltage {summary['v_min_pu']:.4f} pu, highest {summary['v_max_pu']:.4f} pu."
    return text


def _who_waits(federates: status_file.FederationStatus) -> str:
    def those(*doing: str) -> str:
        return listing([name for name, own in federates.doing.items() if own in doing], _MOST_NAMES)

    if those("absent"):
        return f"Yet to join: {those('absent')}."
    if those("silent"):
        return f"No sign of life from {those('silent')}."
    if those("waiting"):
        return f"Waiting: {those('waiting')}, for {those('working') or those('unseen') or 'HELICS'}."
    return f"Working: {those('working')}." if those("working") else ""
