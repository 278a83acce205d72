"""The part of a run's report that tells what the network carried."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from voltfed.report.pages.page import PageTable, number
from voltfed.report.plots.description import BLUE, GREEN, ORANGE, VERMILION, Axis, Panel, Plot, Trace

_MOST_LINKS_DRAWN = 1000
_MS_PER_S = 1000
_MOST_LINKS_LISTED = 10
_TIMES = {
    "latency": "Latency of a message",
    "data_age": "Age of the data that a setpoint acted on",
    "iteration": "Time per iteration, from measurement to setpoint",
}


def _ms(seconds: float | None) -> str:
    return number(None if seconds is None else seconds * _MS_PER_S, ",.3f")


def timing_table(summary: Mapping[str, Any]) -> PageTable:
    rows = [
        (label, _ms(summary.get(f"{key}_mean_s")), _ms(summary.get(f"{key}_max_s")))
        for key, label in _TIMES.items()
    ]
    return PageTable("Over all links and agents.", ("", "Mean (ms)", "Longest (ms)"), rows)


def link_table(links: pd.DataFrame) -> PageTable:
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
    return PageTable(caption, header, rows, text_columns=2)


def traffic_plot(links: pd.DataFrame) -> Plot:
    def ranked(label: str, columns: Mapping[str, tuple[str, str]], factor: float = 1.0) -> Panel:
        """By the first of the columns."""
        rows = links.sort_values([column for column, _ in columns.values()], ascending=False)
        ranks = np.unique(np.linspace(0, len(rows) - 1, _MOST_LINKS_DRAWN).round().astype(int))
        rows, series = rows.iloc[ranks], []
        for (name, (column, colour)), dashes in zip(columns.items(), ("solid", "dot"), strict=False):
            values = factor * rows[column].astype(float)
            notes = [
                f"{sender} → {receiver}\n{name}: {value:,.10g}"
                for sender, receiver, value in zip(
                    rows["sender"], rows["receiver"], values.round(3), strict=True
                )
            ]
            series.append(Trace(name, ranks + 1, values, colour, dashes, notes=notes))
        return Panel(Axis("Link, ranked"), Axis(label, from_zero=True), series, height=230)

    panels = [
        ranked("Messages", {"Sent": ("messages_sent", BLUE), "Lost": ("messages_lost", VERMILION)}),
        ranked("Bytes", {"Sent": ("bytes_sent", BLUE)}),
        ranked(
            "Latency (ms)",
            {"Mean": ("latency_mean_s", GREEN), "Longest": ("latency_max_s", ORANGE)},
            _MS_PER_S,
        ),
    ]
    return Plot(
        "traffic", "Traffic per link. Each panel ranks the links by its solid line.", panels, 3, links
    )
