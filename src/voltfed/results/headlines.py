"""How the figures of a summary are labelled and rounded, on the terminal and in reports."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Headline(NamedTuple):
    key: str
    label: str
    format: str = ""

    def text(self, summary: Mapping[str, Any]) -> str:
        value = summary.get(self.key)
        if isinstance(value, bool):
            return "yes" if value else "NO"
        return "n/a" if value is None else format(value, self.format)


HEADLINES = (
    Headline("complete", "Complete"),
    Headline("steps", "Steps", ","),
    Headline("avv_bus", "AVV bus"),
    Headline("avv_pu", "AVV at that bus (pu)", ".2e"),
    Headline("avv_mean_pu", "AVV, mean of all buses (pu)", ".2e"),
    Headline("v_max_pu", "Highest voltage (pu)", ".4f"),
    Headline("v_min_pu", "Lowest voltage (pu)", ".4f"),
    Headline("reactive_kvarh", "Reactive energy (kvarh)", ",.1f"),
    Headline("losses_kwh", "Losses (kWh)", ",.2f"),
    Headline("curtailed_kwh", "Curtailed (kWh)", ",.2f"),
    Headline("messages_sent", "Messages sent", ","),
    Headline("messages_lost", "Messages lost", ","),
    Headline("messages_over_helics", "Messages over HELICS", ","),
    Headline("helics_steps", "HELICS time grants", ","),
)
