"""Who pays for control."""

import pandas as pd

from voltfed.report.overview import Overview
from voltfed.report.pages.findings import fairness
from voltfed.report.plots.description import BLUE, Axis, Panel, Plot, Trace
from voltfed.report.plots.feeder import FeederMap
from voltfed.results import layout

_NOTHING_KWH = 1e-9


def curtailment(overview: Overview, uncontrolled: Overview) -> pd.DataFrame:
    """For each bus with a DER that had power, what it fed in without control and how much less with it."""
    available_kwh, fed_kwh = (
        one.scan(layout.ACTIVE).total * overview.step_s / 3600 for one in (uncontrolled, overview)
    )
    table = pd.DataFrame(
        {"available_kwh": available_kwh, "curtailed_kwh": (available_kwh - fed_kwh).clip(lower=0)}
    )
    table = table.groupby(overview.nodes["bus"], sort=False).sum()
    table = table[table["available_kwh"] > _NOTHING_KWH]
    return table.assign(share=table["curtailed_kwh"] / table["available_kwh"])


def curtailment_plot(table: pd.DataFrame, feeder: FeederMap) -> Plot:
    distance_ohm = feeder.distance_ohm[feeder.buses.index.get_indexer(table.index)]
    notes = [
        f"{bus}\n{lost_kwh:.4g} of {available_kwh:.4g} kWh, {share:.1%}"
        for bus, available_kwh, lost_kwh, share in table.itertuples()
    ]
    panels = [
        Panel(
            feeder.distance_axis,
            Axis(label, from_zero=True),
            [Trace("", distance_ohm, values, BLUE, None, "circle", notes=notes)],
            height=280,
        )
        for label, values in (
            ("Curtailed (kWh)", table["curtailed_kwh"]),
            ("Of its own energy (%)", 100 * table["share"]),
        )
    ]
    index = fairness(table["share"].to_numpy())
    caption = f"Curtailed energy, with a point for each DER. Jain's index of the shares is {index:.2f}."
    data = table.assign(distance_ohm=distance_ohm).rename_axis("bus").reset_index()
    return Plot("curtailment", caption, panels, columns=2, data=data)
