"""A seeded search for a run in which `adaptive` does harm. docs/async.md has the rules and what it finds."""

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

import voltfed
from benchmarks.random_cases import random_case

CASES = 300
V_MIN_PU = 0.95


class Figures(NamedTuple):
    v_max_pu: float
    v_min_pu: float
    avv_worst_pu: float
    loading: float
    reversals: int
    """The most times that one regulator or capacitor changed its direction."""
    oscillating: bool


def figures(scenario, overrides, kind):
    with warnings.catch_warnings(action="ignore"):
        result = voltfed.run(scenario, overrides | {"controller.kind": kind})
    summary, moves = result.summary, np.sign(np.diff(result.positions.to_numpy(), axis=0)).T
    return Figures(
        *(summary[key] for key in ("v_max_pu", "v_min_pu", "avv_worst_pu", "loading_max")),
        max((np.count_nonzero(np.diff(own[own != 0])) for own in moves), default=0),
        summary["oscillating"],
    )


def broken_rules(own, none, centralized):
    """Each rule that the figures `own` break, with the figure and its bound."""
    most = {
        "highest voltage": (own.v_max_pu, none.v_max_pu + 0.005),
        "undervoltage": (-own.v_min_pu, -min(none.v_min_pu, V_MIN_PU)),
        "lowest voltage": (-own.v_min_pu, 0.02 - centralized.v_min_pu),
        "AVV": (own.avv_worst_pu, max(2 * centralized.avv_worst_pu, none.avv_worst_pu / 2)),
        "loading": (own.loading, 1.25 * centralized.loading),
        "hunting": (own.reversals, max(none.reversals, centralized.reversals) + 2),
        "oscillation": (own.oscillating, False),
    }
    return [
        f"{rule} {abs(value):.4g} against {abs(bound):.4g}"
        for rule, (value, bound) in most.items()
        if value > bound + 1e-9
    ]


def harm(scenario, overrides, kind="adaptive"):
    own, none = (figures(scenario, overrides, one) for one in (kind, "none"))
    try:
        centralized = figures(scenario, overrides, "centralized")
    except voltfed.VoltfedError:
        # It can swing until the power flow diverges, and then sets no bound.
        centralized = own._replace(avv_worst_pu=0.0, reversals=0)
    return broken_rules(own, none, centralized)


def search_for_harm():
    tried = harmed = 0
    for seed in range(CASES):
        with TemporaryDirectory() as folder:
            if overrides := random_case(seed, Path(folder)):
                broken = harm({}, overrides)
                tried, harmed = tried + 1, harmed + bool(broken)
                if broken:
                    print(f"  seed {seed}: {'; '.join(broken)}", flush=True)
    print(f"  {harmed} of {tried} cases break a rule")
