"""The scenario that all experiments start from."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np

from voltfed.arrays import Indices
from voltfed.engine.case import Case
from voltfed.engine.power_system import PowerSystem
from voltfed.errors import InputError
from voltfed.grid.tree import Sensitivity
from voltfed.results.metrics import violation_pu
from voltfed.scenario.fields import format_duration
from voltfed.scenario.files import load_scenario
from voltfed.scenario.schema import Scenario

Overrides = Mapping[str, object]
T = TypeVar("T")

IDEAL_NETWORK: Overrides = {
    "network.delay": 0,
    "network.jitter": 0,
    "network.loss": 0,
    "network.bit_rate": None,
    "network.links": [],
    "network.outages": [],
}
MOST_DENSE_BUSES = 150

_METHOD: Overrides = {
    "controller.kind": "nested",
    "controller.power": "reactive",
    "controller.objective": "cost",
}
_DEFAULT_TUNING = {f"controller.{key}": None for key in ("alpha", "alpha_dual", "alpha_inner", "timeout")}
_QUICK_STEPS = 90
_PROBES = 49


class Setup:
    def __init__(self, source: str | Path, overrides: Overrides, quick: bool) -> None:
        self.source = source
        self.quick = quick
        self._overrides = dict(overrides)
        self._given = load_scenario(source, overrides)
        self.case = Case(self.scenario({}))
        if self.case.problem.by_phase or self.case.problem.names != self.case.grid.bus_names:
            raise InputError(f"{source}: the paper's experiments need a balanced grid with one stiff source.")
        self.avv_bus_name = self.case.grid.bus_names[self.case.avv_bus]
        self.moment = _representative_moment(self.case)
        """When the static case is taken, and what close-ups show."""
        if quick:
            self._overrides |= self._short_window()
            self.case = Case(self.scenario({}))

    def size(self, full: T, quick: T) -> T:
        return quick if self.quick else full

    def scenario(self, changes: Overrides) -> Scenario:
        """The paper's method on the user's scenario, with an experiment's changes.

        Step sizes that the user chose for one controller would be unfair to another, which gets its defaults.
        """
        changes, given = {**_METHOD, **changes}, self._given.controller
        same = (changes["controller.kind"], changes["controller.power"]) == (given.kind, given.power)
        return load_scenario(self.source, self._overrides | ({} if same else _DEFAULT_TUNING) | changes)

    def duration(self, steps: int) -> str:
        return format_duration(steps * self.case.step_us)

    @cached_property
    def x(self) -> Sensitivity:
        tree = self.case.problem.tree
        return Sensitivity(tree, tree.x_pu_per_kvar)

    @cached_property
    def ders(self) -> Indices:
        return np.flatnonzero(self.case.ders.rating_kva > 0)

    def dense_part(self, buses: Indices) -> Indices:
        """As many of these buses as a dense matrix can take: those nearest the AVV bus by number."""
        return np.sort(buses[np.argsort(np.abs(buses - self.case.avv_bus), kind="stable")[:MOST_DENSE_BUSES]])

    def _short_window(self) -> Overrides:
        steps = min(_QUICK_STEPS, self.case.steps)
        latest = _time_at(self.case, self.case.steps - steps)
        return {"time.start": min(self.moment, latest), "time.duration": self.duration(steps)}


def _time_at(case: Case, step: int) -> datetime:
    return case.scenario.time.start + timedelta(microseconds=step * case.step_us)


def _representative_moment(case: Case) -> datetime:
    """The middle of the run, as in the paper, unless a cloud hides the problem just then.

    Of evenly spaced moments, it is the most central with at least half the worst uncontrolled violation.
    """
    system, limits = PowerSystem(case), case.scenario.grid
    steps = np.minimum(np.linspace(0, case.steps, _PROBES).round().astype(int), case.steps - 1)
    voltages_pu = [system.step(step).voltage_pu for step in steps.tolist()]
    violations_pu = violation_pu(np.array(voltages_pu), limits.v_min, limits.v_max).max(axis=1)
    violating = steps[violations_pu >= violations_pu.max() / 2]
    return _time_at(case, int(violating[np.argmin(np.abs(violating - case.steps / 2))]))
