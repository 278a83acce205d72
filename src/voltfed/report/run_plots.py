"""The plots of one run."""

import pandas as pd
from matplotlib.axes import Axes

from voltfed.report import drawing
from voltfed.report.drawing import BLACK, BLUE, GREEN, ORANGE, PALE, SKY, VERMILION, literal
from voltfed.report.feeder_plot import draw_feeder
from voltfed.report.page import Chart
from voltfed.report.traces import Voltages, read_reactive, read_totals
from voltfed.results.reader import RunFolder


def draw_band(axes: Axes, trace: pd.DataFrame, unit: str, avv_bus: str, members: str) -> None:
    """Shade the range over all buses or DERs, and draw the AVV bus within it."""
    lowest, highest = trace[f"lowest_{unit}"], trace[f"highest_{unit}"]
    label = f"Range of all {members}"
    axes.fill_between(trace.index, lowest, highest, facecolor=PALE, edgecolor=SKY, lw=0.5, label=label)
    _draw_line(axes, trace[f"avv_bus_{unit}"], BLUE, literal(avv_bus))


def _draw_line(axes: Axes, series: "pd.Series[float]", colour: str, label: str, dashes: str = "-") -> None:
    marker = "o" if len(series) == 1 else None
    axes.plot(series.index, series, color=colour, linestyle=dashes, linewidth=0.9, marker=marker, label=label)


def voltage_chart(run: RunFolder, voltages: Voltages) -> Chart:
    figure, (top, bottom) = drawing.panels(2, 1, 4.4, sharex=True, height_ratios=(2, 1))
    draw_band(top, voltages.trace, "pu", run.summary["avv_bus"], "buses")
    drawing.draw_limits(top, run.run["v_min_pu"], run.run["v_max_pu"])
    top.set_ylabel("Voltage (pu)")
    avv_pu = read_totals(run, "avv_pu")["avv_pu"]
    _draw_line(bottom, avv_pu, BLUE, "")
    drawing.log_scale_with_zero(bottom, avv_pu)
    bottom.set_ylabel("Running AVV (pu)")
    drawing.clock_axis(bottom, avv_pu.index)
    drawing.legend_above(figure)
    caption = "Voltages against their limits, and the average voltage violation (AVV) at the AVV bus so far."
    return Chart("voltages", caption, figure, voltages.trace.join(avv_pu, how="outer").reset_index())


def setpoint_chart(run: RunFolder) -> Chart:
    curtails = run.summary["curtailed_kwh"] > 0
    figure, (each, total, *active) = drawing.panels(2 + curtails, 1, 3.8 + 1.5 * curtails, sharex=True)
    reactive, totals = read_reactive(run), read_totals(run, "reactive_kvar", "available_kw", "curtailed_kw")
    draw_band(each, reactive, "kvar", run.summary["avv_bus"], "DERs")
    each.set_ylabel("Reactive power (kvar)")
    _draw_line(total, totals["reactive_kvar"], GREEN, "Sum of |q| over all DERs")
    total.set_ylabel("Sum of |q| (kvar)")
    total.set_ylim(bottom=0)
    for axes in active:
        _draw_line(axes, totals["available_kw"], ORANGE, "Available", "--")
        _draw_line(axes, totals["curtailed_kw"], VERMILION, "Curtailed")
        axes.set_ylabel("Active power (kW)")
    drawing.clock_axis(figure.axes[-1], totals.index)
    drawing.legend_above(figure, columns=3)
    caption = "Setpoints as the inverters applied them. Negative reactive power is absorbed."
    return Chart("setpoints", caption, figure, reactive.join(totals, how="outer").reset_index())


def feeder_chart(run: RunFolder, voltages: Voltages) -> Chart:
    buses = run.buses()
    figure, (worst, mean) = drawing.panels(1, 2, 3.4)
    scale = {
        "vmin": min(voltages.worst_pu.min(), voltages.mean_pu.min()) - 1e-3,
        "vmax": max(voltages.worst_pu.max(), voltages.mean_pu.max()) + 1e-3,
    }
    dots = draw_feeder(worst, buses, run.summary["avv_bus"], voltages.worst_pu, **scale)
    draw_feeder(mean, buses, run.summary["avv_bus"], voltages.mean_pu, **scale)
    worst.set_title(f"Worst step: {voltages.worst_time:%Y-%m-%d %H:%M:%S}")
    mean.set_title("Mean over the run")
    bar = figure.colorbar(dots, ax=[worst, mean], label="Voltage (pu)")
    for key in ("v_min_pu", "v_max_pu"):
        if scale["vmin"] < run.run[key] < scale["vmax"]:
            bar.ax.axhline(run.run[key], color=BLACK, linestyle="--", linewidth=0.8, label="Limit")
    drawing.legend_above(figure)
    caption = (
        "The grid by voltage. At the worst step a voltage is furthest beyond a limit, or closest to one."
    )
    data = pd.DataFrame({"bus": buses.index, "worst_pu": voltages.worst_pu, "mean_pu": voltages.mean_pu})
    return Chart("feeder", caption, figure, data)
