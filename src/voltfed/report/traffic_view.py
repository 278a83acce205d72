"""The part of a run's report that tells what the network carried."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator

from voltfed.report import drawing
from voltfed.report.page import Chart, Table, number

_MS_PER_S = 1000
_MOST_LINKS_LISTED = 10
_TIMES = {
    "latency": "Latency of a message",
    "data_age": "Age of the data that a setpoint acted on",
    "iteration": "Time per iteration, from measurement to setpoint",
}


def _ms(seconds: float | None) -> str:
    return number(None if seconds is None else seconds * _MS_PER_S, ",.3f")


def timing_table(summary: Mapping[str, Any]) -> Table:
    rows = [
        (label, _ms(summary.get(f"{key}_mean_s")), _ms(summary.get(f"{key}_max_s")))
        for key, label in _TIMES.items()
    ]
    return Table("Over all links and agents.", ("", "Mean (ms)", "Longest (ms)"), rows)


def link_table(links: pd.DataFrame) -> Table:
    busiest = links.nlargest(_MOST_LINKS_LISTED, "messages_sent").to_dict("records")
    counts = ("messages_sent", "messages_lost", "bytes_sent")
    rows = [
        [link["sender"], link["receiver"], *(f"{link[key]:,}" for key in counts), _ms(link["latency_mean_s"])]
        for link in busiest
    ]
    caption = (
        f"The {len(rows)} busiest of {len(links):,} links, which carried {links['bytes_sent'].sum():,} bytes "
        "in all. Each direction counts as a link. All are in links.parquet."
    )
    header = ("From", "To", "Messages", "Lost", "Bytes", "Mean latency (ms)")
    return Table(caption, header, rows, text_columns=2)


def traffic_chart(links: pd.DataFrame) -> Chart:
    figure, (messages, volume, latency) = drawing.panels(1, 3, 2.4)
    by_count = links.sort_values(["messages_sent", "messages_lost"], ascending=False)
    _draw_ranked(messages, "Messages", {"Sent": by_count["messages_sent"], "Lost": by_count["messages_lost"]})
    _draw_ranked(volume, "Bytes", {"Sent": links["bytes_sent"].sort_values(ascending=False)})
    latencies_ms = links[["latency_mean_s", "latency_max_s"]].astype(float) * _MS_PER_S
    mean_ms, longest_ms = latencies_ms.sort_values("latency_mean_s", ascending=False).to_numpy().T
    _draw_ranked(latency, "Latency (ms)", {"Mean": mean_ms, "Longest": longest_ms})
    for axes in (messages, volume):
        axes.yaxis.set_major_formatter(EngFormatter())
    return Chart("traffic", "Traffic per link. Each panel ranks the links by its solid line.", figure, links)


def _draw_ranked(axes: Axes, unit: str, lines: Mapping[str, Any]) -> None:
    for position, (label, values) in enumerate(lines.items()):
        edges = np.arange(len(values) + 1) + 0.5
        heights = np.append(values, np.asarray(values)[-1])
        axes.plot(edges, heights, drawstyle="steps-post", label=label, **drawing.line_style(position))
    top = max(axes.dataLim.y1, 0) or 1
    axes.set(xlabel="Link, ranked", ylabel=unit, ylim=(-0.03 * top, 1.08 * top))
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0, handlelength=1.8)
