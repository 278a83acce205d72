"""An experiment: the runs that it needs, and what it makes of them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from voltfed.paper.setup import Overrides, Setup
from voltfed.report.pages.page import Chart, Table
from voltfed.report.plots.description import Plot
from voltfed.results.reader import RunFolder

Variants = Mapping[Any, Overrides]
"""Changes to the scenario, under keys of the experiment's choice."""
Runs = Mapping[Any, RunFolder]
"""The complete run of each variant, under the same key."""

UNCONTROLLED = "none"
"""Among the runs of every experiment that has any."""
_MOST_AVV_LEFT = 0.1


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
    exhibits: Sequence[Plot | Chart | Table] = ()
    """An experiment describes plots, which become charts when the report is written."""
    claims: Sequence[Claim] = field(default_factory=list)


@dataclass(frozen=True)
class Experiment:
    title: str
    analyse: Callable[[Setup, Runs], Analysis]
    variants: Callable[[Setup], Variants] = lambda setup: {}
    in_paper: bool = True


def ratio(value: float, reference: float) -> float:
    """NaN if both are 0, and then no criterion gives a verdict."""
    if reference:
        return value / reference
    return math.inf if value else math.nan


def at_least(statement: str, quantity: str, value: float, bound: float, published: str = "") -> Claim:
    """The criterion's words and its test come from the same bound."""
    holds = None if math.isnan(value) else bool(value >= bound)
    return Claim(statement, f"{quantity} is at least {bound:g}.", _shown(value, bound), holds, published)


def at_most(statement: str, quantity: str, value: float, bound: float, published: str = "") -> Claim:
    holds = None if math.isnan(value) else bool(value <= bound)
    return Claim(statement, f"{quantity} is at most {bound:g}.", _shown(value, bound), holds, published)


def _shown(value: float, bound: float) -> str:
    """Three digits, or as many as it takes not to look equal to the bound."""
    if math.isnan(value):
        return "n/a"
    digits = next((digits for digits in range(3, 17) if float(f"{value:.{digits}g}") != bound), 3)
    return f"{value:.{digits}g}"


def holds_limit(statement: str, quantity: str, avv_pu: float, runs: Runs, published: str = "") -> Claim:
    """The one meaning of "keeps the limit": nine tenths of the uncontrolled AVV are gone."""
    left = ratio(avv_pu, runs[UNCONTROLLED].summary["avv_pu"])
    return at_most(
        statement, f"{quantity}, as a share of AVV without control,", left, _MOST_AVV_LEFT, published
    )
