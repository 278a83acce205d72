"""Many runs at once, on this machine's cores or on a Dask cluster."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from voltfed.engine.case import Case
from voltfed.engine.fingerprint import fingerprint
from voltfed.errors import InputError, VoltfedError
from voltfed.results import layout
from voltfed.scenario.schema import Scenario
from voltfed.study.running import run_case

_CONNECT_TIMEOUT_S = 15


@dataclass(frozen=True)
class Outcome:
    folder: Path
    summary: dict[str, Any]
    """Empty if the run failed before its first step."""
    error: VoltfedError | None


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
    """Run each scenario into a subfolder named by its fingerprint, unless a complete run is there already.

    That is how a batch resumes, and how equal scenarios run once. A failed run does not stop the others.
    `progress` is told how many runs are done, and of how many.
    """
    folders = [folder / fingerprint(scenario) for scenario in scenarios]
    jobs = dict(zip(folders, scenarios, strict=True))
    to_do = {place: scenario for place, scenario in jobs.items() if not _summary(place).get("complete")}
    if resources.scheduler:
        finished = _on_cluster(to_do, resources.scheduler)
    else:
        finished = _on_cores(to_do, resources.workers or _usable_cores())
    errors: dict[Path, VoltfedError | None] = {}
    report = progress or (lambda done, total: None)
    report(len(jobs) - len(to_do), len(jobs))
    for place, error in finished:
        errors[place] = error
        report(len(jobs) - len(to_do) + len(errors), len(jobs))
    return [Outcome(place, _summary(place), errors.get(place)) for place in folders]


def _summary(folder: Path) -> dict[str, Any]:
    return layout.read_json(folder / layout.SUMMARY) if (folder / layout.SUMMARY).exists() else {}


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _attempt(scenario: Scenario, folder: Path) -> VoltfedError | None:
    try:
        run_case(Case(scenario), "helics" if scenario.federation.external else "local", folder)
    except VoltfedError as error:
        return error
    except Exception as error:
        return VoltfedError(f"{type(error).__name__}: {error}")
    return None


def _work(scenario: Scenario, folder: Path, answer: Connection) -> None:
    # The parent takes Ctrl-C, and then ends its workers with a signal that lets them save what they have.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        answer.send(_attempt(scenario, folder))
    except KeyboardInterrupt:
        answer.close()


def _on_cores(jobs: dict[Path, Scenario], workers: int) -> Iterator[tuple[Path, VoltfedError | None]]:
    """A process per run: in a pool, one that crashes would take the others with it."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__, "pandas"])
    waiting = list(reversed(jobs))
    running: dict[Connection, tuple[Path, BaseProcess]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                folder = waiting.pop()
                ours, theirs = context.Pipe(duplex=False)
                worker = context.Process(target=_work, args=(jobs[folder], folder, theirs), daemon=True)
                worker.start()
                theirs.close()
                running[ours] = folder, worker
            ready = wait(list(running))
            for answer in [answer for answer in running if answer in ready]:
                folder, process = running.pop(answer)
                yield folder, _collect(answer, process)
    finally:
        for _, process in running.values():
            process.terminate()
        for _, process in running.values():
            process.join()


def _collect(answer: Connection, process: BaseProcess) -> VoltfedError | None:
    with answer:
        try:
            error: VoltfedError | None = answer.recv()
        except EOFError:
            process.join()
            return VoltfedError(f"The run's process died with exit code {process.exitcode}.")
    process.join()
    return error


def _attempt_remotely(scenario: Scenario) -> tuple[VoltfedError | None, dict[str, bytes]]:
    """Send the files back, since a worker need not share our file system."""
    with TemporaryDirectory(prefix="voltfed-") as name:
        error = _attempt(scenario, Path(name))
        paths = [path for path in Path(name).rglob("[!.]*") if path.is_file()]
        return error, {path.relative_to(name).as_posix(): path.read_bytes() for path in paths}


def _on_cluster(jobs: dict[Path, Scenario], scheduler: str) -> Iterator[tuple[Path, VoltfedError | None]]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError("--scheduler needs Dask: install voltfed with the extra [cluster].") from None
    try:
        client = Client(scheduler, timeout=_CONNECT_TIMEOUT_S)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {scheduler}: {error}") from None
    with client:
        folders = {client.submit(_attempt_remotely, job, pure=False): place for place, job in jobs.items()}
        for future in as_completed(list(folders)):
            folder = folders.pop(future)
            try:
                failure, contents = future.result()
            except Exception as error:
                failure, contents = VoltfedError(f"{type(error).__name__}: {error}"), {}
            _store(folder, contents)
            yield folder, failure


def _store(folder: Path, contents: dict[str, bytes]) -> None:
    # The summary goes last: it is what says that the run is complete.
    for name in sorted(contents, key=lambda name: name == layout.SUMMARY):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with layout.replacing(folder / name) as draft:
            draft.write_bytes(contents[name])
