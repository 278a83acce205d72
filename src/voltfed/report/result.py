"""A run's results in memory."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from voltfed.errors import VoltfedError
from voltfed.report.overview import Overview
from voltfed.report.pages.findings import findings
from voltfed.report.pages.page import render
from voltfed.report.plots.on_screen import plotly_figure
from voltfed.report.plots.timeline import run_timeline
from voltfed.results import layout
from voltfed.results.columns import merged_columns
from voltfed.results.headlines import headlines_of
from voltfed.results.reader import RunFolder


@dataclass(frozen=True, eq=False)
class Result:
    """A run's figures and tables. Tables have a row per step, indexed by time.

    Attributes
    ----------
    summary : dict
        The headline figures, as in `summary.json`.
    voltages : pandas.DataFrame
        In pu, with a column per bus, or on a grid by phase per `BUS.a`.
    reactive, active : pandas.DataFrame
        The kvar that all DERs injected, and the kW that PV did, with the same columns.
    storage, soc, charging : pandas.DataFrame
        The kW that batteries fed in, their share of a full charge at the step's end, and the kW that cars
        drew. Each has a column per bus with such a device, and is empty if there is none.
    totals : pandas.DataFrame
        Losses, the running AVV and sums over the grid. A column's name ends in its unit.
    links : pandas.DataFrame
        Traffic, with a row per direction of each link.
    signals : dict of pandas.DataFrame
        What `controller.record` asked for, by name, with a column per node that has an agent.
    loading : pandas.DataFrame
        A column per branch that has a rating, as a share of that. Empty if there is none.
    positions : pandas.DataFrame
        Each regulator's tap, and each switched capacitor's closed steps. Empty if there is none.
    run : dict
        The limits, warnings, incidents and versions, as in `run.json`.

    Examples
    --------
    >>> import voltfed
    >>> result = voltfed.run("default", {"time.duration": "10s"})
    >>> result.summary["oscillating"], len(result.voltages)
    (False, 5)
    """

    summary: dict[str, Any]
    voltages: pd.DataFrame = field(repr=False)
    reactive: pd.DataFrame = field(repr=False)
    active: pd.DataFrame = field(repr=False)
    totals: pd.DataFrame = field(repr=False)
    links: pd.DataFrame = field(repr=False)
    signals: dict[str, pd.DataFrame] = field(repr=False, default_factory=dict)
    loading: pd.DataFrame = field(repr=False, default_factory=pd.DataFrame)
    positions: pd.DataFrame = field(repr=False, default_factory=pd.DataFrame)
    run: dict[str, Any] = field(repr=False, default_factory=dict)
    storage: pd.DataFrame = field(repr=False, default_factory=pd.DataFrame)
    soc: pd.DataFrame = field(repr=False, default_factory=pd.DataFrame)
    charging: pd.DataFrame = field(repr=False, default_factory=pd.DataFrame)

    def plot(self) -> Any:
        """The run over time, as a Plotly figure. A notebook shows it; elsewhere, call its `show`."""
        if not self.summary["steps"]:
            raise VoltfedError("The run stopped before its first step, so there is nothing to plot.")
        return plotly_figure(run_timeline(Overview(_InMemory(self), self.run["controller"])))

    def _repr_html_(self) -> str:
        return render(
            "result.html",
            run=self.run,
            summary=self.summary,
            findings=findings(Overview(_InMemory(self))) if self.summary["steps"] else [],
            headlines=headlines_of(self.summary),
        )


class _InMemory:
    """A result as a report reads a folder. Merged buses count once."""

    def __init__(self, result: Result) -> None:
        self.result, self.summary, self.run = result, result.summary, result.run

    def nodes(self) -> pd.DataFrame:
        names = self.result.voltages.columns
        by_phase = self.summary["avv_bus"] not in names
        places = [name.rpartition(".")[::2] if by_phase else (name, "") for name in names]
        nodes = pd.DataFrame(places, names, ["bus", "phase"])
        return nodes[~nodes["bus"].isin(list(self.run["aliases"]))]

    def has(self, series: str) -> bool:
        return not self._table(series).empty

    def parts(self, series: str) -> Iterator[pd.DataFrame]:
        table = self._table(series)
        yield table[self.nodes().index] if series == layout.VOLTAGES else table

    def _table(self, series: str) -> pd.DataFrame:
        table: pd.DataFrame = getattr(self.result, Path(series).stem)
        return table


def load_result(folder: str | Path) -> Result:
    """Load a results folder. That of a stopped run loads too, and its summary has `complete` false.

    Parameters
    ----------
    folder : str or path
        As written by this release or an earlier one.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If the folder holds no results, or damaged ones.

    Examples
    --------
    >>> import tempfile, voltfed
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = voltfed.run("default", {"time.duration": "4s"}, out=folder, baseline=False)
    ...     load_result(folder).summary["steps"]
    2
    """
    stored = RunFolder(Path(folder))
    nodes = stored.nodes()
    aliases = merged_columns(stored.run["aliases"], nodes.index, any(nodes["phase"]))

    def per_bus(series: str, shared: bool) -> pd.DataFrame:
        """Merged buses share a voltage. Their power is counted once, on the bus that they became."""
        table = stored.table(series)
        if len(table.columns) < len(nodes):  # By phase, powers are stored only where there is a DER.
            table = table.reindex(columns=list(nodes.index), fill_value=0.0)
        merged = table[list(aliases.values())].set_axis(list(aliases), axis="columns")
        return pd.concat([table, merged if shared else merged * 0.0], axis="columns") if aliases else table

    def optional(series: str) -> pd.DataFrame:
        return stored.table(series).astype(float) if stored.has(series) else pd.DataFrame()

    return Result(
        stored.summary,
        voltages=per_bus(layout.VOLTAGES, shared=True),
        reactive=per_bus(layout.REACTIVE, shared=False),
        active=per_bus(layout.ACTIVE, shared=False),
        totals=stored.table(layout.TOTALS),
        links=stored.links(),
        signals={name: stored.table(layout.signal_series(name)) for name in stored.run.get("signals", ())},
        loading=optional(layout.LOADING),
        positions=optional(layout.POSITIONS),
        run=stored.run,
        storage=optional(layout.STORAGE),
        soc=optional(layout.SOC),
        charging=optional(layout.CHARGING),
    )
