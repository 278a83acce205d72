"""The report of one run."""

from pathlib import Path

from voltfed.report.drawing import house_style
from voltfed.report.page import Chart, Table, write_page
from voltfed.report.run_plots import feeder_chart, setpoint_chart, voltage_chart
from voltfed.report.traces import read_voltages
from voltfed.report.traffic_view import link_table, timing_table, traffic_chart
from voltfed.results import layout
from voltfed.results.headlines import headlines_of
from voltfed.results.reader import RunFolder


@house_style()
def write_report(folder: Path) -> Path:
    """Write `report.html` into a results folder, complete or not, and return its path."""
    run = RunFolder(folder)
    return write_page(
        folder / layout.REPORT,
        "run.html",
        run=run.run,
        summary=run.summary,
        headlines=[(line.label, line.text(run.summary)) for line in headlines_of(run.summary)],
        charts=_charts(run),
        traffic=_traffic(run),
        scenario=(folder / layout.SCENARIO).read_text(encoding="utf-8"),
    )


def _charts(run: RunFolder) -> list[Chart]:
    if not run.summary["steps"]:
        return []
    voltages = read_voltages(run)
    return [voltage_chart(run, voltages), setpoint_chart(run), feeder_chart(run, voltages)]


def _traffic(run: RunFolder) -> list[Chart | Table]:
    if not run.summary["complete"]:
        return []
    links, timing = run.links(), timing_table(run.summary)
    return [timing] if links.empty else [timing, traffic_chart(links), link_table(links)]
