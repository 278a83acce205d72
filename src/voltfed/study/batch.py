"""Many runs at once, on this machine's cores or on a Dask cluster."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, Literal

from voltfed.controllers.plugins import restore_path
from voltfed.engine.fingerprint import digest_of
from voltfed.errors import VoltfedError, listing
from voltfed.results import layout
from voltfed.scenario.schema import Scenario
from voltfed.study.cluster import on_cluster
from voltfed.study.cores import on_cores
from voltfed.study.inputs import InputScan
from voltfed.study.job import Job, changed_input
from voltfed.study.provenance import Provenance, places_of


@dataclass(frozen=True)
class Outcome:
    folder: Path
    summary: dict[str, Any]
    """Empty if the run failed before its first step."""
    error: VoltfedError | None

    def said(self, what: Literal["warnings", "notes"]) -> list[str]:
        path = self.folder / layout.RUN
        return list(layout.read_json(path)[what]) if path.exists() else []


@dataclass(frozen=True)
class Resources:
    workers: int | None = None
    """Default: every core."""
    scheduler: str | None = None
    """The address of a Dask scheduler, in place of this machine's cores."""


def run_batch(
    scenarios: Sequence[Scenario],
    folder: Path,
    resources: Resources,
    progress: Callable[[int, int], None] | None = None,
) -> list[Outcome]:
    """Run each scenario into a subfolder named by its inputs, unless a run of those inputs is there already.

    That is how a batch resumes, and how equal scenarios run once. A failed run does not stop the others.
    `progress` is told how many runs are done, and of how many.
    """
    restore_path()
    scan = InputScan()
    wanted = [Job(scenario, scan.inputs(scenario)) for scenario in scenarios]
    taken: dict[Path, dict[str, str]] = {}
    found = [_find_place(job, folder, scan, taken) for job in wanted]
    jobs = {place: job for (place, _), job in zip(found, wanted, strict=True)}
    to_do = {place: jobs[place] for place, is_done in found if not is_done}
    if resources.scheduler:
        finished = on_cluster(to_do, resources.scheduler)
    else:
        finished = on_cores(to_do, resources.workers)
    errors: dict[Path, VoltfedError | None] = {}
    report = progress or (lambda done, total: None)
    report(len(jobs) - len(to_do), len(jobs))
    for place, error in finished:
        errors[place] = error
        report(len(jobs) - len(to_do) + len(errors), len(jobs))
    errors |= _outdated({place: job for place, job in jobs.items() if not errors.get(place)}, resources)
    return [Outcome(place, _summary(place), errors.get(place)) for place, _ in found]


def _find_place(
    job: Job, folder: Path, scan: InputScan, taken: dict[Path, dict[str, str]]
) -> tuple[Path, bool]:
    """The job's folder, and whether its run is there. Runs that differ only in users' files are numbered.

    `taken` holds the folders of jobs that are yet to run, with the places of their code.
    """
    name, places = digest_of(list(job.inputs.values())), places_of(job.scenario, scan)
    vacant = []
    for number in count(1):
        place = folder / (name if number == 1 else f"{name}-{number}")
        provenance = Provenance.read(place)
        if provenance and _summary(place).get("complete"):
            if not provenance.unsettled and not provenance.changed_file(job.scenario, scan):
                return place, True
        elif taken.get(place, places) == places:
            vacant.append(place)
            if not place.exists():
                break
    taken[vacant[0]] = places
    return vacant[0], False


def _outdated(jobs: dict[Path, Job], resources: Resources) -> dict[Path, VoltfedError]:
    """The runs that read other files than are here now. One table must not mix two versions of a program."""
    scan, errors, unsettled = InputScan(), {}, set()
    for place, job in jobs.items():
        if provenance := Provenance.read(place):
            unsettled.update(provenance.unsettled)
            if changed := provenance.changed_file(job.scenario, scan):
                errors[place] = changed_input(changed, bool(resources.scheduler))
    if unsettled:
        logging.getLogger("voltfed").warning(
            f"{listing(sorted(unsettled))} changed during the runs, so those runs will not be reused. "
            "If that is an input, repeat the command. If it is an output, give it a relative path."
        )
    return errors


def _summary(folder: Path) -> dict[str, Any]:
    return layout.read_json(folder / layout.SUMMARY) if (folder / layout.SUMMARY).exists() else {}
