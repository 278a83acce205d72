"""How long a message takes from one agent to another, for controllers that are tuned to the network."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from voltfed.network.link_model import LinkModel
from voltfed.network.routes import Route
from voltfed.network.topology import Pair
from voltfed.network.wiring import Wiring, channel_of

# Agents that each send once per hop time keep a medium at most this busy. Nearer to 1, queues grow steeply.
_PLANNED_LOAD = 0.8


class Pace(NamedTuple):
    mean_us: int
    slow_us: int
    """A time that few messages exceed."""
    loss: float

    @staticmethod
    def of(models: Sequence[LinkModel]) -> "Pace":
        """Of one link, at its worst."""
        return _worst([Pace(model.mean_us, model.slow_us, model.message_loss) for model in models])


def paces(wiring: Wiring, values: int | None) -> dict[Pair, Pace]:
    """For each pair, on its slowest route in its slowest spell.

    That includes the wait when all agents send a message of so many `values` at once, unless it is None.
    """
    of_link = {link: Pace.of(wiring.histories[link].models) for link in wiring.used_links}
    airtimes_us = {link: _airtimes_us(wiring, link, values) if values else {} for link in of_link}
    round_us: dict[str | Pair, float] = defaultdict(float)
    for connection in wiring.models.values():
        for link in connection.routes[0]:
            for channel, airtime_us in airtimes_us[link].items():
                round_us[channel] += airtime_us

    def along(route: Route) -> Pace:
        rounds_us = {channel: round_us[channel] for link in route for channel in airtimes_us[link]}
        # Media are waited for in turn. Of the links in a row, only the narrowest holds messages up.
        shared_us = sum(time_us for channel, time_us in rounds_us.items() if isinstance(channel, str))
        own_us = max((t for channel, t in rounds_us.items() if not isinstance(channel, str)), default=0.0)
        return _in_a_row([of_link[link] for link in route], round((shared_us + own_us) / _PLANNED_LOAD))

    return {pair: _worst(list(map(along, one.routes))) for pair, one in wiring.models.items()}


def _airtimes_us(wiring: Wiring, link: Pair, values: int) -> dict[str | Pair, float]:
    """What one message and its repeats take of each channel that the link is ever on."""
    airtimes_us: dict[str | Pair, float] = {}
    for model in wiring.histories[link].models:
        if (channel := channel_of(wiring, link, model)) is not None:
            airtime_us = model.airtime_us(values) * model.transmissions
            airtimes_us[channel] = max(airtimes_us.get(channel, 0.0), airtime_us)
    return airtimes_us


def _in_a_row(hops: list[Pace], wait_us: int) -> Pace:
    """Hops are slow independently, so what they take beyond their means adds up in squares."""
    beyond_us = round(math.hypot(*(max(hop.slow_us - hop.mean_us, 0) for hop in hops)))
    slow_us = sum(min(hop.mean_us, hop.slow_us) for hop in hops) + beyond_us
    loss = 0.0
    for hop in hops:
        loss += (1 - loss) * hop.loss
    return Pace(max(sum(hop.mean_us for hop in hops), 1) + wait_us, max(slow_us, 1) + wait_us, loss)


def _worst(each: list[Pace]) -> Pace:
    return Pace(max(p.mean_us for p in each), max(p.slow_us for p in each), max(p.loss for p in each))
