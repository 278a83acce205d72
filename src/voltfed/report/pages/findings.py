"""What a run comes to, in sentences."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import pandas as pd

from voltfed.arrays import Floats
from voltfed.errors import listing
from voltfed.report.overview import Excess, Overview
from voltfed.report.pages.page import PageTable, number
from voltfed.results import layout
from voltfed.results.harm import OSCILLATED
from voltfed.results.metrics import SLIGHT_PU

# Half of what the sentences round a loading to.
_SAME_LOADING = 5e-4
_BRIEF_SHARE = 0.1
_WORSE = {
    "avv_worst_pu": ("the average of each step's worst violation", "{:.2e} pu"),
    "v_max_pu": ("the highest voltage", "{:.4f} pu"),
    "v_min_pu": ("the lowest voltage", "{:.4f} pu"),
    "loading_max": ("the highest loading", "{:.1%}"),
}

Tone = Literal["good", "fair", "bad", "harm", "plain"]


class Finding(NamedTuple):
    tone: Tone
    verdict: str
    detail: str

    def __str__(self) -> str:
        return f"{self.verdict} {self.detail}"


def findings(overview: Overview, uncontrolled: Overview | None = None) -> list[Finding]:
    found = [*_harm(overview, uncontrolled), _voltage(overview, uncontrolled)]
    found += [*_dead_buses(overview.summary), *_trips(overview, uncontrolled), *_settling(overview.summary)]
    if overview.stored.has(layout.LOADING):
        found.append(_loading(overview, uncontrolled))
    return [*found, _spending(overview.summary, uncontrolled)]


def _harm(overview: Overview, uncontrolled: Overview | None) -> Iterator[Finding]:
    for warning in overview.run.get("warnings", ()):
        if warning.startswith(OSCILLATED):
            yield Finding("harm", OSCILLATED, warning.removeprefix(OSCILLATED).strip())
    if keys := overview.summary.get("worse_than_none"):
        sentences = []
        for key in keys:
            name, form = _WORSE[key]
            theirs = (
                f", against {form.format(uncontrolled.summary[key])} without control" if uncontrolled else ""
            )
            sentences.append(f"{name.capitalize()} was {form.format(overview.summary[key])}{theirs}.")
        what = dict.fromkeys("loading" if key == "loading_max" else "voltage" for key in keys)
        yield Finding(
            "harm", f"Control made the {' and the '.join(what)} worse than no control.", " ".join(sentences)
        )


def _dead_buses(summary: Mapping[str, Any]) -> Iterator[Finding]:
    if buses := summary.get("dead_buses"):
        yield Finding(
            "bad",
            f"{_count(len(buses), 'bus was', 'buses were')} cut off.",
            f"For {summary['dead_s']:,g} s there was no voltage at {'some or all of ' * (len(buses) > 1)}"
            f"{listing(buses)}. A dead bus is left out of the AVV and of every other figure.",
        )


def _trips(overview: Overview, uncontrolled: Overview | None) -> Iterator[Finding]:
    ours_kwh = overview.summary.get("tripped_kwh")
    theirs_kwh = uncontrolled.summary.get("tripped_kwh") if uncontrolled else None
    theirs = f" Without control, trips take {_amount(theirs_kwh)} kWh." if theirs_kwh else ""
    if ours_kwh:
        detail = f"They held back {_amount(ours_kwh)} kWh, which is not counted as curtailed.{theirs}"
        yield Finding("bad", "Inverters tripped, which flatters the AVV.", detail)
    elif theirs:
        yield Finding("good", "No inverter tripped.", f"{theirs.strip()} That flatters the AVV of that run.")


def _settling(summary: Mapping[str, Any]) -> Iterator[Finding]:
    """Only of a run with events or faults."""
    if len(changes := summary.get("changes", ())) > 1:
        restless = [f"{one['time_s']:,g} s" for one in changes if one["settling_s"] is None]
        if restless:
            detail = f"After those at {listing(restless)}, they did not rest for long enough to tell."
            yield Finding("fair", "The voltages were not seen to settle after every change.", detail)
        else:
            detail = f"The largest overshoot was {max(one['overshoot_pu'] for one in changes):.2g} pu."
            yield Finding(
                "plain", f"The voltages settled within {summary['settling_s']:,g} s of every change.", detail
            )


def change_table(changes: Sequence[Mapping[str, Any]]) -> PageTable:
    rows = [
        [
            one["what"],
            f"{one['time_s']:,.10g}",
            number(one["settling_s"], ",.10g"),
            number(one["overshoot_pu"], ".4f"),
        ]
        for one in changes
    ]
    caption = "How the voltages answered each change. With n/a, they were not seen to rest before the next."
    return PageTable(caption, ("Change", "At (s)", "Settling time (s)", "Overshoot (pu)"), rows)


def _percent(share: float) -> str:
    """Rounding must not turn some of the time into none or all of it."""
    return "over 99%" if 0.99 < share < 1 else f"{100 * share:.{3 if share == 1 else 2}g}%"


def _how_long(overview: Overview, excess: Excess) -> str:
    if excess.steps == overview.steps:
        return "throughout"
    if excess.steps == 1:
        return f"for one step, at {overview.clock(excess.first)}"
    times = f"between {overview.clock(excess.first)} and {overview.clock(excess.last)}"
    return f"for {_percent(excess.steps / overview.steps)} of the time, {times}"


def _when(overview: Overview, excess: Excess) -> str:
    return f"at {overview.clock(excess.peak_step)}" if excess.peak_step else "in the first step"


def _count(count: int, one: str, several: str) -> str:
    return f"{count:,} {one if count == 1 else several}"


def _voltage(overview: Overview, uncontrolled: Overview | None) -> Finding:
    summary, beyond, well_beyond = overview.summary, overview.excess["beyond"], overview.excess["well_beyond"]
    sentences, share = [*_where_and_when(overview)], well_beyond.steps / overview.steps
    tone: Tone = "fair"
    verdict = f"The voltage limits held to within {SLIGHT_PU:g} pu"
    verdict += f" for all but {_percent(share)} of the time." if share else "."
    if not beyond.steps:
        tone, verdict = "good", "The voltage limits held."
        sentences.append(f"All buses were within {summary['v_min_pu']:.4f} to {summary['v_max_pu']:.4f} pu.")
    elif share > _BRIEF_SHARE:
        tone, verdict = "bad", "The voltage limits did not hold."
        if well_beyond.steps < beyond.steps:
            sentences.append(f"The excess was more than {SLIGHT_PU:g} pu for {_percent(share)} of the time.")
    if during := overview.excess["in_incident"].steps:
        sentences.append(
            f"Of the steps over {SLIGHT_PU:g} pu, {_percent(during / well_beyond.steps)} "
            "fell within an outage, a failure or a slow spell."
        )
    if uncontrolled and uncontrolled.excess["beyond"].steps:
        is_above = uncontrolled.excess["above"].peak > uncontrolled.excess["below"].peak
        theirs = uncontrolled.summary
        sentences.append(
            f"Without control the worst is {theirs['v_max_pu' if is_above else 'v_min_pu']:.4f} pu, "
            f"and the AVV is {number(theirs['avv_pu'], '.2e')} pu "
            f"against this run's {number(summary['avv_pu'], '.2e')}."
        )
    elif uncontrolled:
        sentences.append("Without control they hold" + ("." if beyond.steps else " too."))
    return Finding(tone, verdict, " ".join(sentences))


def _where_and_when(overview: Overview) -> Iterator[str]:
    low, high = overview.run["v_min_pu"], overview.run["v_max_pu"]
    scan, bus_of = overview.scan(layout.VOLTAGES), overview.nodes["bus"]
    for side, limit, extremes, sign in (("above", high, scan.highest, 1), ("below", low, scan.lowest, -1)):
        if (excess := overview.excess[side]).steps:
            beyond = sign * (extremes - limit)
            buses = _count(bus_of[beyond.index[beyond > 0]].nunique(), "bus", "buses")
            yield f"Voltage was {side} {limit:g} pu {_how_long(overview, excess)}, at {buses} in all."
            worst = beyond.idxmax()
            yield f"The worst was {extremes[worst]:.4f} pu, at {worst} {_when(overview, excess)}."


def _loading(overview: Overview, uncontrolled: Overview | None) -> Finding:
    summary, overload = overview.summary, overview.excess["overload"]
    peak = summary["loading_max"]
    detail = f"{summary['loading_branch']} reached {peak:.1%} of its rating {_when(overview, overload)}."
    tone: Tone = "bad" if overload.steps else "good"
    verdict = "No branch was overloaded."
    if overload.steps:
        verdict = f"{_count(summary['overloaded_branches'], 'branch was', 'branches were')} overloaded."
        detail += f" A rating was exceeded {_how_long(overview, overload)}."
    if overview.max_loading is not None:
        tone, outcome = _loading_limit(overview, overview.max_loading) or (tone, "held")
        detail += f" The limit of {100 * overview.max_loading:g}% {outcome}."
    theirs = uncontrolled.summary if uncontrolled else {}
    if theirs.get("loading_max") is not None:
        change = peak - theirs["loading_max"]
        effect = "Control made it worse: without" if change > _SAME_LOADING else "Control eased it: without"
        if abs(change) <= _SAME_LOADING:
            effect = "Control did not change that peak: without"
        if not (overload.steps or theirs["overloaded_branches"]):
            effect = "Without"
        over = _count(theirs["overloaded_branches"], "branch", "branches")
        detail += f" {effect} control the peak is {theirs['loading_max']:.1%}"
        detail += f", with {over} overloaded." if theirs["overloaded_branches"] else "."
    return Finding(tone, verdict, detail)


def _loading_limit(overview: Overview, max_loading: float) -> tuple[Tone, str] | None:
    """None if it held."""
    share = overview.excess["over_limit"].steps / overview.steps
    if share > _BRIEF_SHARE:
        return (
            "bad",
            f"did not hold: the excess was over a percentage point for {_percent(share)} of the time",
        )
    if share:
        return "fair", f"held to within a percentage point for all but {_percent(share)} of the time"
    if overview.summary["loading_max"] > max_loading:
        return "fair", "held to within a percentage point"
    return None


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}" if abs(value) > 1e-9 else "0"


def _spending(summary: Mapping[str, Any], uncontrolled: Overview | None) -> Finding:
    losses = f"Losses were {_amount(summary['losses_kwh'])} kWh"
    losses += (
        f", against {_amount(uncontrolled.summary['losses_kwh'])} without control." if uncontrolled else "."
    )
    curtailed = "Nothing was curtailed."
    if is_curtailed(summary):
        share = summary["curtailed_kwh"] / summary["available_kwh"]
        curtailed = f"{_amount(summary['curtailed_kwh'])} kWh were curtailed, {_percent(share)} of all."
    sent, messages = summary.get("messages_sent"), ""
    if sent is not None:
        messages = f" Agents sent {_count(sent, 'message', 'messages')}" if sent else " No messages were sent"
        messages += (
            f", of which {_count(summary['messages_lost'], 'was', 'were')} lost."
            if summary["messages_lost"]
            else "."
        )
    return Finding(
        "plain",
        f"It took {_amount(summary['reactive_kvarh'])} kvarh of reactive energy.",
        f"{losses} {curtailed}{messages}",
    )


def is_curtailed(summary: Mapping[str, Any]) -> bool:
    return bool(summary["curtailed_kwh"] > 1e-9)


def fairness(shares: Floats) -> float:
    """Jain's index, (Σs)² / (n Σs²): 1 if all n give up the same share, and 1/n if one bears it all."""
    return float(shares.sum() ** 2 / (len(shares) * (shares**2).sum()))


def who_pays(table: pd.DataFrame) -> Finding:
    shares = table["share"]
    detail = (
        f"The least that a DER gave up is {shares.min():.1%}. The fairness index is "
        f"{fairness(shares.to_numpy()):.2f}, where 1 means equal shares for all {len(shares):,}."
    )
    return Finding(
        "plain", f"{shares.idxmax()} gave up the largest share of its energy, {shares.max():.1%}.", detail
    )


def against_optimum(overview: Overview, optimum: Overview) -> Finding:
    ours, best = overview.summary, optimum.summary

    def gap(own: float, least: float, unit: str) -> str:
        figures = f"{_amount(own)} against {_amount(least)} {unit}"
        if least <= 1e-9:
            return figures
        return f"{abs(own / least - 1):.1%} {'above' if own >= least else 'below'} the optimum's ({figures})"

    sentences = []
    if ours.get("cost_mean") is not None and best.get("cost_mean") is not None:
        sentences.append(f"The mean cost is {gap(ours['cost_mean'], best['cost_mean'], 'kVA²')}.")
    if is_curtailed(ours) or is_curtailed(best):
        sentences.append(f"Curtailed energy is {gap(ours['curtailed_kwh'], best['curtailed_kwh'], 'kWh')}.")
    else:
        sentences.append(
            f"Reactive energy is {gap(ours['reactive_kvarh'], best['reactive_kvarh'], 'kvarh')}."
        )
        sentences.append("Neither curtails.")
    sentences.append(f"The optimum's AVV is {number(best['avv_pu'], '.2e')} pu.")
    if any("below" in sentence for sentence in sentences):
        sentences.append("A run can spend less than the optimum by exceeding a limit.")
    return Finding("plain", "Against the optimum:", " ".join(sentences))
