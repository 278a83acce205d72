"""What the links carried and how long agents took, in a form that adds up across hosts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from voltfed.network.link import Link
from voltfed.network.node import Node
from voltfed.scenario.fields import US_PER_S

_ROUNDING_KW = 1e-6


class LinkCount(NamedTuple):
    """Several counts of one link add up, as when its two ends are on different hosts."""

    sender: int
    receiver: int
    sent: int = 0
    lost: int = 0
    sent_bytes: int = 0
    over_helics: int = 0
    timed: int = 0
    total_latency_us: int = 0
    longest_latency_us: int = 0
    more_transmissions: int = 0
    medium_busy_share: float | None = None
    """Of the busiest medium on its way. All links of a medium start on one host, so this needs no sum."""


class NodeCount(NamedTuple):
    setpoints: int
    total_iteration_us: int
    longest_iteration_us: int
    total_age_us: int
    longest_age_us: int
    is_idle: bool
    """Whether it is up and has a DER, but never ordered a setpoint."""
    negative_curtailment_at: str = ""
    """Its bus's name, if it ever ordered one."""


def count_link(link: Link) -> LinkCount:
    carried = link.sent - link.lost - len(link.undecided)
    return LinkCount(
        link.sender,
        link.receiver,
        link.sent,
        link.lost,
        link.sent_bytes,
        carried if link.echo_us else 0,
        carried,
        link.total_latency_us,
        link.longest_latency_us,
        link.more_transmissions,
        max((medium.busy_share() for medium in link.media), default=None),
    )


@dataclass
class Traffic:
    links: list[LinkCount] = field(default_factory=list)
    nodes: list[NodeCount] = field(default_factory=list)
    helics_steps: int = 0

    def count(self, nodes: Iterable[Node]) -> None:
        for node in nodes:
            for contact in node.former_contacts + node.contacts:
                self.links.append(count_link(contact.link))
                if contact.missed:
                    self.links.append(LinkCount(contact.link.receiver, node.index, lost=contact.missed))
            log = node.setpoints
            times, ages = log.iteration_time, log.data_age
            durations_us = (times.total_us, times.longest_us, ages.total_us, ages.longest_us)
            is_idle = node.site.rating_kva > 0 and not (log.count or node.failed)
            negative_at = node.site.name if log.least_curtail_kw < -_ROUNDING_KW else ""
            self.nodes.append(NodeCount(log.count, *durations_us, is_idle, negative_at))

    def totals(self) -> dict[str, int | float | None]:
        """The traffic figures of a summary."""
        setpoints = sum(node.setpoints for node in self.nodes)
        return {
            **_link_figures(self.links),
            "helics_steps": self.helics_steps,
            "iteration_mean_s": _mean_s(sum(node.total_iteration_us for node in self.nodes), setpoints),
            "iteration_max_s": _longest_s([node.longest_iteration_us for node in self.nodes], setpoints),
            "data_age_mean_s": _mean_s(sum(node.total_age_us for node in self.nodes), setpoints),
            "data_age_max_s": _longest_s([node.longest_age_us for node in self.nodes], setpoints),
        }

    def by_link(self, names: Sequence[str]) -> list[dict[str, object]]:
        """A row for each direction of each link that was used."""
        counts: dict[tuple[int, int], list[LinkCount]] = {}
        for link in sorted(self.links, key=lambda link: (link.sender, link.receiver)):
            if link.sent or link.lost:
                counts.setdefault((link.sender, link.receiver), []).append(link)
        return [
            {"sender": names[sender], "receiver": names[receiver], **_link_figures(links)}
            for (sender, receiver), links in counts.items()
        ]


def _link_figures(links: list[LinkCount]) -> dict[str, int | float | None]:
    timed = sum(link.timed for link in links)
    busy_shares = [link.medium_busy_share for link in links if link.medium_busy_share is not None]
    return {
        "messages_sent": sum(link.sent for link in links),
        "messages_lost": sum(link.lost for link in links),
        "messages_over_helics": sum(link.over_helics for link in links),
        "bytes_sent": sum(link.sent_bytes for link in links),
        "latency_mean_s": _mean_s(sum(link.total_latency_us for link in links), timed),
        "latency_max_s": _longest_s([link.longest_latency_us for link in links], timed),
        "transmissions": sum(link.sent + link.more_transmissions for link in links),
        "medium_busy_share": max(busy_shares, default=None),
    }


def _mean_s(total_us: int, count: int) -> float | None:
    return total_us / count / US_PER_S if count else None


def _longest_s(durations_us: list[int], count: int) -> float | None:
    return max(durations_us) / US_PER_S if count else None
