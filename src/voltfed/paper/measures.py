"""Figures that a run's summary does not hold. They use every step, never a thinned trace."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from voltfed.arrays import Floats, Indices
from voltfed.results import layout
from voltfed.results.reader import RunFolder

METRICS = ("avv_pu", "reactive_kvarh", "losses_kwh", "curtailed_kwh")


def rows(run: RunFolder, series: str) -> Iterator[Floats]:
    """Step by step, since two runs are not cut into parts at the same steps."""
    for part in run.parts(series):
        yield from part.to_numpy()


def bus_voltage_pu(run: RunFolder) -> "pd.Series[float]":
    """At the AVV bus."""
    bus: str = run.summary["avv_bus"]
    return pd.concat([part[[bus]].copy() for part in run.parts(layout.VOLTAGES)])[bus]


def setpoint_deviation_kvar(run: RunFolder, reference: RunFolder, ders: Indices) -> float:
    """The mean over steps and DERs of |q − q_reference|."""
    pairs = zip(rows(run, layout.REACTIVE), rows(reference, layout.REACTIVE), strict=True)
    return float(np.mean([np.abs(ours - theirs)[ders].mean() for ours, theirs in pairs]))


def setpoint_travel_kvar(run: RunFolder) -> float:
    """The sum over steps and DERs of |Δq|, which oscillation inflates."""
    return float(sum(np.abs(after - before).sum() for before, after in pairwise(rows(run, layout.REACTIVE))))


def summary_table(runs: Mapping[Any, RunFolder], keys: list[Any], *names: str) -> pd.DataFrame:
    """A row per key: its parts under these names, then its run's figures."""
    return pd.DataFrame(
        dict(zip(names, key, strict=True)) | {metric: runs[key].summary[metric] for metric in METRICS}
        for key in keys
    )
