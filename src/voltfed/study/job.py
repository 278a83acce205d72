"""One run of a batch, in a process of its own. It can be reused only if its inputs were as expected."""

from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from voltfed.engine.case import Case
from voltfed.errors import VoltfedError
from voltfed.results import layout
from voltfed.scenario.schema import Scenario
from voltfed.study.inputs import InputScan, first_difference
from voltfed.study.provenance import Provenance, places_of
from voltfed.study.running import run_case
from voltfed.study.tracer import stamp
from voltfed.study.watching import FilesRead, FileWatcher


@dataclass(frozen=True)
class Job:
    scenario: Scenario
    inputs: dict[str, str]
    """As they were when the batch began, on the machine that began it."""


def changed_input(name: str, on_cluster: bool) -> VoltfedError:
    if on_cluster:
        return VoltfedError(f"A Dask worker and this machine differ in {name}, or it changed meanwhile.")
    return VoltfedError(f"There was a change to {name} during the runs. Repeat the command.")


def attempt(job: Job, folder: Path, on_cluster: bool = False) -> VoltfedError | None:
    try:
        changed = _run(job, folder)
    except VoltfedError as error:
        return error
    except Exception as error:
        return VoltfedError(f"{type(error).__name__}: {error}")
    return changed_input(changed, on_cluster) if changed else None


def _run(job: Job, folder: Path) -> str | None:
    """Return the name of an input that is not as expected, if there is one."""
    scenario, scan = job.scenario, InputScan()
    stamps = {name: stamp(name) for name in job.inputs if Path(name).is_absolute()}
    if changed := first_difference(job.inputs, scan.inputs(scenario)):
        return changed
    places = places_of(scenario, scan)
    with TemporaryDirectory(prefix="voltfed-") as scratch:
        watch = FileWatcher(scenario, folder, Path(scratch)) if places else None
        run_case(Case(scenario), "helics" if scenario.federation.external else "local", folder)
        files, edited, unsettled = watch.finish() if watch else FilesRead({}, [], [])
    edited += [name for name in stamps if stamp(name) != stamps[name]]
    if changed := edited[0] if edited else first_difference(job.inputs, InputScan().inputs(scenario)):
        _mark_failed(folder, changed)
    else:
        Provenance(job.inputs, places, files, unsettled).write(folder)
    return changed


def _mark_failed(folder: Path, changed: str) -> None:
    failure = {"complete": False, "error": f"There was a change to {changed} during the run."}
    layout.write_json(folder / layout.SUMMARY, layout.read_json(folder / layout.SUMMARY) | failure)
