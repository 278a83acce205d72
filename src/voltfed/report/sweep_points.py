"""A sweep's runs, grouped into points: the runs that differ only in their seeds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from voltfed.results.headlines import HEADLINES
from voltfed.scenario.fields import US_PER_S, parse_duration
from voltfed.scenario.schema import Scenario

SEEDS = ("seed", "network.seed")
LABELS = {
    "avv_pu": "AVV (pu)",
    "reactive_kvarh": "Reactive energy (kvarh)",
    "messages_sent": "Messages",
    "losses_kwh": "Losses (kWh)",
    "curtailed_kwh": "Curtailed energy (kWh)",
    "avv_worst_pu": "AVV, worst of each step (pu)",
    "loading_max": "Highest loading",
    "cost_mean": "Cost (kVA²)",
}
FORMATS = {line.key: line.format for line in HEADLINES} | {"messages_sent": ",.0f", "cost_mean": ",.1f"}
_DRAWN = ("avv_pu", "reactive_kvarh", "messages_sent", "losses_kwh", "curtailed_kwh")


def as_written(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def is_duration(key: str) -> bool:
    section, _, name = key.partition(".")
    field = Scenario.model_fields.get(section)
    return field is not None and f"{name}_us" in getattr(field.annotation, "model_fields", {})


@dataclass(frozen=True, eq=False)
class Points:
    record: Mapping[str, Any]
    """As in `sweep.json`."""

    @cached_property
    def keys(self) -> list[str]:
        varied: list[str] = self.record["varied"]
        return [key for key in varied if key not in SEEDS] or varied[:1]

    @cached_property
    def runs(self) -> pd.DataFrame:
        """Varied values as text, and figures that are NaN where a run failed."""
        varied = self.record["varied"]
        runs = pd.DataFrame(self.record["runs"], columns=[*varied, *LABELS, "complete"], dtype=object)
        runs[varied] = runs[varied].map(as_written)
        return runs.astype(dict.fromkeys(LABELS, float) | {"complete": bool})

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row per point: its keys, and the mean, least and greatest of each figure."""
        columns = {f"{metric}_{how}": (metric, how) for metric in LABELS for how in ("mean", "min", "max")}
        return (
            self.runs.groupby(self.keys, sort=False)
            .agg(complete_runs=("complete", "sum"), **columns)
            .reset_index()
        )

    @cached_property
    def members(self) -> list[list[int]]:
        """Each point's runs."""
        return [list(group.index) for _, group in self.runs.groupby(self.keys, sort=False)]

    def harm(self, runs: Sequence[int]) -> list[str]:
        """How many of these runs oscillated, and in which figures any was worse than without control."""
        own = [self.record["runs"][run] for run in runs]
        cycles = [run["oscillating"] for run in own if run.get("oscillating") is not None]
        worse = [run["worse_than_none"] for run in own if run.get("worse_than_none") is not None]
        keys = ", ".join(dict.fromkeys(key for keys in worse for key in keys))
        return [
            f"YES, in {sum(cycles)} of {len(cycles)}" if any(cycles) else "no" if cycles else "n/a",
            f"{keys}, in {sum(map(bool, worse))} of {len(worse)}" if keys else "nothing" if worse else "n/a",
        ]

    @cached_property
    def harm_verdict(self) -> str:
        """Empty if control did no harm."""
        runs = self.record["runs"]
        deeds = {"oscillating": "oscillated", "worse_than_none": "was worse than no control"}
        counts = {deed: sum(bool(run.get(key)) for run in runs) for key, deed in deeds.items()}
        said = " and ".join(f"{deed} in {count:,}" for deed, count in counts.items() if count)
        return said and f"Control {said} of {len(runs):,} runs."

    @cached_property
    def metrics(self) -> list[str]:
        """Without those that are 0 in every run."""
        return [metric for metric in _DRAWN if metric == "avv_pu" or (self.runs[metric] > 1e-9).any()]

    @cached_property
    def listed(self) -> list[str]:
        """For tables. A low AVV at one bus can hide a violation elsewhere, or an overload."""
        checks = ("avv_worst_pu", "loading_max")
        return [*self.metrics, *(metric for metric in checks if self.runs[metric].notna().any())]

    @cached_property
    def warnings(self) -> list[tuple[str, str]]:
        """Each distinct warning, and the runs that gave it."""
        found: dict[str, list[int]] = {}
        for point, own in enumerate(self.members):
            for run in own:
                for warning in self.record["runs"][run].get("warnings", "").splitlines():
                    found.setdefault(warning, []).append(point)
        return [(warning, self._runs_at(points)) for warning, points in found.items()]

    def _runs_at(self, points: Sequence[int]) -> str:
        """By the values that all of them share."""
        rows = self.table.loc[list(points)]
        shared = self.label(points[0], [key for key in self.changing if rows[key].nunique() == 1])
        return f"{len(points):,} of {len(self.runs):,} runs" + f" ({shared})" * bool(shared)

    @cached_property
    def changing(self) -> list[str]:
        return [key for key in self.keys if self.table[key].nunique() > 1] or self.keys[:1]

    def numbers(self, key: str) -> "pd.Series[float] | None":
        """Each point's value of a key, if all are numbers or durations."""
        try:
            values = self.table[key]
            return values.map(parse_duration) / US_PER_S if is_duration(key) else values.astype(float)
        except ValueError:
            return None

    def label(self, point: int, keys: Sequence[str]) -> str:
        """A controller's name, or that of a choice, speaks for itself. Any other value needs its key."""
        return ", ".join(
            str(self.table[key][point])
            if key == "controller.kind" or not ("." in key or key in SEEDS)
            else f"{key} = {self.table[key][point]}"
            for key in keys
        )
