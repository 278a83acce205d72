"""Runs a batch's jobs on a Dask cluster."""

import logging
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from queue import Empty, SimpleQueue
from tempfile import TemporaryDirectory
from typing import Any

from voltfed.errors import InputError, VoltfedError
from voltfed.results import layout
from voltfed.study.job import Job, attempt
from voltfed.study.provenance import PROVENANCE

_CONNECT_TIMEOUT_S = 15
_POLL_S = 1.0
_WAIT_VARIABLE = "VOLTFED_WORKER_WAIT_S"
_DEFAULT_WAIT_S = 60
_JOB, _ANSWER, _RESULTS = "job.pickle", "answer.pickle", "results"


def on_cluster(jobs: dict[Path, Job], scheduler: str) -> Iterator[tuple[Path, VoltfedError | None]]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: install voltfed with the extra [cluster].") from None
    patience_s = _patience_s()
    try:
        client = Client(scheduler, timeout=_CONNECT_TIMEOUT_S)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {scheduler}: {error}") from None
    with client:
        done: SimpleQueue[Any] = SimpleQueue()
        folders = {}
        for folder, job in jobs.items():
            future = client.submit(_attempt_on_worker, pickle.dumps(job), str(Path.cwd()), pure=False)
            folders[future] = folder
            future.add_done_callback(done.put)
        while folders:
            future = _next_done(done, client, scheduler, patience_s)
            folder = folders.pop(future)
            try:
                failure, contents = future.result()
            except Exception as error:
                cause = f"{type(error).__name__}: {error}"
                failure, contents = VoltfedError(f"Dask failed: {cause}. Has it the same voltfed?"), {}
            future.release()
            _store(folder, contents)
            yield folder, failure


def _patience_s() -> float:
    text = os.environ.get(_WAIT_VARIABLE, _DEFAULT_WAIT_S)
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{_WAIT_VARIABLE} = {text!r}: expected a number of seconds.") from None


def _next_done(done: SimpleQueue[Any], client: Any, scheduler: str, patience_s: float) -> Any:
    """Wait for a run. A cluster that scales on demand has no workers at first, so they get some time."""
    deadline_s = None
    while True:
        try:
            return done.get(timeout=_POLL_S)
        except Empty:
            pass
        try:
            has_workers = bool(client.nthreads())
        except Exception as error:
            raise VoltfedError(f"--scheduler {scheduler} no longer answers: {error}") from None
        if has_workers:
            deadline_s = None
        elif deadline_s is None:
            deadline_s = time.monotonic() + patience_s
            notice = f"The scheduler {scheduler} has no workers. Waiting up to {patience_s:g} s for one."
            logging.getLogger("voltfed").warning(notice)
        elif time.monotonic() > deadline_s:
            raise VoltfedError(
                f"--scheduler {scheduler} has no workers. Start one with `dask worker {scheduler}`, or "
                f"set {_WAIT_VARIABLE} to wait longer. The same command resumes."
            )


def _attempt_on_worker(job: bytes, working_directory: str) -> tuple[VoltfedError | None, dict[str, bytes]]:
    """Run in a new Python, since a worker keeps every module that it has ever imported.

    The files are sent back, since a worker need not share our file system.
    """
    with TemporaryDirectory(prefix="voltfed-") as name:
        scratch = Path(name)
        (scratch / _JOB).write_bytes(job)
        process = subprocess.run(
            [sys.executable, "-P", "-m", __name__, name],
            cwd=working_directory if Path(working_directory).is_dir() else None,
            stdin=subprocess.DEVNULL,
            check=False,
        )
        if (scratch / _ANSWER).exists():
            error = pickle.loads((scratch / _ANSWER).read_bytes())
        else:
            error = VoltfedError(f"The run's process died with exit code {process.returncode}.")
        results = scratch / _RESULTS
        paths = [path for path in results.rglob("[!.]*") if path.is_file()]
        return error, {path.relative_to(results).as_posix(): path.read_bytes() for path in paths}


def _store(folder: Path, contents: dict[str, bytes]) -> None:
    if contents:
        layout.set_aside(folder)
    # The summary marks the folder as ours, and the provenance says that all of the run is there.
    for name in sorted(contents, key=lambda name: (name == PROVENANCE, name != layout.SUMMARY)):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with layout.replacing(folder / name) as draft:
            draft.write_bytes(contents[name])


def _answer(scratch: Path) -> None:
    error = attempt(pickle.loads((scratch / _JOB).read_bytes()), scratch / _RESULTS, on_cluster=True)
    (scratch / _ANSWER).write_bytes(pickle.dumps(error))


if __name__ == "__main__":
    _answer(Path(sys.argv[1]))
