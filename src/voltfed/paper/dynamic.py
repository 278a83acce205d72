"""Experiment 4: every approach while loads and sun vary."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from voltfed.paper import published
from voltfed.paper.experiment import (
    UNCONTROLLED,
    Claim,
    Experiment,
    Findings,
    Runs,
    Variants,
    at_least,
    at_most,
    holds_limit,
    ratio,
)
from voltfed.paper.measures import setpoint_deviation_kvar, setpoint_travel_kvar
from voltfed.paper.plots import bus_voltage_chart, draw_band, draw_limits
from voltfed.paper.setup import Setup
from voltfed.paper.traces import read_reactive, read_voltages
from voltfed.report.pages.page import Chart, Table, number
from voltfed.report.plots import drawing
from voltfed.report.plots.description import BLUE, VERMILION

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


def _analyse(setup: Setup, runs: Runs) -> Findings:
    runs = {name: runs[name] for name in _variants(setup)}
    figures = _figures(setup, runs)
    voltages = {name: read_voltages(run) for name, run in runs.items()}
    reactive = {name: read_reactive(run) for name, run in runs.items()}
    compared = {kind: runs[kind] for kind in ("nested", "centralized", *_RIVALS, UNCONTROLLED)}
    exhibits: list[Chart | Table] = [
        _table(figures),
        _comparison_chart(figures),
        _band_chart(setup, voltages, "voltages", "Voltage", "pu", "buses"),
        bus_voltage_chart("04-dynamic-avv-bus", "under each approach", setup, compared),
        _band_chart(setup, reactive, "reactive", "Reactive power", "kvar", "DERs"),
    ]
    method = (
        "The paper gives neither its droop curve nor its baselines' step sizes, so each baseline runs with "
        "voltfed's defaults unless the scenario tunes it. A second droop curve shows how much that choice "
        "matters. It is not judged."
    )
    return Findings(method, exhibits, _claims(figures, runs))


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


def _table(figures: pd.DataFrame) -> Table:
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
    return Table(published.COLUMN_NOTE, header, rows)


def _comparison_chart(figures: pd.DataFrame) -> Chart:
    figure, panels = drawing.panels(1, 3, 3.2)
    places = np.arange(len(figures))
    labels = {"avv_pu": "AVV (pu)", "reactive_kvarh": "Reactive energy (kvarh)", "losses_kwh": "Losses (kWh)"}
    for axes, (key, label) in zip(panels, labels.items(), strict=True):
        axes.plot(places, figures[key], "o", color=BLUE, label="This run")
        if f"paper_{key}" in figures:
            theirs = figures[f"paper_{key}"]
            axes.plot(places, theirs, "s", color=VERMILION, mfc="none", ms=6, label="Zhan et al. (2025)")
        axes.set_xticks(places, figures.index, rotation=50, ha="right", rotation_mode="anchor")
        axes.set_ylabel(label)
    drawing.log_scale_with_zero(panels[0], figures[["avv_pu", "paper_avv_pu"]])
    drawing.legend_above(figure)
    caption = "AVV and its cost, beside the published values. The paper's table has no reactive energy."
    return Chart("04-dynamic-comparison", caption, figure, figures.reset_index(names="approach"))


def _band_chart(
    setup: Setup, traces: Mapping[str, pd.DataFrame], name: str, quantity: str, unit: str, members: str
) -> Chart:
    figure, panels = drawing.panels(4, 2, 6.6, sharex=True, sharey=True)
    for axes, letter, (approach, trace) in zip(panels, "abcdefgh", traces.items(), strict=True):
        draw_band(axes, trace, unit, setup.case.grid.bus_names[setup.case.avv_bus], members)
        if unit == "pu":
            draw_limits(axes, setup)
        drawing.clock_axis(axes, trace.index)
        axes.set(title=f"({letter}) {approach}", xlabel="")
    figure.supxlabel("Time", fontsize="medium")
    figure.supylabel(f"{quantity} ({unit})", fontsize="medium")
    drawing.legend_above(figure)
    data = pd.concat(traces, names=["approach"]).reset_index()
    return Chart(f"04-dynamic-{name}", f"{quantity} under each approach.", figure, data)


EXPERIMENT = Experiment("The dynamic case", _analyse, _variants)
