"""Timing, and one way to print a figure."""

import subprocess
import sys
import time
from contextlib import suppress
from tempfile import TemporaryDirectory

import psutil

from voltfed.engine.case import Case
from voltfed.scenario.files import load_scenario

VOLTFED = (sys.executable, "-m", "voltfed")
# Linux starts a child's peak at its parent's, so a small process stands between us and the command.
_PRINT_PEAK_KB = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def case_of(scenario, overrides=None):
    return Case(load_scenario(scenario, overrides))


def timed(function, *arguments, repeats=1, **options):
    """Return the least wall time in seconds, and the function's result."""
    times_s = []
    for _ in range(repeats):
        began_s = time.perf_counter()
        result = function(*arguments, **options)
        times_s.append(time.perf_counter() - began_s)
    return min(times_s), result


def race(*functions, rounds=3):
    """Time the functions in turns, since a machine's speed drifts. Return their times and last results."""
    laps = [[timed(function) for function in functions] for _ in range(rounds)]
    return [[lap[index][0] for lap in laps] for index in range(len(functions))], [r for _, r in laps[-1]]


def show_race(label, times_s, against, most=None):
    """The best times' ratio, with the least and the greatest of the rounds' ratios."""
    ratios = [time_s / other_s for time_s, other_s in zip(times_s, against[1], strict=True)]
    spread = f"{label} (rounds: {min(ratios):.2f} to {max(ratios):.2f})"
    show(spread, min(times_s), "s", (against[0], min(against[1])), most)


def settings(overrides):
    return [f"--set={key}={value}" for key, value in overrides.items()]


def command_peak_mb(*arguments):
    """Run `voltfed` in a scratch folder, and return the peak memory of its process."""
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-c", _PRINT_PEAK_KB, *VOLTFED, *arguments]
        return int(subprocess.check_output(command, cwd=folder)) / 1024


def show(label, value, unit, against=None, most=None, least=None):
    """`against` is a baseline's (label, value). A target is for the ratio to it, or else for the value."""
    line, judged = f"  {label}: {value:.4g} {unit}".rstrip(), value
    if against:
        judged = value / against[1]
        line += f" = {judged:.3g} × {against[0]} ({against[1]:.4g} {unit})"
    if most is not None:
        line += f"; target at most {most:g}: {'met' if judged <= most else 'MISSED'}"
    if least is not None:
        line += f"; target at least {least:g}: {'met' if judged >= least else 'MISSED'}"
    print(line, flush=True)


def require(condition, message):
    """A figure from a run that went wrong is worth nothing."""
    if not condition:
        sys.exit(f"Benchmark failed: {message}")


def programs_mb():
    """The memory of each program of the running federation. One that is just ending is left out."""
    memory_mb = {}
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if "--scenario" in (words := child.cmdline()):
                name = words[words.index("--name") + 1] if "--name" in words else words[2]
                memory_mb[name] = child.memory_info().rss / 2**20
    return memory_mb
