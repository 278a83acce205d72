"""Experiment 4: every approach while loads and sun vary."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from voltfed.arrays import Indices
from voltfed.paper import published
from voltfed.paper.criteria import at_least, at_most, holds_limit, ratio
from voltfed.paper.experiment import UNCONTROLLED, Analysis, Claim, Experiment, Runs, Variants
from voltfed.paper.measures import METRICS, setpoint_deviation_kvar, setpoint_travel_kvar
from voltfed.paper.plots import bus_voltage_plot, near_limits, shared_axis, time_axis
from voltfed.paper.setup import Setup
from voltfed.report.pages.page import PageTable, number
from voltfed.report.plots.description import SKY, VERMILION, Axis, Panel, Plot, Trace
from voltfed.report.plots.envelope import envelope
from voltfed.report.sweep_points import LABELS
from voltfed.results import layout
from voltfed.results.reader import RunFolder

_STANDARD_DROOP = "droop, IEEE 1547 B"
_RIVALS = {
    "two_metric": "the two-metric approach",
    "truncated": "the truncated X of Tang (2024)",
    "qu": "Qu and Li (2020)",
    "droop": "droop control",
}


def _variants(setup: Setup) -> Variants:
    standard = {"controller.kind": "droop", "controller.curve": "ieee1547_b"}
    return {kind: {"controller.kind": kind} for kind in published.DYNAMIC} | {_STANDARD_DROOP: standard}


def _analyse(setup: Setup, runs: Runs) -> Analysis:
    runs = {name: runs[name] for name in _variants(setup)}
    figures = _figures(setup, runs)
    buses = np.arange(len(setup.case.grid.tree))
    voltages = {name: _spread(run, layout.VOLTAGES, buses, "pu") for name, run in runs.items()}
    reactive = {name: _spread(run, layout.REACTIVE, setup.ders, "kvar") for name, run in runs.items()}
    compared = {kind: runs[kind] for kind in ("nested", "centralized", *_RIVALS, UNCONTROLLED)}
    exhibits: list[Plot | PageTable] = [
        _table(figures),
        _comparison_plot(figures),
        _band_plot(setup, voltages, "voltages", "Voltage", "pu", "buses"),
        bus_voltage_plot("04-dynamic-avv-bus", "under each approach", setup, compared),
        _band_plot(setup, reactive, "reactive", "Reactive power", "kvar", "DERs"),
    ]
    method = (
        "The paper gives neither its droop curve nor its baselines' step sizes, so each baseline runs with "
        "voltfed's defaults unless the scenario tunes it. A second droop curve shows how much that choice "
        "matters. It is not judged."
    )
    return Analysis(method, exhibits, _claims(figures, runs))


def _figures(setup: Setup, runs: Runs) -> pd.DataFrame:
    """A row per approach: ours, then the paper's."""
    central = runs["centralized"]
    ours = {
        name: {key: run.summary[key] for key in ("avv_pu", "losses_kwh", "reactive_kvarh")}
        | {
            "avv_ratio": ratio(run.summary["avv_pu"], central.summary["avv_pu"]),
            "deviation_kvar": setpoint_deviation_kvar(run, central, setup.ders),
        }
        for name, run in runs.items()
    }
    theirs = pd.DataFrame(published.DYNAMIC.values(), index=list(published.DYNAMIC))
    return pd.DataFrame(ours).T.join(theirs.add_prefix("paper_"))


def _claims(figures: pd.DataFrame, runs: Runs) -> list[Claim]:
    avv_pu, losses_kwh, deviation_kvar = (figures[key] for key in ("avv_pu", "losses_kwh", "deviation_kvar"))
    paper = published.DYNAMIC

    def paper_ratio(kind: str, reference: str) -> str:
        return f"{paper[kind].avv_pu / paper[reference].avv_pu:.2g}"

    return [
        *(
            holds_limit(
                f"The {name} controller keeps the limit.",
                "Its AVV",
                avv_pu[kind],
                runs,
                paper_ratio(kind, "none"),
            )
            for kind, name in (("centralized", "centralised"), ("nested", "nested"))
        ),
        at_most(
            "The nested controller's AVV is close to the centralised one's.",
            "Their ratio",
            figures["avv_ratio"]["nested"],
            1.5,
            paper_ratio("nested", "centralized"),
        ),
        at_most(
            "The two have the same losses.",
            "The difference, as a share of the centralised controller's,",
            abs(ratio(losses_kwh["nested"], losses_kwh["centralized"]) - 1),
            0.01,
            f"{paper['nested'].losses_kwh / paper['centralized'].losses_kwh - 1:.2g}",
        ),
        at_most(
            "The two have nearly the same setpoints.",
            "The mean difference, in kvar,",
            deviation_kvar["nested"],
            2 * published.SETPOINT_DEVIATION_KVAR,
            f"{published.SETPOINT_DEVIATION_KVAR:g}",
        ),
        *(
            at_least(
                f"The nested controller clearly beats {name}.",
                f"The AVV of {kind} over that of nested",
                ratio(avv_pu[kind], avv_pu["nested"]),
                2,
                paper_ratio(kind, "nested"),
            )
            for kind, name in _RIVALS.items()
        ),
        at_least(
            "The setpoints of Qu and Li (2020) oscillate.",
            "The distance that they travel, over that of centralized,",
            ratio(setpoint_travel_kvar(runs["qu"]), setpoint_travel_kvar(runs["centralized"])),
            2,
        ),
        at_least(
            "Droop control does not track the optimum.",
            "Its setpoints' mean distance from centralized, over that of nested,",
            ratio(deviation_kvar["droop"], deviation_kvar["nested"]),
            2,
        ),
        at_least(
            "Regulating with reactive power raises losses.",
            "The ratio of losses with nested to those without control",
            ratio(losses_kwh["nested"], losses_kwh[UNCONTROLLED]),
            1.01,
            f"{paper['nested'].losses_kwh / paper['none'].losses_kwh:.3g}",
        ),
    ]


def _table(figures: pd.DataFrame) -> PageTable:
    columns = {
        "avv_pu": ("AVV (pu)", ".2e"),
        "paper_avv_pu": ("Paper", ".1e"),
        "avv_ratio": ("AVV / centralized", ".3g"),
        "paper_avv_ratio": ("Paper", "g"),
        "losses_kwh": ("Losses (kWh)", ",.2f"),
        "paper_losses_kwh": ("Paper", ".1f"),
        "reactive_kvarh": ("Reactive energy (kvarh)", ",.1f"),
        "deviation_kvar": ("Mean |q − centralized| (kvar)", ".3f"),
    }
    rows = [
        [str(name), *(number(row[key], spec) for key, (_, spec) in columns.items())]
        for name, row in figures.iterrows()
    ]
    header = ["Approach", *(title for title, _ in columns.values())]
    return PageTable(published.COLUMN_NOTE, header, rows)


def _comparison_plot(figures: pd.DataFrame) -> Plot:
    places, approaches = np.arange(len(figures)), Axis(scale="names", names=list(figures.index))
    panels = []
    for key in METRICS[:3]:
        series = [Trace("This run", places, figures[key], dashes=None, marker="circle")]
        if (theirs := figures.get(f"paper_{key}")) is not None:
            series.append(
                Trace("Zhan et al. (2025)", places, theirs, VERMILION, None, "square-open", size=10)
            )
        panels.append(
            Panel(approaches, Axis(LABELS[key], "log" if key == "avv_pu" else "linear"), series, height=360)
        )
    caption = "AVV and its cost, beside the published values. The paper's table has no reactive energy."
    return Plot("04-dynamic-comparison", caption, panels, 3, figures.reset_index(names="approach"))


def _spread(run: RunFolder, series: str, buses: Indices, unit: str) -> pd.DataFrame:
    """The lowest and highest value among these buses and the AVV bus's own, thinned for a plot."""

    def reduced(part: pd.DataFrame) -> pd.DataFrame:
        among, own = part.iloc[:, buses], part[run.summary["avv_bus"]]
        columns = {"lowest": among.min(axis=1), "highest": among.max(axis=1), "avv_bus": own}
        return pd.DataFrame(columns).add_suffix(f"_{unit}")

    return envelope(map(reduced, run.parts(series)), run.summary["steps"])


def _band_plot(
    setup: Setup, traces: Mapping[str, pd.DataFrame], name: str, quantity: str, unit: str, members: str
) -> Plot:
    """For each approach, the range over all buses or DERs, and the AVV bus within it."""
    data = pd.concat(traces, names=["approach"])
    limits = near_limits(setup, data) if unit == "pu" else []
    values, panels = shared_axis(f"{quantity} ({unit})", data, limits), []
    for letter, (approach, trace) in zip("abcdefgh", traces.items(), strict=True):
        lowest, highest, own = (trace[f"{column}_{unit}"] for column in ("lowest", "highest", "avv_bus"))
        series = [
            Trace(f"Range of all {members}", trace.index, highest, SKY, floor=lowest, width=0.8),
            Trace(setup.avv_bus_name, trace.index, own),
        ]
        title = f"({letter}) {approach}"
        panels.append(Panel(time_axis(trace.index), values, series, limits, height=240, title=title))
    return Plot(f"04-dynamic-{name}", f"{quantity} under each approach.", panels, 2, data.reset_index())


EXPERIMENT = Experiment("The dynamic case", _analyse, _variants)
