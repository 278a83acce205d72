"""A stored run reduced to what plots show, one part at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from voltfed.arrays import Floats
from voltfed.report.envelope import envelope
from voltfed.results import layout
from voltfed.results.reader import RunFolder


def _across_buses(part: pd.DataFrame, values: Floats, at_avv_bus: Floats, unit: str) -> pd.DataFrame:
    columns = {"lowest": values.min(axis=1), "highest": values.max(axis=1), "avv_bus": at_avv_bus}
    return pd.DataFrame({f"{name}_{unit}": column for name, column in columns.items()}, index=part.index)


def _furthest(values: Floats, middle: float) -> Floats:
    """Of each row's phases."""
    return np.take_along_axis(values, np.abs(values - middle).argmax(axis=1, keepdims=True), 1)[:, 0]


@dataclass(frozen=True, eq=False)
class Voltages:
    trace: pd.DataFrame
    """`lowest_pu`, `highest_pu` and `avv_bus_pu` over time."""
    mean_pu: Floats
    """Each bus's mean over the run. Here and above, a bus stands for its phase that is nearest a limit."""
    worst_pu: Floats
    """Each bus at the step when a voltage was furthest beyond a limit, or else closest to one."""
    worst_time: pd.Timestamp


def read_voltages(run: RunFolder) -> Voltages:
    """The run must have a step."""
    middle_pu = (run.run["v_min_pu"] + run.run["v_max_pu"]) / 2
    buses = run.nodes()["bus"]
    at_avv_bus = (buses == run.summary["avv_bus"]).to_numpy()
    sums_pu = worst_pu = np.zeros(0)
    worst_offset_pu, worst_time = -1.0, pd.Timestamp(0)

    def reduced() -> Iterator[pd.DataFrame]:
        nonlocal sums_pu, worst_pu, worst_offset_pu, worst_time
        for part in run.parts(layout.VOLTAGES):
            values_pu = part.to_numpy()
            sums_pu = values_pu.sum(axis=0) + (sums_pu if sums_pu.size else 0.0)
            offsets_pu = np.abs(values_pu - middle_pu).max(axis=1)
            if offsets_pu[row := int(offsets_pu.argmax())] > worst_offset_pu:
                worst_offset_pu, worst_time, worst_pu = (
                    offsets_pu[row],
                    part.index[row],
                    values_pu[row].copy(),
                )
            yield _across_buses(part, values_pu, _furthest(values_pu[:, at_avv_bus], middle_pu), "pu")

    def per_bus(values_pu: Floats) -> Floats:
        offsets_pu = pd.Series(np.abs(values_pu - middle_pu))
        return values_pu[offsets_pu.groupby(buses.to_numpy(), sort=False).idxmax().to_numpy(np.intp)]

    trace = envelope(reduced(), run.summary["steps"])
    return Voltages(trace, per_bus(sums_pu / run.summary["steps"]), per_bus(worst_pu), worst_time)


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


def read_totals(run: RunFolder, *columns: str) -> pd.DataFrame:
    return envelope((part[list(columns)] for part in run.parts(layout.TOTALS)), run.summary["steps"])
