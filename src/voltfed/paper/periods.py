"""Experiment 7: slower updates."""

from itertools import pairwise

from voltfed.paper.criteria import at_least, holds_limit, ratio
from voltfed.paper.experiment import Analysis, Experiment, Runs, Variants
from voltfed.paper.measures import summary_table
from voltfed.paper.plots import metrics_plot
from voltfed.paper.setup import Setup
from voltfed.scenario.fields import US_PER_S


def _variants(setup: Setup) -> Variants:
    step_s = setup.case.step_us / US_PER_S
    return {
        (steps * step_s,): {"agents.period": setup.duration(steps) if steps > 1 else None}
        for steps in setup.size((1, 2, 3, 6, 9, 12), (1, 3, 12))
    }


def _analyse(setup: Setup, runs: Runs) -> Analysis:
    table = summary_table(runs, list(_variants(setup)), "period_s")
    claims = [
        at_least(
            "Faster updates regulate better.",
            "The least factor by which AVV grows from one period to the next",
            min(ratio(slower, faster) for faster, slower in pairwise(table["avv_pu"])),
            1,
        ),
        holds_limit(
            "Updates twelve times slower still do the job.",
            f"AVV with a period of {table['period_s'].iloc[-1]:g} s",
            table["avv_pu"].iloc[-1],
            runs,
        ),
    ]
    caption = "AVV and its cost against the time between outer iterations."
    plot = metrics_plot("07-periods", caption, {"": table}, "period_s", "Update period (s)")
    method = (
        "Agents iterate less often, with the same step sizes. AVV is still taken at every step of the grid."
    )
    return Analysis(method, [plot], claims)


EXPERIMENT = Experiment("The update period", _analyse, _variants)
