"""Give every bus a name of its own."""

import re
from collections import Counter

from voltfed.errors import listing
from voltfed.grid.assembly.topology import Topology
from voltfed.grid.formats.raw import RawGrid

RESERVED = "time"
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def printable(name: str) -> str:
    return _CONTROL.sub(" ", name).strip()


def name_buses(raw: RawGrid, topology: Topology) -> tuple[tuple[str, ...], dict[str, int], list[str]]:
    """Return the buses' names, the other names of merged buses, and notes."""
    given = {
        node: printable(raw.names.get(node, "")) or str(raw.numbers.get(node, node))
        for node in topology.bus_of
    }
    owners = Counter(name for name, _ in {(given[node], bus) for node, bus in topology.bus_of.items()})
    clashing = [node for node, name in given.items() if owners[name] > 1 or name.casefold() == RESERVED]
    taken = set(given.values())
    for node in clashing:
        while given[node] in taken:
            given[node] += f" ({raw.numbers.get(node, node)})"
        taken.add(given[node])

    # The auxiliary nodes of a switchgear are named after their busbar, with a suffix.
    chosen = [min(nodes, key=lambda n: (n not in raw.names, len(given[n]))) for nodes in topology.nodes]
    names = tuple(given[node] for node in chosen)
    aliases = {given[node]: bus for node, bus in topology.bus_of.items() if given[node] != names[bus]}

    notes = []
    if clashing:
        renamed = listing([repr(given[node]) for node in clashing])
        notes.append(f"Buses whose name was taken have their number added: {renamed}.")
    if merged := len(given) - len(names):
        notes.append(
            f"Buses joined by a closed switch or a line of no length count as one: {merged} were merged. "
            "Their names still work in tables."
        )
    return names, aliases, notes
