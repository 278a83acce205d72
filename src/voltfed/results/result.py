"""A run's results in memory."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from voltfed.results import layout
from voltfed.results.reader import RunFolder


@dataclass(frozen=True, eq=False)
class Result:
    """Tables have a row per step, indexed by time. The first three have a column per bus, or per `BUS.a`."""

    summary: dict[str, Any]
    """The headline figures, as in `summary.json`."""
    voltages: pd.DataFrame = field(repr=False)
    """In pu."""
    reactive: pd.DataFrame = field(repr=False)
    """What the DERs injected, in kvar."""
    active: pd.DataFrame = field(repr=False)
    """What the DERs injected, in kW."""
    totals: pd.DataFrame = field(repr=False)
    """Losses, running AVV and sums over the grid."""
    links: pd.DataFrame = field(repr=False)
    """Traffic: a row per direction of each link."""
    signals: dict[str, pd.DataFrame] = field(repr=False, default_factory=dict)
    """What `controller.record` asked for, by name, with a column per node that has an agent."""
    loading: pd.DataFrame = field(repr=False, default_factory=pd.DataFrame)
    """A column per branch that has a rating, as a share of that. Empty if there is none."""
    positions: pd.DataFrame = field(repr=False, default_factory=pd.DataFrame)
    """Each regulator's tap, and each switched capacitor's closed steps. Empty if there is none."""


def load_result(folder: str | Path) -> Result:
    """Load a results folder. That of a stopped run loads too, and its summary has `complete` false."""
    stored = RunFolder(Path(folder))
    nodes = stored.nodes()
    suffixes = [f".{phase}" if phase else "" for phase in sorted(set(nodes["phase"]))]
    aliases = {alias + end: bus + end for alias, bus in stored.run["aliases"].items() for end in suffixes}

    def per_bus(series: str, shared: bool) -> pd.DataFrame:
        """Merged buses share a voltage. Their power is booked once, on the bus that they became."""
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
    )
