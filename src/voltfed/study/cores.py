"""Runs a batch's jobs on this machine's cores."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from types import ModuleType

from voltfed.errors import VoltfedError
from voltfed.study.job import Job, attempt

_TIME_TO_SAVE_S = 10.0


def on_cores(jobs: dict[Path, Job], workers: int | None) -> Iterator[tuple[Path, VoltfedError | None]]:
    """A process per run: in a pool, one that crashes would take the others with it."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__, "pandas"])
    workers = workers or _usable_cores()
    waiting = list(reversed(jobs))
    running: dict[Connection, tuple[Path, BaseProcess]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                folder = waiting.pop()
                ours, theirs = context.Pipe(duplex=False)
                worker = context.Process(target=_work, args=(jobs[folder], folder, theirs), daemon=True)
                with _without_main():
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


@contextmanager
def _without_main() -> Iterator[None]:
    """Else each worker would run the user's script again, and with it the sweep."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _work(job: Job, folder: Path, answer: Connection) -> None:
    # The parent takes Ctrl-C, and then ends its workers with a signal that lets them save what they have.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with answer, suppress(KeyboardInterrupt, BrokenPipeError):
        threading.Thread(target=_end_with_the_parent, daemon=True).start()
        answer.send(attempt(job, folder))


def _end_with_the_parent() -> None:
    """A parent that is killed cannot end its workers, and they would keep their folders locked."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_TIME_TO_SAVE_S)
        os._exit(1)


def _collect(answer: Connection, process: BaseProcess) -> VoltfedError | None:
    with answer:
        try:
            error: VoltfedError | None = answer.recv()
        except EOFError:
            process.join()
            return VoltfedError(f"The run's process died with exit code {process.exitcode}.")
    process.join()
    return error
