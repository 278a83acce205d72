"""Chooses the settings of the `compare` sweep, by one rule for every controller that has any to choose.

Each gets twelve candidates, on a day and a seed that the sweep does not use, over `lte` links. It keeps the
one with the least `avv_worst_pu` among those within 10% of the reactive energy of untuned `centralized`.
"""

import warnings
from itertools import product

import voltfed

TUNING_DAY = {
    "time.start": "2016-05-13T11:30:00",
    "time.duration": "30min",
    "seed": 100,
    "network.preset": "lte",
}
ENERGY_ALLOWANCE = 1.1
MARGINS = [{"controller.margin_pu": step / 5000} for step in range(12)]
CURVES = [
    {"controller.curve": [[onset_pu, 0.0], [full_pu, -1.0]], "controller.lag": "6s"}
    for onset_pu, full_pu in product((1.01, 1.015, 1.02, 1.03), (1.04, 1.045, 1.05))
]
CANDIDATES = dict.fromkeys(("adaptive", "async", "nested", "centralized"), MARGINS) | {"droop": CURVES}


def _figures(overrides):
    with warnings.catch_warnings(action="ignore"):
        summary = voltfed.run("paper", TUNING_DAY | overrides).summary
    return summary["avv_worst_pu"], summary["reactive_kvarh"]


def tune_every_controller():
    _, untuned_kvarh = _figures({"controller.kind": "centralized"})
    print(f"  untuned centralized uses {untuned_kvarh:.1f} kvarh")
    for kind, candidates in CANDIDATES.items():
        tried = [(*_figures({"controller.kind": kind} | one), one) for one in candidates]
        allowed = [row for row in tried if row[1] <= ENERGY_ALLOWANCE * untuned_kvarh]
        # One that cannot keep to the allowance keeps its thriftiest candidate.
        avv_pu, kvarh, chosen = (
            min(allowed, key=lambda row: row[0]) if allowed else min(tried, key=lambda row: row[1])
        )
        print(f"  {kind}: {chosen}, with {avv_pu:.2e} pu and {kvarh:.1f} kvarh", flush=True)
