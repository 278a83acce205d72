"""Experiments 8 and 9: the cost q'Cq against the weighted cost q'Xq, for reactive and for active power."""

import math
from collections.abc import Mapping

from voltfed.paper import published
from voltfed.paper.criteria import at_least, at_most, holds_limit, ratio
from voltfed.paper.experiment import UNCONTROLLED, Analysis, Experiment, Runs, Variants
from voltfed.paper.measures import bus_voltage_pu
from voltfed.paper.plots import bus_voltage_plot
from voltfed.paper.setup import Setup
from voltfed.report.pages.page import PageTable, number

Figures = Mapping[str, Mapping[str, float]]
"""By objective, then by name."""

_LABELS = {"cost": "Unweighted", "weighted": "Weighted", "rescaled": "Weighted, rescaled"}
_SCALES = (
    "The weighted cost runs at two scales, which share one optimum. As the paper writes it, with X in place "
    "of C, it pulls on the setpoints only weakly. That run is the one judged. Rescaled by voltfed's default "
    "x_weight, it pulls far harder. Where the two differ, the cause is the scale and not the objective."
)


def _variants(power: str) -> Variants:
    weighted = {"controller.power": power, "controller.objective": "weighted"}
    return {
        "cost": {"controller.power": power, "controller.x_weight": None},
        "weighted": weighted | {"controller.x_weight": 1.0},
        "rescaled": weighted | {"controller.x_weight": None},
    }


def _table(ours: Figures, theirs: Figures, lines: Mapping[str, tuple[str, str]]) -> PageTable:
    columns = []
    for objective, title in _LABELS.items():
        columns.append((title, ours[objective]))
        if objective in theirs:
            columns.append(("Paper", theirs[objective]))
    rows = [
        [label, *(number(figures.get(key), spec) for _, figures in columns)]
        for key, (label, spec) in lines.items()
    ]
    return PageTable(published.COLUMN_NOTE, ["", *(title for title, _ in columns)], rows)


def _weighted_over_cost(figures: Figures, key: str) -> float:
    return ratio(figures["weighted"][key], figures["cost"][key])


def _analyse_reactive(setup: Setup, runs: Runs) -> Analysis:
    limit_pu, theirs = setup.case.scenario.grid.v_max, published.OBJECTIVES
    binding = bus_voltage_pu(runs[UNCONTROLLED]) > limit_pu
    ours = {}
    for objective in _LABELS:
        off_pu = (bus_voltage_pu(runs[objective]) - limit_pu).abs()
        deviations = {"deviation_pu": off_pu[binding].mean(), "deviation_always_pu": off_pu.mean()}
        ours[objective] = runs[objective].summary | deviations

    comparisons = (
        (at_most, "The weighted cost has a lower AVV.", "AVV", "avv_pu", 1.0),
        (at_least, "It strays much further from the limit.", "mean distance from it", "deviation_pu", 1.5),
        (at_least, "It uses more reactive energy.", "reactive energy", "reactive_kvarh", 1.05),
        (at_least, "It has higher losses.", "losses", "losses_kwh", 1.01),
    )
    claims = [
        holds_limit("The weighted cost keeps the limit too.", "Its AVV", ours["weighted"]["avv_pu"], runs)
    ]
    for judge, statement, name, key, bound in comparisons:
        quantity = f"The ratio of {name}, weighted to unweighted,"
        in_paper = f"{_weighted_over_cost(theirs, key):.3g}"
        claims.append(judge(statement, quantity, _weighted_over_cost(ours, key), bound, in_paper))
    lines = {
        "avv_pu": ("AVV (pu)", ".1e"),
        "deviation_pu": (f"Mean distance from {limit_pu:g} pu while the limit binds (pu)", ".1e"),
        "deviation_always_pu": ("The same over all steps (pu)", ".1e"),
        "reactive_kvarh": ("Reactive energy (kvarh)", ",.1f"),
        "losses_kwh": ("Losses (kWh)", ",.1f"),
    }
    shown = {label: runs[objective] for objective, label in _LABELS.items()}
    method = (
        f"{_SCALES} The paper takes the limit to bind throughout. Here it counts as binding at the steps "
        "where the uncontrolled voltage exceeds it."
    )
    chart = bus_voltage_plot("08-objectives", "under each cost", setup, shown)
    return Analysis(method, [_table(ours, theirs, lines), chart], claims)


def _energies(available_kwh: float, generated_kwh: float) -> dict[str, float]:
    share = ratio(available_kwh - generated_kwh, available_kwh)
    return {"available_kwh": available_kwh, "generated_kwh": generated_kwh, "curtailed_share": share}


def _analyse_active(setup: Setup, runs: Runs) -> Analysis:
    summaries = {objective: runs[objective].summary for objective in _LABELS}
    ours = {
        objective: run | _energies(run["available_kwh"], run["available_kwh"] - run["curtailed_kwh"])
        for objective, run in summaries.items()
    }
    theirs = {key: _energies(published.AVAILABLE_KWH, kwh) for key, kwh in published.GENERATED_KWH.items()}
    # Curtailment cannot raise a voltage, and the paper does not say that it can.
    overvoltage = runs[UNCONTROLLED].summary["v_max_pu"] > setup.case.scenario.grid.v_max
    claims = [
        holds_limit(
            "Curtailment keeps the limit under both costs.",
            "The worse AVV",
            max(ours["cost"]["avv_pu"], ours["weighted"]["avv_pu"]) if overvoltage else math.nan,
            runs,
        ),
        at_least(
            "The weighted cost curtails far more.",
            "The ratio of curtailed energy, weighted to unweighted,",
            _weighted_over_cost(ours, "curtailed_share"),
            1.5,
            f"{_weighted_over_cost(theirs, 'curtailed_share'):.3g}",
        ),
    ]
    lines = {
        "available_kwh": ("Available (kWh)", ",.1f"),
        "generated_kwh": ("Generated (kWh)", ",.1f"),
        "curtailed_share": ("Curtailed", ".1%"),
        "avv_pu": ("AVV (pu)", ".1e"),
        "reactive_kvarh": ("Reactive energy (kvarh)", ",.1f"),
        "losses_kwh": ("Losses (kWh)", ",.1f"),
    }
    shown = {label: runs[objective] for objective, label in _LABELS.items()}
    chart = bus_voltage_plot("09-curtailment", "under active-power control", setup, shown)
    method = f"The nested controller curtails, with R in place of X, and uses no reactive power. {_SCALES}"
    return Analysis(method, [_table(ours, theirs, lines), chart], claims)


REACTIVE = Experiment("The weighted objective", _analyse_reactive, lambda _: _variants("reactive"))
ACTIVE = Experiment("Active-power control", _analyse_active, lambda _: _variants("active"))
