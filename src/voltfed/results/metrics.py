"""The figures of a run, taken over its solved steps from true voltages. Dead nodes are left out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from voltfed.arrays import Floats
from voltfed.grid.state import State
from voltfed.scenario.fields import US_PER_S

SLIGHT_PU = 1e-3
"""A controller that works sits on the limit, and so is up to this far beyond it about half of the time."""
_US_PER_H = 3_600_000_000


def violation_pu(voltage_pu: Floats, v_min_pu: float, v_max_pu: float) -> Floats:
    """[v − v_max]⁺ + [v_min − v]⁺. Its mean over time is the average voltage violation, AVV."""
    return np.maximum(voltage_pu - v_max_pu, 0.0) + np.maximum(v_min_pu - voltage_pu, 0.0)


class Objective(NamedTuple):
    """½Σc(q² + w·curtailed²), with a c and a w per DER."""

    cost: Floats
    curtail_weight: Floats


class Metrics:
    """Adds up blocks of steps, with the same rounding wherever the blocks are cut."""

    def __init__(
        self,
        step_us: int,
        v_min_pu: float,
        v_max_pu: float,
        avv_nodes: Sequence[int],
        objective: Objective | None = None,
        of_pv: slice = slice(None),
    ) -> None:
        """At each step, the worst of `avv_nodes` counts: they are the phases of one bus."""
        self.objective, self.of_pv = objective, of_pv
        self.step_us, self.step_h = step_us, step_us / _US_PER_H
        self.limits_pu = (v_min_pu, v_max_pu)
        self.avv_nodes = list(avv_nodes)
        self.steps = self.avv_steps = self.dead_steps = 0
        self.was_dead = np.zeros(1, np.bool_)
        """For each node, whether it ever had no voltage."""
        self.sums: dict[str, float] = {}
        self.lowest_pu = np.inf
        self.highest_pu = -np.inf

    def add(self, block: State) -> dict[str, Floats]:
        """Take a state with a row per step, and return the columns of the table of totals."""
        voltage_pu, q_kvar, curtailed_kw = block.voltage_pu, block.q_kvar, block.curtailed_kw
        is_dead = np.isnan(voltage_pu)
        violations_pu = np.where(is_dead, 0.0, violation_pu(voltage_pu, *self.limits_pu))
        totals = {
            "violation_pu": violations_pu[:, self.avv_nodes].max(axis=1),
            "violation_mean_pu": violations_pu.sum(axis=1) / np.count_nonzero(~is_dead, axis=1),
            "violation_worst_pu": violations_pu.max(axis=1),
            "losses_kw": np.asarray(block.losses_kw),
            "reactive_kvar": np.abs(q_kvar).sum(axis=1),
            "available_kw": block.p_available_kw[:, self.of_pv].sum(axis=1),
            "curtailed_kw": curtailed_kw[:, self.of_pv].sum(axis=1),
        }
        if block.device_state.size:
            totals["pv_reactive_kvar"] = np.abs(q_kvar[:, self.of_pv]).sum(axis=1)
        if block.tripped_kw.size:
            totals["tripped_kw"] = block.tripped_kw[:, 0].copy()
        if self.objective:
            squares = q_kvar**2 + self.objective.curtail_weight * curtailed_kw**2
            totals["cost"] = (self.objective.cost * squares).sum(axis=1) / 2
        running = {name: np.cumsum([self.sums.get(name, 0.0), *rows])[1:] for name, rows in totals.items()}
        self.sums = {name: float(rows[-1]) for name, rows in running.items()}
        avv_counts = ~is_dead[:, self.avv_nodes].all(axis=1)
        avv_steps = self.avv_steps + np.cumsum(avv_counts)
        totals["violation_pu"][~avv_counts] = np.nan
        totals["avv_pu"] = running["violation_pu"] / np.where(avv_steps, avv_steps, np.nan)
        totals["v_min_pu"], totals["v_max_pu"] = np.nanmin(voltage_pu, axis=1), np.nanmax(voltage_pu, axis=1)
        self.steps, self.avv_steps = self.steps + len(voltage_pu), int(avv_steps[-1])
        self.dead_steps += int(is_dead.any(axis=1).sum())
        self.was_dead = self.was_dead | is_dead.any(axis=0)
        self.lowest_pu = min(self.lowest_pu, float(totals["v_min_pu"].min()))
        self.highest_pu = max(self.highest_pu, float(totals["v_max_pu"].max()))
        return totals

    def figures(self) -> dict[str, float | None]:
        """None where there is nothing to tell, as before the first step."""
        steps = self.steps

        def total(name: str, factor: float) -> float | None:
            return self.sums[name] * factor if name in self.sums else None

        return {
            "avv_pu": total("violation_pu", 1 / self.avv_steps) if self.avv_steps else None,
            "avv_mean_pu": total("violation_mean_pu", 1 / max(steps, 1)),
            "avv_worst_pu": total("violation_worst_pu", 1 / max(steps, 1)),
            "v_max_pu": self.highest_pu if steps else None,
            "v_min_pu": self.lowest_pu if steps else None,
            "dead_s": self.dead_steps * self.step_us / US_PER_S if self.dead_steps else None,
            "losses_kwh": total("losses_kw", self.step_h),
            "reactive_kvarh": total("reactive_kvar", self.step_h),
            "available_kwh": total("available_kw", self.step_h),
            "curtailed_kwh": total("curtailed_kw", self.step_h),
            "tripped_kwh": total("tripped_kw", self.step_h),
            "cost_mean": total("cost", 1 / max(steps, 1)),
        }
