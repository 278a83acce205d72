"""Experiment 3: convergence while loads and sun stand still."""

import math

import numpy as np
import pandas as pd

from voltfed.arrays import Floats
from voltfed.engine.case import Case
from voltfed.grid.state import State
from voltfed.paper import published
from voltfed.paper.criteria import at_most, ratio
from voltfed.paper.experiment import UNCONTROLLED, Analysis, Claim, Experiment, Runs, Variants
from voltfed.paper.least_losses import least_losses
from voltfed.paper.plots import near_limits, numbered_series, shared_axis
from voltfed.paper.setup import IDEAL_NETWORK, MOST_DENSE_BUSES, Setup
from voltfed.report.plots.description import MARKERS, Axis, Panel, Plot, Trace, segments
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


def _analyse(setup: Setup, runs: Runs) -> Analysis:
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
        _voltage_plot(setup, voltages_pu),
        _setpoint_plot(setup, q_kvar),
        _loss_plot(losses_kw, q_kvar),
    ]
    return Analysis(method + how, charts, _claims(setup, voltages_pu["nested"], q_kvar, losses_kw))


def _best_dispatch(setup: Setup) -> tuple[State | None, str]:
    if len(setup.ders) > MOST_DENSE_BUSES or len(setup.case.grid.tree) > 2 * MOST_DENSE_BUSES:
        return None, "The least losses are left out: the grid is too large for its dense derivatives."
    best = least_losses(Case(setup.scenario(_variants(setup)[UNCONTROLLED])))
    if best is None:
        return None, "The least losses are left out: SciPy found no dispatch that keeps the voltage limits."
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


def _voltage_plot(setup: Setup, voltages_pu: dict[str, Floats]) -> Plot:
    """Four buses, evenly spaced on the way from the AVV bus to the slack."""
    grid, path = setup.case.grid, [setup.case.avv_bus]
    while grid.tree.depth[path[-1]] > 1:
        path.append(int(grid.tree.parent[path[-1]]))
    buses = path[:: math.ceil(len(path) / 4)]
    data = pd.DataFrame({"iteration": range(len(voltages_pu["nested"]))})
    shown_pu = np.array([voltages_pu[kind][: _ITERATIONS_SHOWN + 1, buses].T for kind in _KINDS])
    limits, panels = near_limits(setup, shown_pu), []
    voltage = shared_axis("Voltage (pu)", shown_pu, limits)
    for letter, kind, traces_pu in zip("ab", _KINDS, shown_pu, strict=True):
        series = []
        for number, (bus, trace_pu) in enumerate(zip(buses, traces_pu, strict=True)):
            series.append(numbered_series(number, grid.bus_names[bus], range(len(trace_pu)), trace_pu))
            data[f"{kind}, {grid.bus_names[bus]}: voltage_pu"] = voltages_pu[kind][:, bus]
        title = f"({letter}) {kind}"
        panels.append(Panel(Axis("Outer iteration"), voltage, series, limits, height=340, title=title))
    caption = f"Voltages between the AVV bus and the slack, over the first {_ITERATIONS_SHOWN} iterations."
    return Plot("03-static-voltages", caption, panels, 2, data)


def _setpoint_plot(setup: Setup, q_kvar: dict[str, Floats]) -> Plot:
    series = [
        numbered_series(n, label, setup.ders, q[setup.ders], dashes=None, marker=f"{MARKERS[n]}-open")
        for n, (label, q) in enumerate(q_kvar.items())
    ]
    panel = Panel(Axis("Bus, numbered depth first"), Axis("Reactive power (kvar)"), series, height=310)
    data = pd.DataFrame(
        {"bus": setup.case.grid.bus_names} | {f"{label}: q_kvar": q for label, q in q_kvar.items()}
    )
    caption = "Each DER's setpoint at the last iteration."
    return Plot("03-static-setpoints", caption, [panel], data=data.iloc[setup.ders])


def _loss_plot(losses_kw: dict[str, float], q_kvar: dict[str, Floats]) -> Plot:
    reactive_kvar = {label: float(np.abs(q).sum()) for label, q in q_kvar.items()} | {UNCONTROLLED: 0.0}
    data = pd.DataFrame({"losses_kw": losses_kw, "reactive_kvar": reactive_kvar}).loc[list(reactive_kvar)]
    rows, panels = np.arange(len(data)), []
    for column, label in {"losses_kw": "Losses (kW)", "reactive_kvar": "Sum of |q| (kvar)"}.items():
        names = Axis(scale="names", names=[f"{name}: {value:.4g}" for name, value in data[column].items()])
        bars = Trace("", segments(np.zeros(len(data)), data[column]), segments(rows, rows), width=20)
        panels.append(Panel(Axis(label, from_zero=True), names, [bars], height=160))
    caption = (
        "Losses and reactive power at the last iteration. The uncontrolled case does not keep the limits."
    )
    return Plot("03-static-losses", caption, panels, 2, data.reset_index(names="dispatch"))


EXPERIMENT = Experiment("The static case", _analyse, _variants)
