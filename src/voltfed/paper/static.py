"""Experiment 3: convergence while loads and sun stand still."""

import math

import numpy as np
import pandas as pd

from voltfed.arrays import Floats
from voltfed.engine.case import Case
from voltfed.grid.state import State
from voltfed.paper import published
from voltfed.paper.experiment import (
    UNCONTROLLED,
    Claim,
    Experiment,
    Findings,
    Runs,
    Variants,
    at_most,
    ratio,
)
from voltfed.paper.least_losses import least_losses
from voltfed.paper.plots import draw_limits
from voltfed.paper.setup import IDEAL_NETWORK, MOST_DENSE_BUSES, Setup
from voltfed.report.pages.page import Chart
from voltfed.report.plots import drawing
from voltfed.report.plots.description import BLUE
from voltfed.results import layout
from voltfed.results.metrics import violation_pu

_KINDS = ("nested", "centralized")
_SETTLED_PU = 1e-4
_ITERATIONS_SHOWN = 100
_LEAST_LOSSES = "least losses"


def _variants(setup: Setup) -> Variants:
    frozen = {"time.static": True, "time.start": setup.moment, "agents.period": None, **IDEAL_NETWORK}
    controlled = frozen | {"time.duration": setup.duration(setup.size(500, 120))}
    uncontrolled = frozen | {"time.duration": setup.duration(1), "controller.kind": "none"}
    return {kind: controlled | {"controller.kind": kind} for kind in _KINDS} | {UNCONTROLLED: uncontrolled}


def _analyse(setup: Setup, runs: Runs) -> Findings:
    voltages_pu = {kind: runs[kind].table(layout.VOLTAGES).to_numpy() for kind in _KINDS}
    q_kvar = {kind: runs[kind].table(layout.REACTIVE).to_numpy()[-1] for kind in _KINDS}
    losses_kw = {kind: float(run.table(layout.TOTALS)["losses_kw"].iloc[-1]) for kind, run in runs.items()}
    method = (
        f"Loads and sun are held at {setup.moment:%Y-%m-%d %H:%M:%S} for "
        f"{len(voltages_pu['nested'])} iterations, over an ideal network. "
    )
    best, how = _best_dispatch(setup)
    if best is not None:
        q_kvar[_LEAST_LOSSES], losses_kw[_LEAST_LOSSES] = best.q_kvar, best.losses_kw
    charts = [
        _voltage_chart(setup, voltages_pu),
        _setpoint_chart(setup, q_kvar),
        _loss_chart(losses_kw, q_kvar),
    ]
    return Findings(method + how, charts, _claims(setup, voltages_pu["nested"], q_kvar, losses_kw))


def _best_dispatch(setup: Setup) -> tuple[State | None, str]:
    if len(setup.ders) > MOST_DENSE_BUSES or len(setup.case.grid.tree) > 2 * MOST_DENSE_BUSES:
        return (
            None,
            "The least losses are left out: the grid is too large for its dense derivatives.",
        )
    best = least_losses(Case(setup.scenario(_variants(setup)[UNCONTROLLED])))
    if best is None:
        return (
            None,
            "The least losses are left out: SciPy found no dispatch that keeps the voltage limits.",
        )
    return best, "The loss-minimising dispatch is SciPy's SLSQP on the AC power flow, within the same limits."


def _claims(
    setup: Setup, voltages_pu: Floats, q_kvar: dict[str, Floats], losses_kw: dict[str, float]
) -> list[Claim]:
    limits = setup.case.scenario.grid
    unsettled = np.flatnonzero(np.abs(voltages_pu - voltages_pu[-1]).max(axis=1) > _SETTLED_PU)
    difference_kvar = np.abs(q_kvar["nested"] - q_kvar["centralized"]).max()
    return [
        at_most(
            "The nested controller removes the violation.",
            "The largest violation at the last iteration, in pu,",
            float(violation_pu(voltages_pu[-1], limits.v_min, limits.v_max).max()),
            _SETTLED_PU,
        ),
        at_most(
            f"It converges in about {published.ITERATIONS_TO_CONVERGE} outer iterations.",
            f"The iteration from which every voltage stays within {_SETTLED_PU:g} pu of its last value",
            int(unsettled.max(initial=-1)) + 1,
            1.5 * published.ITERATIONS_TO_CONVERGE,
            f"about {published.ITERATIONS_TO_CONVERGE}",
        ),
        at_most(
            "It reaches the centralised controller's setpoints.",
            "The largest difference, as a share of the largest setpoint,",
            ratio(difference_kvar, np.abs(q_kvar["centralized"]).max()),
            0.01,
        ),
        at_most(
            "Under overvoltage, using the least reactive power also nearly minimises losses.",
            "The ratio of its losses to the least possible",
            ratio(losses_kw["nested"], losses_kw.get(_LEAST_LOSSES, math.nan))
            if voltages_pu[0].max() > limits.v_max
            else math.nan,
            1.02,
        ),
    ]


def _voltage_chart(setup: Setup, voltages_pu: dict[str, Floats]) -> Chart:
    """Four buses, evenly spaced on the way from the AVV bus to the slack."""
    grid, path = setup.case.grid, [setup.case.avv_bus]
    while grid.tree.depth[path[-1]] > 1:
        path.append(int(grid.tree.parent[path[-1]]))
    buses = path[:: math.ceil(len(path) / 4)]
    figure, panels = drawing.panels(1, 2, 3.0, sharey=True)
    data = pd.DataFrame({"iteration": range(len(voltages_pu["nested"]))})
    for axes, letter, kind in zip(panels, "ab", _KINDS, strict=True):
        for position, bus in enumerate(buses):
            name, trace_pu = grid.bus_names[bus], voltages_pu[kind][:, bus]
            axes.plot(
                trace_pu[: _ITERATIONS_SHOWN + 1], label=drawing.literal(name), **drawing.line_style(position)
            )
            data[f"{kind}, {name}: voltage_pu"] = trace_pu
        draw_limits(axes, setup)
        axes.set(title=f"({letter}) {kind}", xlabel="Outer iteration")
    panels[0].set_ylabel("Voltage (pu)")
    drawing.legend_above(figure, columns=5)
    caption = f"Voltages between the AVV bus and the slack, over the first {_ITERATIONS_SHOWN} iterations."
    return Chart("03-static-voltages", caption, figure, data)


def _setpoint_chart(setup: Setup, q_kvar: dict[str, Floats]) -> Chart:
    figure, (axes,) = drawing.panels(1, 1, 2.8)
    for position, ((label, values_kvar), marker) in enumerate(zip(q_kvar.items(), "ox^", strict=False)):
        style = drawing.line_style(position, linestyle="none", marker=marker, markerfacecolor="none")
        axes.plot(setup.ders, values_kvar[setup.ders], label=label, markeredgewidth=0.7, **style)
    axes.set(xlabel="Bus, numbered depth first", ylabel="Reactive power (kvar)")
    drawing.legend_above(figure)
    data = pd.DataFrame(
        {"bus": setup.case.grid.bus_names} | {f"{label}: q_kvar": q for label, q in q_kvar.items()}
    )
    return Chart(
        "03-static-setpoints", "Each DER's setpoint at the last iteration.", figure, data.iloc[setup.ders]
    )


def _loss_chart(losses_kw: dict[str, float], q_kvar: dict[str, Floats]) -> Chart:
    reactive_kvar = {label: float(np.abs(q).sum()) for label, q in q_kvar.items()} | {UNCONTROLLED: 0.0}
    data = pd.DataFrame({"losses_kw": losses_kw, "reactive_kvar": reactive_kvar}).loc[list(reactive_kvar)]
    figure, panels = drawing.panels(1, 2, 1.7, sharey=True)
    for axes, column, label in zip(panels, data, ("Losses (kW)", "Sum of |q| (kvar)"), strict=True):
        axes.bar_label(axes.barh(data.index, data[column], color=BLUE), fmt="%.4g", padding=3)
        axes.set(xlabel=label, xmargin=0.15)
        axes.grid(False, axis="y")
    panels[0].invert_yaxis()
    caption = (
        "Losses and reactive power at the last iteration. The uncontrolled case does not keep the limits."
    )
    return Chart("03-static-losses", caption, figure, data.reset_index(names="dispatch"))


EXPERIMENT = Experiment("The static case", _analyse, _variants)
