"""How the figures of a summary are labelled and rounded, on the terminal and in reports."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Headline(NamedTuple):
    key: str
    label: str
    format: str = ""
    optional: bool = False
    """Whether only some runs have this figure."""

    def text(self, summary: Mapping[str, Any]) -> str:
        value = summary.get(self.key)
        if isinstance(value, bool):
            word = "yes" if value else "no"
            return word.upper() if value == (self.key != "complete") else word  # Bad news stands out.
        if isinstance(value, list):
            return ", ".join(value) or "nothing"
        if value is None and self.key == "settling_s" and summary.get("changes"):
            return "not settled"
        return "n/a" if value is None else format(value, self.format)


HARM = (Headline("oscillating", "Oscillating"), Headline("worse_than_none", "Worse than no control"))
HEADLINES = (
    *HARM,
    Headline("complete", "Complete"),
    Headline("steps", "Steps", ","),
    Headline("avv_bus", "AVV bus"),
    Headline("avv_pu", "AVV at that bus (pu)", ".2e"),
    Headline("avv_mean_pu", "AVV, mean of all buses (pu)", ".2e"),
    Headline("avv_worst_pu", "AVV, worst of each step (pu)", ".2e"),
    Headline("v_max_pu", "Highest voltage (pu)", ".4f"),
    Headline("v_min_pu", "Lowest voltage (pu)", ".4f"),
    Headline("settling_s", "Settling time (s)", ",.10g", optional=True),
    Headline("dead_s", "Time with dead buses (s)", ",.10g", optional=True),
    Headline("vuf_max_percent", "Highest unbalance (%)", ".2f", optional=True),
    Headline("loading_max", "Highest loading", ".1%", optional=True),
    Headline("loading_branch", "Most loaded branch", optional=True),
    Headline("overloaded_s", "Time over a rating (s)", ",.10g", optional=True),
    Headline("tap_operations", "Tap operations", ",", optional=True),
    Headline("capacitor_operations", "Capacitor operations", ",", optional=True),
    Headline("reactive_kvarh", "Reactive energy (kvarh)", ",.1f"),
    Headline("losses_kwh", "Losses (kWh)", ",.2f"),
    Headline("curtailed_kwh", "Curtailed (kWh)", ",.2f"),
    Headline("storage_charged_kwh", "Batteries charged (kWh)", ",.1f", optional=True),
    Headline("storage_discharged_kwh", "Batteries discharged (kWh)", ",.1f", optional=True),
    Headline("storage_shifted_kwh", "Batteries moved by control (kWh)", ",.1f", optional=True),
    Headline("storage_reactive_kvarh", "Batteries' reactive energy (kvarh)", ",.1f", optional=True),
    Headline("charging_kwh", "Cars charged (kWh)", ",.1f", optional=True),
    Headline("charging_held_back_kwh", "Charging held back (kWh)", ",.1f", optional=True),
    Headline("unserved_kwh", "Cars left without (kWh)", ",.2f", optional=True),
    Headline("tripped_kwh", "Lost to trips (kWh)", ",.2f", optional=True),
    Headline("messages_sent", "Messages sent", ","),
    Headline("messages_lost", "Messages lost", ","),
    Headline("messages_over_helics", "Messages over HELICS", ","),
    Headline("helics_steps", "HELICS time grants", ","),
)


def headlines_of(*summaries: Mapping[str, Any]) -> list[Headline]:
    """Without the optional figures that none of these runs has."""
    given = {key for summary in summaries for key, value in summary.items() if value is not None}
    return [line for line in HEADLINES if line.key in given or not line.optional]
