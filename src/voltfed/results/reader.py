"""Reads a results folder piece by piece, so that a report of a long run needs little memory."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from voltfed.errors import InputError
from voltfed.results import layout


class RunFolder:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.summary = layout.read_json(folder / layout.SUMMARY)
        self.run = layout.read_json(folder / layout.RUN)

    def buses(self) -> pd.DataFrame:
        return _read_table(self.folder / layout.BUSES).set_index("name")

    def nodes(self) -> pd.DataFrame:
        """The `bus` and `phase` of each column of voltages. On a balanced grid the phase is empty."""
        if (self.folder / layout.NODES).exists():
            return _read_table(self.folder / layout.NODES).set_index("name")
        names = self.buses().index
        return pd.DataFrame({"bus": names, "phase": ""}, index=names)

    def branches(self) -> pd.DataFrame:
        """For each column of loading, the `bus` and `phase` that it feeds, and its `rating_kva`."""
        if (self.folder / layout.BRANCHES).exists():
            return _read_table(self.folder / layout.BRANCHES).set_index("name")
        return pd.DataFrame(columns=["name", "bus", "phase", "rating_kva"]).set_index("name")

    def has(self, series: str) -> bool:
        """Whether the run recorded this table, which not every run has."""
        keys = {layout.LOADING: ["loading_max"], layout.POSITIONS: ["tap_operations", "capacitor_operations"]}
        keys |= {layout.STORAGE: ["storage_charged_kwh"], layout.SOC: ["storage_charged_kwh"]}
        keys |= {layout.CHARGING: ["charging_kwh"]}
        return any(self.summary.get(key) is not None for key in keys[series])

    def links(self) -> pd.DataFrame:
        """Empty unless the run is complete: links are counted at the end."""
        return _read_table(self.folder / layout.LINKS) if self.summary["complete"] else pd.DataFrame()

    def parts(self, series: str) -> Iterator[pd.DataFrame]:
        """Yield the steps that the summary covers, in order, indexed by time."""
        step = 0
        while step < self.summary["steps"]:
            part = _read_table(self.folder / series / f"{step:010d}.parquet").set_index("time")
            step += len(part)
            yield part

    def table(self, series: str) -> pd.DataFrame:
        parts = list(self.parts(series))
        if parts:
            return pd.concat(parts)
        columns = [] if series == layout.TOTALS else list(self.nodes().index)
        return pd.DataFrame(columns=columns, index=pd.DatetimeIndex([], name="time"), dtype=float)


def _read_table(path: Path) -> pd.DataFrame:
    try:
        with pq.ParquetFile(path) as file:
            frame: pd.DataFrame = file.read(use_threads=False).to_pandas(use_threads=False)
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{path}: this part of the results is missing or damaged: {error}") from None
    return frame
