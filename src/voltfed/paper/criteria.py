"""How a figure becomes the verdict on a claim."""

import math

from voltfed.paper.experiment import UNCONTROLLED, Claim, Runs

_MOST_AVV_LEFT = 0.1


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
