"""The time for which each sample stands, in a file whose interval may change."""

import numpy as np
from numpy.typing import NDArray

from voltfed.profiles.series import Times, usual_interval_us

TOLERANCE = 1.15
"""Steps within this ratio of each other are one interval, stamped by an unsteady clock."""
SHORTEST_RUN = 3
"""Fewer long steps in a row are gaps, not a longer interval. At either end of a file, one less will do."""


def intervals_us(times_us: Times) -> Times:
    """For each of these distinct ascending times, the interval that begins there; 0 if there is only one."""
    usual_us, steps_us = usual_interval_us(times_us), np.diff(times_us)
    if _alike(steps_us, usual_us).all():
        return np.full(len(times_us), usual_us)
    edges = np.flatnonzero(np.r_[True, ~_alike(steps_us[1:], steps_us[:-1]), True])
    of_run_us = np.zeros(len(times_us), np.int64)
    firsts, ends = edges[:-1], edges[1:]
    is_run = ends - firsts + ((firsts == 0) | (ends == len(steps_us))) >= SHORTEST_RUN
    for first, end in zip(firsts[is_run], ends[is_run], strict=True):
        step_us = usual_interval_us(times_us[first : end + 1])
        of_run_us[first:end] = usual_us if _alike(np.array(step_us), usual_us) else step_us
    in_runs = np.flatnonzero(of_run_us)
    if len(in_runs):
        # A row before a gap, and the last row, keep the interval of the rows before them.
        latest = np.maximum(np.searchsorted(in_runs, np.arange(len(times_us)), side="right") - 1, 0)
        lengths_us = of_run_us[in_runs[latest]]
    else:
        lengths_us = np.full(len(times_us), usual_us)
    cut_short = np.flatnonzero(1.5 * steps_us < lengths_us[:-1])
    lengths_us[cut_short] = steps_us[cut_short]
    if len(steps_us) - 1 in cut_short[-1:]:
        lengths_us[-1] = steps_us[-1]
    return lengths_us


def _alike(steps_us: Times, others_us: Times | int) -> NDArray[np.bool_]:
    return np.logical_and(steps_us <= TOLERANCE * others_us, others_us <= TOLERANCE * steps_us)
