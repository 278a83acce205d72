"""Who sent what to whom."""

from collections.abc import Hashable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from voltfed.report.plots import description as look
from voltfed.report.plots.description import Axis, Panel, Plot, Trace, segments
from voltfed.report.replay import Exchange
from voltfed.scenario.fields import US_PER_S

_MOST_DRAWN = 1500
_LATE_OVER_MEDIAN = 2
_LOOKS = {
    "In time": (look.BLUE, "solid", "circle"),
    "Late": (look.ORANGE, "solid", "diamond"),
    "Lost": (look.VERMILION, "dot", "x"),
}


def message_plot(exchange: Exchange, step_s: float) -> Plot:
    """The exchange must have a message."""
    table = pd.DataFrame(map(asdict, exchange.messages)).astype({"arrival_us": float, "value": float})
    table["sent_s"], table["arrival_s"] = table.pop("sent_us") / US_PER_S, table.pop("arrival_us") / US_PER_S
    latency_s = table["arrival_s"] - table["sent_s"]
    usual_s = float(latency_s.median()) if latency_s.notna().any() else step_s / 10
    late_s = min(_LATE_OVER_MEDIAN * usual_s, step_s)
    is_lost = table["fate"].str.startswith("lost")
    table["verdict"] = np.where(
        is_lost, "Lost", np.where(latency_s.round(6) > round(late_s, 6), "Late", "In time")
    )

    lane, series = {name: float(number) for number, name in enumerate(exchange.agents)}, []
    for verdict, (colour, dashes, marker) in _LOOKS.items():
        rows = table[(table.index < _MOST_DRAWN) & (table["verdict"] == verdict)]
        if len(rows):
            start_y, end_y = (rows[end].map(lane).to_numpy() for end in ("sender", "receiver"))
            # One that never arrives stops half way.
            end_x = rows["arrival_s"].fillna(rows["sent_s"] + usual_s / 2)
            end_y = np.where(rows["arrival_s"].isna(), (start_y + end_y) / 2, end_y)
            notes = [_note(row) for row in rows.to_dict("records")]
            x, y = segments(rows["sent_s"], end_x), segments(start_y, end_y)
            size = 5 if verdict == "In time" else 8
            per_point = [note for note in notes for _ in range(3)]
            series += [
                Trace(verdict, x, y, colour, dashes, width=1, notes=per_point, in_legend=False),
                Trace(verdict, end_x, end_y, colour, None, marker, size=size, notes=notes),
            ]
    counts = table["verdict"].value_counts()
    caption = (
        f"The {len(table):,} messages among the {len(lane)} agents nearest to the bus: "
        f"{counts.get('Late', 0):,} late and {counts.get('Lost', 0):,} lost. A stroke runs from the sender "
        f"to a marker at the receiver. Late is more than {1000 * late_s:.4g} ms: twice the median here, "
        "or a step if that is less."
    )
    if len(table) > _MOST_DRAWN:
        caption += f" Only the first {_MOST_DRAWN:,} are drawn: choose a shorter window."
    panel = Panel(
        Axis("Time from the start (s)"),
        Axis("", "names", exchange.agents),
        series,
        height=70 + 42 * len(lane),
    )
    return Plot("messages", caption, [panel], data=table)


def _note(row: Mapping[Hashable, Any]) -> str:
    content = row["kind"] if pd.isna(row["value"]) else f"{row['kind']} = {row['value']:.6g}"
    times = f"sent at {row['sent_s']:.6f} s"
    if not pd.isna(row["arrival_s"]):
        times += f", {1000 * (row['arrival_s'] - row['sent_s']):.4g} ms on its way"
    return "\n".join([f"{row['sender']} → {row['receiver']}", content, times, row["fate"]])
