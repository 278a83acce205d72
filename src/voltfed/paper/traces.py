"""A stored run reduced to what plots show, one part at a time."""

import numpy as np
import pandas as pd

from voltfed.arrays import Floats
from voltfed.report.plots.envelope import envelope
from voltfed.results import layout
from voltfed.results.reader import RunFolder


def _across_buses(part: pd.DataFrame, values: Floats, at_avv_bus: Floats, unit: str) -> pd.DataFrame:
    columns = {"lowest": values.min(axis=1), "highest": values.max(axis=1), "avv_bus": at_avv_bus}
    return pd.DataFrame({f"{name}_{unit}": column for name, column in columns.items()}, index=part.index)


def _furthest(values: Floats, middle: float) -> Floats:
    """Of each row's phases."""
    return np.take_along_axis(values, np.abs(values - middle).argmax(axis=1, keepdims=True), 1)[:, 0]


def read_voltages(run: RunFolder) -> pd.DataFrame:
    """`lowest_pu`, `highest_pu` and `avv_bus_pu` over time. The last is the phase nearest a limit."""
    middle_pu = (run.run["v_min_pu"] + run.run["v_max_pu"]) / 2
    at_avv_bus = (run.nodes()["bus"] == run.summary["avv_bus"]).to_numpy()

    def reduced(part: pd.DataFrame) -> pd.DataFrame:
        values_pu = part.to_numpy()
        return _across_buses(part, values_pu, _furthest(values_pu[:, at_avv_bus], middle_pu), "pu")

    return envelope(map(reduced, run.parts(layout.VOLTAGES)), run.summary["steps"])


def read_reactive(run: RunFolder) -> pd.DataFrame:
    """`lowest_kvar`, `highest_kvar` and `avv_bus_kvar` over time. The extremes are those of the DERs."""
    buses, rating_kva = run.nodes()["bus"], run.buses()["rating_kva"]

    def reduced(part: pd.DataFrame) -> pd.DataFrame:
        own, values_kvar = buses[part.columns], part.to_numpy()
        has_der = rating_kva[own].to_numpy() > 0
        shown = values_kvar[:, has_der] if has_der.any() else np.zeros((len(part), 1))
        at_avv_bus = values_kvar[:, (own == run.summary["avv_bus"]).to_numpy()].sum(axis=1)
        return _across_buses(part, shown, at_avv_bus, "kvar")

    return envelope(map(reduced, run.parts(layout.REACTIVE)), run.summary["steps"])
