"""Which agents must share a host, mostly because their messages meet on a medium or on a link of a graph.

Where a message's fate is settled when it is sent, only senders stay together. On a radio with collisions it
is settled later, and the receiver must be there too. It is, since it sends back over the same links.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import NamedTuple

from voltfed.engine.case import Case
from voltfed.errors import InputError
from voltfed.network.topology import Pair
from voltfed.network.wiring import Wiring


class Group(NamedTuple):
    nodes: frozenset[int]
    reason: str
    """One of the things that tie it together, as a clause for the user."""


def groups(case: Case) -> list[Group]:
    """No node is in two of them."""
    if case.briefings:
        return [Group(frozenset(case.topology.nodes), "controller.told_after gives them new neighbours")]
    talk = case.sends_messages or case.scenario.federation.with_role("agents")
    if not (talk and case.scenario.network.may_share):
        return []
    wiring = case.wiring
    ties = {link: _ties(wiring, link) for link in sorted(wiring.used_links)}
    if not wiring.foresees_all_routes:
        everyone = frozenset(sender for sender, _ in wiring.models)
        return [Group(everyone, tie) for each in ties.values() for tie in each][:1]
    users: dict[str, set[Pair]] = defaultdict(set)
    for pair, connection in wiring.models.items():
        for tie in (tie for route in connection.routes for link in route for tie in ties[link]):
            users[tie].add(pair)
    found: list[Group] = []
    for reason, pairs in users.items():
        if len(pairs) > 1:
            senders = frozenset(sender for sender, _ in pairs)
            joined = [group for group in found if group.nodes & senders] + [Group(senders, reason)]
            found = [group for group in found if not group.nodes & senders]
            largest = max(joined, key=lambda group: len(group.nodes))
            found.append(Group(senders.union(*(group.nodes for group in joined)), largest.reason))
    return found


def _ties(wiring: Wiring, link: Pair) -> list[str]:
    """What one message leaves behind on a link for the next: air time, a queue, or random draws."""
    models, (first, second) = wiring.histories[link].models, (wiring.graph.names[end] for end in link)
    ties = [f"the medium {model.settings.medium!r}" for model in models if model.medium]
    if wiring.router and not all(model.only_delays for model in models):
        ties.append(f"the link from {first!r} to {second!r} of network.graph")
    return [f"their messages meet on {tie}" for tie in ties]


def kept_together(case: Case, host_of: Mapping[int, int]) -> dict[int, int]:
    """Move each group to the first of its hosts. `host_of` has every node but those of external federates.

    That may leave fewer hosts, unless the scenario states how many there are.
    """
    names, settings, moved = case.topology.names, case.scenario.federation, dict(host_of)
    tied = groups(case)
    for group in tied:
        if theirs := group.nodes - host_of.keys():
            raise InputError(
                f"federation.external: the agent at {names[min(theirs)]!r} cannot be external: "
                f"{_must_stay(group)}"
            )
        moved |= dict.fromkeys(group.nodes, min(host_of[node] for node in group.nodes))
    if "controllers" in settings.model_fields_set and set(moved.values()) != set(host_of.values()):
        split = next(group for group in tied if len({host_of[node] for node in group.nodes}) > 1)
        raise InputError(
            f"federation.controllers = {settings.controllers!r}: {_must_stay(split)} "
            "Leave the key open, or set it to 1."
        )
    return moved


def require_whole_groups(case: Case, nodes: Collection[int]) -> None:
    """A host with a part of a group would give other numbers than the local engine, and not show it."""
    if len(nodes) < len(case.topology.nodes):
        for group in groups(case):
            if 0 < len(group.nodes.intersection(nodes)) < len(group.nodes):
                raise InputError(f"federation.controllers: {_must_stay(group)}")


def _must_stay(group: Group) -> str:
    return f"{len(group.nodes)} agents must be on one federate, as {group.reason}."
