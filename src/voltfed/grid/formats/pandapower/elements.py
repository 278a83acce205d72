"""What the conversions of pandapower's tables share: ids, names, and the state of switches."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from voltfed.arrays import Floats, Indices, Mask
from voltfed.grid.formats.pandapower.options import Options
from voltfed.grid.formats.pandapower.tables import Tables, column, in_service, refuse
from voltfed.grid.formats.raw import Rating, Remainder, SwitchContact, new_array

_SWITCHED = {"line": ("l", "from_bus", "to_bus"), "trafo": ("t", "hv_bus", "lv_bus")}
_SPOKEN = {"trafo": "transformer", "ext_grid": "source"}


class Elements:
    """Numbers the elements as they are converted. A node's id is its place in the table of buses."""

    def __init__(self, tables: Tables, options: Options) -> None:
        self.tables = tables
        self.options = options
        self.names: dict[int, str] = {}
        self.numbers: dict[int, int] = {}
        self.kinds: dict[int, str] = {}
        self.remainders: dict[int, Remainder] = {}
        self.ratings: dict[int, Rating] = {}
        self.contacts: list[SwitchContact] = []
        self.notes: list[str] = []
        self.rated_kv = column("bus", tables["bus"], "vn_kv", np.nan)
        self._live = in_service("bus", tables["bus"])

    def new(self, component: str, kind: str, rows: pd.DataFrame, **attributes: object) -> NDArray[Any]:
        """Return a power-grid-model component for each of these rows of the table `kind`."""
        ids = self._number(kind, rows)
        if kind in _SWITCHED:
            self._add_contacts(kind, rows, ids)
        return new_array(component, len(rows), id=ids, **attributes)

    @property
    def dead_nodes(self) -> frozenset[int]:
        return frozenset(np.flatnonzero(~self._live).tolist())

    def _add_contacts(self, kind: str, rows: pd.DataFrame, ids: list[int]) -> None:
        code, first, _ = _SWITCHED[kind]
        switches = self.tables["switch"]
        switches = switches[((switches["et"] == code) & switches["element"].isin(rows.index)).to_numpy()]
        places = rows.index.get_indexer(pd.Index(switches["element"]))
        on, closed = in_service(kind, rows), column("switch", switches, "closed", 1) != 0
        self.contacts += [
            SwitchContact(ids[row], ids[row], (0, 1), bool(on[row])) for row in np.unique(places)
        ]
        at_second = switches["bus"].to_numpy() != rows[first].to_numpy()[places]
        for switch, row, end, state in zip(
            self._number("switch", switches), places, at_second, closed, strict=True
        ):
            ends = (0, 1) if self.options.neglect_open_switch_branches else (int(end),)
            self.contacts.append(SwitchContact(switch, ids[row], ends, bool(state)))

    def _number(self, kind: str, rows: pd.DataFrame) -> list[int]:
        ids = list(range(len(self.numbers), len(self.numbers) + len(rows)))
        self.numbers |= dict(zip(ids, rows.index.tolist(), strict=True))
        self.kinds |= dict.fromkeys(ids, _SPOKEN.get(kind, kind))
        for element, name in zip(ids, rows.get("name", [None] * len(rows)), strict=True):
            if not pd.isna(name) and str(name).strip():
                self.names[element] = str(name).strip()
        return ids

    def nodes(self, buses: "pd.Series[Any]") -> Indices:
        return self.tables["bus"].index.get_indexer(pd.Index(buses))

    def kv_at(self, buses: "pd.Series[Any]") -> Floats:
        return self.rated_kv[self.nodes(buses)]

    def at_bus(self, kind: str, rows: pd.DataFrame) -> dict[str, object]:
        """The node and status of elements with one terminal."""
        nodes = self.nodes(rows["bus"])
        return {"node": nodes, "status": in_service(kind, rows) & self._live[nodes]}

    def between(self, kind: str, rows: pd.DataFrame, first: str, second: str) -> dict[str, object]:
        """The nodes and statuses of branches, whose buses are in the columns `first` and `second`."""
        nodes = self.nodes(rows[first]), self.nodes(rows[second])
        live, closed = self._live[np.array(nodes)], self._closed(kind, rows)
        on = in_service(kind, rows) & (column(kind, rows, "closed", 1.0) != 0 if kind == "switch" else True)
        if self.options.neglect_open_switch_branches:
            on &= closed.all(axis=0)
        if kind != "line":  # Only a line stays live when the bus at its other end is out of service.
            on &= (live | ~closed).all(axis=0)
        from_status, to_status = on & live & closed
        return {
            "from_node": nodes[0],
            "to_node": nodes[1],
            "from_status": from_status,
            "to_status": to_status,
        }

    def _closed(self, kind: str, rows: pd.DataFrame) -> Mask:
        """A row per end: whether all its switches are closed."""
        if kind not in _SWITCHED:
            return np.ones((2, len(rows)), np.bool_)
        code, *ends = _SWITCHED[kind]
        switches = self.tables["switch"]
        opened = switches[
            (switches["et"] == code).to_numpy() & (column("switch", switches, "closed", 1) == 0)
        ]
        places = list(zip(opened["element"], opened["bus"], strict=True))
        terminals = [list(zip(rows.index, rows[end], strict=True)) for end in ends]
        known, open_places = {*terminals[0], *terminals[1]}, set(places)
        stray = np.array([place not in known for place in places], np.bool_)
        refuse("switch", opened, stray, f"element and bus do not name the end of a {kind}")
        return np.array([[terminal not in open_places for terminal in end] for end in terminals], np.bool_)
