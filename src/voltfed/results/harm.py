"""The harm that control did: a cycle, and figures that are beyond a limit and worse than without it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from voltfed.results import layout
from voltfed.results.oscillation import Cycle

OSCILLATED = "Control oscillated."

# Smaller differences come of a regulator's or an inverter's resolution.
_CLEAR_PU = 0.002
_CLEAR_LOADING = 0.02
_CLEAR_AVV_PU = 1e-4
_CLEAR_AVV_SHARE = 0.02


def cycle_warning(cycle: Cycle, device: str, step_s: float) -> str:
    return (
        f"{OSCILLATED} Between {cycle.first_step * step_s:,g} and {cycle.last_step * step_s:,g} s it kept up "
        f"a cycle of about {cycle.period_steps * step_s:,.3g} s that sun, load and noise do not explain, "
        f"most of all at {device}. Averages such as the AVV can hide it."
    )


def worse_than_none(
    summary: Mapping[str, Any],
    uncontrolled: Mapping[str, Any],
    limits_pu: tuple[float, float],
    max_loading: float | None,
) -> list[str]:
    """A branch's rating is a limit whether or not the controller was given `max_loading`."""
    clear_avv_pu = max(_CLEAR_AVV_PU, _CLEAR_AVV_SHARE * uncontrolled["avv_worst_pu"])
    rules = {
        "avv_worst_pu": (1, 0.0, clear_avv_pu),
        "v_max_pu": (1, limits_pu[1], _CLEAR_PU),
        "v_min_pu": (-1, limits_pu[0], _CLEAR_PU),
        "loading_max": (1, min(max_loading or 1.0, 1.0), _CLEAR_LOADING),
    }
    return [
        key
        for key, (sign, limit, clear) in rules.items()
        if summary.get(key) is not None and uncontrolled.get(key) is not None
        if sign * (summary[key] - limit) > 0 and sign * (summary[key] - uncontrolled[key]) > clear
    ]


def voltage_warnings(summary: Mapping[str, Any]) -> list[str]:
    """For a caller who sees no verdict. Reactive power always adds current, so loading alone gives none."""
    keys = summary["worse_than_none"] or []
    return [f"Control was worse than no control in {', '.join(keys)}."] if set(keys) - {"loading_max"} else []


def store_worse_than_none(folder: Path, keys: list[str]) -> None:
    """A run that may still be writing stays as it is, and so does that of a release without this figure."""
    summary = layout.read_json(folder / layout.SUMMARY)
    if summary["complete"] and summary.get("worse_than_none", keys) != keys:
        layout.write_json(folder / layout.SUMMARY, summary | {"worse_than_none": keys})
