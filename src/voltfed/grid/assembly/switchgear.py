"""Find what an event names in a raw grid, and open or close it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from statistics import median

import numpy as np

from voltfed.errors import InputError, listing, suggestion
from voltfed.grid.assembly.branches import NEGLIGIBLE_OHM, RawBranch, branches_of
from voltfed.grid.assembly.topology import Topology
from voltfed.grid.formats.raw import Rating, RawGrid, SwitchContact, new_array
from voltfed.grid.switching import Switch, Switching
from voltfed.tables.names import loosely

# Of a typical branch's impedance. Much less, and rounding would keep the power flow from converging.
_CLOSED_SWITCH_SHARE = 1e-5


class Switchgear:
    """The branches and switches that the events of a run operate."""

    def __init__(self, raw: RawGrid, entries: dict[str, str]) -> None:
        """`entries` has the key that gives each name."""
        self._raw, self._entries = raw, entries
        self._branches = {branch.id: branch for branch in branches_of(raw)} if entries else {}
        self._contacts: dict[int, list[SwitchContact]] = {}
        for contact in raw.contacts:
            self._contacts.setdefault(contact.branch, []).append(contact)
        self._branch_of = {one: one for one in self._branches} | {c.element: c.branch for c in raw.contacts}
        self._elements = {name: self._find(name, key) for name, key in entries.items()}

    def with_joints_apart(self) -> RawGrid:
        """A branch without impedance merges its buses. One that is operated becomes a short line instead."""
        raw, operated = self._raw, dict.fromkeys(map(self._branch, self._entries))
        joints = [branch for branch in operated if branch.is_ideal]
        if not joints:
            return raw
        rated_v: dict[int, float] = dict(raw.components["node"][["id", "u_rated"]].tolist())
        sizes = [
            (abs(b.circuit.z_ohm), rated_v[b.ends[1]]) for b in self._branches.values() if not b.is_ideal
        ]
        levels = [[ohm for ohm, v in sizes if v == rated_v[joint.ends[1]]] or [1.0] for joint in joints]
        ids, (first, second), (from_status, to_status) = (
            np.array([getattr(joint, name) for joint in joints]).T for name in ("id", "ends", "closed")
        )
        # Controllers take it for the shortest branch of its level, so that their X is no nearer to singular.
        part_ohm = np.array([min(level) for level in levels])
        attributes = dict.fromkeys(("r1", "x1", "r0", "x0"), part_ohm) | dict.fromkeys(
            ("c1", "c0", "tan1", "tan0"), 0.0
        )
        lines = new_array(
            "line",
            len(joints),
            id=ids,
            from_node=first,
            to_node=second,
            from_status=from_status,
            to_status=to_status,
            **attributes,
        )
        components = {kind: rows[~np.isin(rows["id"], ids)] for kind, rows in raw.components.items()}
        components["line"] = np.concatenate([components["line"], lines], dtype=lines.dtype)
        solved_ohm = (max(_CLOSED_SWITCH_SHARE * median(level), NEGLIGIBLE_OHM) for level in levels)
        return replace(
            raw,
            components=components,
            kinds={joint.id: joint.kind for joint in joints} | raw.kinds,
            ratings=raw.ratings | dict.fromkeys(ids.tolist(), Rating()),
            joints_ohm=dict(zip(ids.tolist(), solved_ohm, strict=True)),
        )

    def operated(self, raw: RawGrid, switching: Switching) -> RawGrid:
        """To close a branch is also to close the switches at its ends."""
        contacts: dict[int, list[SwitchContact]] = {}
        for name, closes in switching:
            element, branch = self._elements[name], self._branch(name)
            if closes and (dead := raw.dead_nodes.intersection(branch.ends)):
                bus = raw.label("bus", min(dead))
                raise InputError(f"{self._entries[name]}: {name!r} leads to {bus}, which is out of service.")
            own = self._contacts.get(branch.id) or [
                SwitchContact(branch.id, branch.id, (0, 1), branch.conducts)
            ]
            contacts[branch.id] = [
                one._replace(closed=closes)
                if element == one.element or (closes and element == branch.id)
                else one
                for one in contacts.get(branch.id, own)
            ]
        components = {kind: rows.copy() for kind, rows in raw.components.items()}
        for rows in (rows for rows in components.values() if "from_status" in (rows.dtype.names or ())):
            for row in np.flatnonzero(np.isin(rows["id"], list(contacts))):
                for end, side in enumerate(("from", "to")):
                    closed = all(one.closed for one in contacts[rows["id"][row]] if end in one.ends)
                    rows[f"{side}_status"][row] = closed and rows[f"{side}_node"][row] not in raw.dead_nodes
        return replace(raw, components=components)

    def switches(self, topology: Topology, closable: Iterable[int]) -> dict[str, Switch]:
        found = {}
        for name, element in self._elements.items():
            branch, label = self._branch(name), self._raw.label(self._branch(name).kind, element)
            buses = tuple(topology.bus_of[end] for end in branch.ends if end in topology.bus_of)
            if len(buses) < (2 if branch.conducts or branch.id in closable else 1):
                raise InputError(
                    f"{self._entries[name]}: {label} is left out of the grid: it is above the slack, or no "
                    "source ever reaches it."
                )
            if len(self._named(self._raw.names.get(element, ""))) > 1:
                label = self._by_number(element)
            own = [
                one.closed for one in self._contacts.get(branch.id, ()) if one.element == element != branch.id
            ]
            found[name] = Switch(label, buses, own[0] if own else branch.conducts)
        return found

    def _branch(self, name: str) -> RawBranch:
        return self._branches[self._branch_of[self._elements[name]]]

    def _find(self, name: str, key: str) -> int:
        """By its name, or else by its kind and number, or by its number alone if it has no name."""
        names, wanted = self._raw.names, loosely(name)
        found: Sequence[int] = (
            self._named(name)
            or [one for one in self._branch_of if one in names and loosely(names[one]) == wanted]
            or [one for one in self._branch_of if self._by_number(one) == wanted]
            or [
                one
                for one in self._branch_of
                if one not in names and str(self._raw.numbers.get(one, one)) == wanted
            ]
        )
        if len(found) > 1:
            choices = listing([repr(self._by_number(one)) for one in found])
            raise InputError(f"{key}: {name!r} stands for several elements. Write one of {choices}.")
        if not found:
            hint = suggestion(name, [names.get(one) or self._by_number(one) for one in self._branch_of])
            raise InputError(f"{key}: the grid has no line, transformer or switch {name!r}.{hint}")
        return found[0]

    def _named(self, name: str) -> list[int]:
        return [one for one in self._branch_of if self._raw.names.get(one) == name]

    def _by_number(self, element: int) -> str:
        kind = self._raw.kinds.get(element) or self._branches[element].kind
        return f"{kind} {self._raw.numbers.get(element, element)}"
