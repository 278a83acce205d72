"""The figures of a run, taken over its solved steps from true voltages."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from voltfed.arrays import Floats
from voltfed.grid.state import State

_US_PER_H = 3_600_000_000


def violation_pu(voltage_pu: Floats, v_min_pu: float, v_max_pu: float) -> Floats:
    """[v − v_max]⁺ + [v_min − v]⁺. Its mean over time is the average voltage violation, AVV."""
    return np.maximum(voltage_pu - v_max_pu, 0.0) + np.maximum(v_min_pu - voltage_pu, 0.0)


class Objective(NamedTuple):
    """½Σc(q² + w·curtailed²), with a c per DER."""

    cost: Floats
    curtail_weight: float


class Metrics:
    """Adds up blocks of steps, with the same rounding wherever the blocks are cut."""

    def __init__(
        self,
        step_us: int,
        v_min_pu: float,
        v_max_pu: float,
        avv_nodes: Sequence[int],
        objective: Objective | None = None,
    ) -> None:
        """At each step, the worst of `avv_nodes` counts: they are the phases of one bus."""
        self.objective = objective
        self.step_h = step_us / _US_PER_H
        self.limits_pu = (v_min_pu, v_max_pu)
        self.avv_nodes = list(avv_nodes)
        self.steps = 0
        self.sums: dict[str, float] = {}
        self.lowest_pu = np.inf
        self.highest_pu = -np.inf

    def add(self, block: State) -> dict[str, Floats]:
        """Take a state with a row per step, and return the columns of the table of totals."""
        voltage_pu, q_kvar, curtailed_kw = block.voltage_pu, block.q_kvar, block.curtailed_kw
        violations_pu = violation_pu(voltage_pu, *self.limits_pu)
        totals = {
            "violation_pu": violations_pu[:, self.avv_nodes].max(axis=1),
            "violation_mean_pu": violations_pu.mean(axis=1),
            "violation_worst_pu": violations_pu.max(axis=1),
            "losses_kw": np.asarray(block.losses_kw),
            "reactive_kvar": np.abs(q_kvar).sum(axis=1),
            "available_kw": block.p_available_kw.sum(axis=1),
            "curtailed_kw": curtailed_kw.sum(axis=1),
        }
        if self.objective:
            squares = q_kvar**2 + self.objective.curtail_weight * curtailed_kw**2
            totals["cost"] = (self.objective.cost * squares).sum(axis=1) / 2
        running = {name: np.cumsum([self.sums.get(name, 0.0), *rows])[1:] for name, rows in totals.items()}
        self.sums = {name: float(rows[-1]) for name, rows in running.items()}
        totals["avv_pu"] = running["violation_pu"] / (self.steps + 1 + np.arange(len(voltage_pu)))
        totals["v_min_pu"], totals["v_max_pu"] = voltage_pu.min(axis=1), voltage_pu.max(axis=1)
        self.steps += len(voltage_pu)
        self.lowest_pu = min(self.lowest_pu, float(totals["v_min_pu"].min()))
        self.highest_pu = max(self.highest_pu, float(totals["v_max_pu"].max()))
        return totals

    def figures(self) -> dict[str, float | None]:
        """None before the first step, when there is nothing to tell."""
        steps = self.steps

        def total(name: str, factor: float) -> float | None:
            return self.sums[name] * factor if steps else None

        return {
            "avv_pu": total("violation_pu", 1 / max(steps, 1)),
            "avv_mean_pu": total("violation_mean_pu", 1 / max(steps, 1)),
            "avv_worst_pu": total("violation_worst_pu", 1 / max(steps, 1)),
            "v_max_pu": self.highest_pu if steps else None,
            "v_min_pu": self.lowest_pu if steps else None,
            "losses_kwh": total("losses_kw", self.step_h),
            "reactive_kvarh": total("reactive_kvar", self.step_h),
            "available_kwh": total("available_kw", self.step_h),
            "curtailed_kwh": total("curtailed_kw", self.step_h),
            "cost_mean": total("cost", 1 / max(steps, 1)) if self.objective else None,
        }
