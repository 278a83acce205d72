"""An experiment: the runs that it needs, and what it makes of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from voltfed.paper.setup import Overrides, Setup
from voltfed.report.pages.page import Chart, PageTable
from voltfed.report.plots.description import Plot
from voltfed.results.reader import RunFolder

Variants = Mapping[Any, Overrides]
"""Changes to the scenario, under keys of the experiment's choice."""
Runs = Mapping[Any, RunFolder]
"""The complete run of each variant, under the same key."""

UNCONTROLLED = "none"
"""Among the runs of every experiment that has any."""


@dataclass(frozen=True)
class Claim:
    statement: str
    criterion: str
    measured: str
    holds: bool | None
    """None if this scenario cannot tell."""
    published: str = ""

    @property
    def verdict(self) -> str:
        return {True: "borne out", False: "not borne out", None: "cannot tell"}[self.holds]


@dataclass(frozen=True)
class Analysis:
    method: str
    exhibits: Sequence[Plot | Chart | PageTable] = ()
    """An experiment describes plots, which become charts when the report is written."""
    claims: Sequence[Claim] = ()


@dataclass(frozen=True)
class Experiment:
    title: str
    analyse: Callable[[Setup, Runs], Analysis]
    variants: Callable[[Setup], Variants] = lambda setup: {}
    in_paper: bool = True
