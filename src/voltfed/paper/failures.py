"""Experiment 6: agents that fail, and are bypassed."""

from itertools import product

from voltfed.paper.criteria import at_least, holds_limit, ratio
from voltfed.paper.experiment import UNCONTROLLED, Analysis, Experiment, Runs, Variants
from voltfed.paper.measures import summary_table
from voltfed.paper.plots import bus_voltage_plot, metrics_plot
from voltfed.paper.setup import Setup

_JUDGED_SHARE = 0.2
_INTACT = (0, 0)


def _count(setup: Setup, share: float) -> int:
    return max(round(share * (len(setup.case.grid.tree) - 1)), 1)


def _draws(setup: Setup) -> list[tuple[int, int]]:
    """Pairs of a number of failed agents and the seed that picks them."""
    shares = setup.size((0.05, 0.1, _JUDGED_SHARE, 0.3, 0.4), (_JUDGED_SHARE,))
    counts = sorted({1, *(_count(setup, share) for share in shares)})
    return list(product(counts, range(setup.size(8, 2))))


def _variants(setup: Setup) -> Variants:
    for_good = {"failures.bypass": "instant", "failures.start": 0, "failures.duration": None}
    return {
        _INTACT: {"failures.count": 0},
        **{
            (count, seed): for_good | {"failures.count": count, "network.seed": seed}
            for count, seed in _draws(setup)
        },
        "AVV bus": for_good | {"failures.count": 0, "failures.nodes": [{"bus": setup.avv_bus_name}]},
        "coordinator": {"controller.kind": "centralized", "failures.nodes": [{"bus": "coordinator"}]},
    }


def _analyse(setup: Setup, runs: Runs) -> Analysis:
    table = summary_table(runs, [_INTACT, *_draws(setup)], "failed_agents", "network_seed")
    mean_pu, judged = table.groupby("failed_agents")["avv_pu"].mean(), _count(setup, _JUDGED_SHARE)
    singles = [runs[key] for key in _draws(setup) if key[0] == 1]
    worst = max(singles, key=lambda run: run.summary["avv_pu"])
    claims = [
        holds_limit(
            "The limit is kept when a random node fails.",
            f"The worst AVV of {len(singles)} draws",
            worst.summary["avv_pu"],
            runs,
        ),
        at_least(
            "AVV grows with the number of failed nodes.",
            f"The mean AVV with {mean_pu.index[-1]} failed, over that with none,",
            ratio(mean_pu.iloc[-1], mean_pu.iloc[0]),
            1.1,
        ),
        holds_limit(
            "AVV stays moderate under many failures.",
            f"The mean AVV with a fifth of the agents ({judged}) failed",
            mean_pu[judged],
            runs,
        ),
        at_least(
            "The centralised controller stops regulating if its coordinator fails.",
            "Its AVV then, as a share of AVV without control,",
            ratio(runs["coordinator"].summary["avv_pu"], runs[UNCONTROLLED].summary["avv_pu"]),
            0.9,
        ),
    ]
    shown = {
        "No failure": runs[_INTACT],
        f"One random agent, worst of {len(singles)}": worst,
        "The AVV bus's own agent": runs["AVV bus"],
    }
    caption = (
        f"AVV and its cost against failures. Markers are means of {len(singles)} draws, and bars their range."
    )
    plots = [
        bus_voltage_plot("06-failure-voltages", "with one failed agent", setup, shown),
        metrics_plot("06-failures", caption, {"": table}, "failed_agents", "Failed agents"),
    ]
    method = (
        "Agents fail at the start, for good, and a neighbour stands in for each at once. Nobody then "
        "measures a failed agent's voltage. Draws are of all agents, also those on feeders with no violation."
    )
    return Analysis(method, plots, claims)


EXPERIMENT = Experiment("Node failures", _analyse, _variants)
