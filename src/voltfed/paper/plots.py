"""Plots that several experiments share."""

from collections.abc import Mapping
from datetime import timedelta

import pandas as pd
from matplotlib.axes import Axes

from voltfed.paper.measures import bus_voltage_pu
from voltfed.paper.setup import Setup
from voltfed.report.pages.page import Chart
from voltfed.report.plots import drawing
from voltfed.report.plots.description import BLUE, PALE, SKY
from voltfed.report.plots.envelope import envelope
from voltfed.results.reader import RunFolder

_CLOSE_UP_STEPS = 200


def draw_limits(axes: Axes, setup: Setup) -> None:
    drawing.draw_limits(axes, setup.case.scenario.grid.v_min, setup.case.scenario.grid.v_max)


def draw_band(axes: Axes, trace: pd.DataFrame, unit: str, avv_bus: str, members: str) -> None:
    """Shade the range over all buses or DERs, and draw the AVV bus within it."""
    lowest, highest = trace[f"lowest_{unit}"], trace[f"highest_{unit}"]
    label = f"Range of all {members}"
    axes.fill_between(trace.index, lowest, highest, facecolor=PALE, edgecolor=SKY, lw=0.5, label=label)
    axes.plot(trace.index, trace[f"avv_bus_{unit}"], color=BLUE, lw=0.9, label=drawing.literal(avv_bus))


def bus_voltage_chart(name: str, subject: str, setup: Setup, runs: Mapping[str, RunFolder]) -> Chart:
    """The AVV bus in several runs: all the time, and a stretch short enough to tell the lines apart."""
    voltages_pu = pd.DataFrame({label: bus_voltage_pu(run) for label, run in runs.items()})
    middle = setup.moment.replace(tzinfo=None)
    reach = timedelta(microseconds=_CLOSE_UP_STEPS * setup.case.step_us // 2)
    close_up = voltages_pu.loc[middle - reach : middle + reach]
    whole = envelope([voltages_pu], len(voltages_pu))

    figure, (top, bottom) = drawing.panels(2, 1, 4.6)
    for axes, shown, title in ((top, whole, "(a) The whole run"), (bottom, close_up, "(b) Close-up")):
        for position, label in enumerate(runs):
            # The first run is the reference, and stays on top.
            style = drawing.line_style(position, zorder=2.9 - position / 100)
            axes.plot(shown.index, shown[label], label=label, linewidth=0.6 if axes is top else 1.1, **style)
        draw_limits(axes, setup)
        drawing.clock_axis(axes, shown.index)
        axes.set(title=title, ylabel="Voltage (pu)")
    drawing.legend_above(figure)
    bus = setup.case.grid.bus_names[setup.case.avv_bus]
    data = voltages_pu.loc[whole.index.union(close_up.index)].add_suffix(": voltage_pu").reset_index()
    return Chart(name, f"The voltage at {bus} {subject}.", figure, data)
