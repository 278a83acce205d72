"""`voltfed check`."""

from collections.abc import Iterator

import numpy as np

from voltfed.cli.arguments import parse_settings
from voltfed.cli.display import print_table, say, warn
from voltfed.cli.run import warn_about
from voltfed.engine.case import Case
from voltfed.engine.power_system import PowerSystem
from voltfed.errors import InputError
from voltfed.federation.contract import Contract
from voltfed.federation.plan import Plan
from voltfed.scenario.fields import US_PER_S, format_duration
from voltfed.scenario.files import load_scenario

Rows = Iterator[tuple[str, str]]

_MOST_STEPS_SAMPLED = 20_000
_MOST_FEEDERS_LISTED = 12


def check_scenario(source: str, settings: list[str]) -> None:
    case = Case(load_scenario(source, parse_settings(settings)))
    system = PowerSystem(case)
    print_table(["", ""], [*_grid(case), *_profiles(system), *_control(case), *_federation(case)])
    _print_interfaces(case)
    warn([*case.grid.notes, *case.ders.notes, *system.profiles.notes], "Note")
    warn_about(case)
    say(f"{case.scenario.name} is valid.")


def _grid(case: Case) -> Rows:
    grid, ders, time = case.grid, case.ders, case.scenario.time
    sizes = sorted((len(feeder) for feeder in grid.tree.feeders), reverse=True)
    listed = ", ".join(map(str, sizes[:_MOST_FEEDERS_LISTED])) + ", ..." * (len(sizes) > _MOST_FEEDERS_LISTED)
    merged = f", and {len(grid.aliases):,} merged into them" if grid.aliases else ""
    yield "Time", f"{case.steps:,} steps of {format_duration(case.step_us)} from {time.start}"
    yield "Buses", f"{len(grid.tree):,}{merged}; the slack is {grid.bus_names[0]}"
    yield "Feeders", f"{len(sizes)}, of {listed} buses"
    yield "Depth", f"{grid.tree.depth.max()} hops"
    yield "AVV bus", grid.bus_names[case.avv_bus]
    count = np.count_nonzero(ders.pv.rating_kva)
    yield "DERs", f"{count:,}, with {ders.pv_kw.sum():,.1f} kW and {ders.pv.rating_kva.sum():,.1f} kVA"
    if batteries := ders.devices.batteries:
        power_kw, energy_kwh = np.sum([(one.unit.power_kw, one.energy_kwh) for one in batteries], axis=0)
        yield "Batteries", f"{len(batteries):,}, with {power_kw:,.1f} kW and {energy_kwh:,.1f} kWh"
    if chargers := ders.devices.stays:
        needed_kwh = [stay.energy_kwh for own in chargers for stay in own]
        yield "Chargers", f"{len(chargers):,}, with {len(needed_kwh):,} stays for {sum(needed_kwh):,.1f} kWh"


def _profiles(system: PowerSystem) -> Rows:
    case = system.case
    steps = range(0, case.steps, -(-case.steps // _MOST_STEPS_SAMPLED))
    totals_kw = np.array([(now.pv_kw.sum(), now.load_kw.sum()) for now in map(system.profiles.at, steps)])
    hours = case.end_us / US_PER_S / 3600
    about = "about " if steps.step > 1 else ""
    for label, power_kw in zip(("Available PV", "Load"), totals_kw.T, strict=True):
        yield (
            label,
            f"{about}{power_kw.min():,.1f} to {power_kw.max():,.1f} kW, {power_kw.mean() * hours:,.1f} kWh",
        )


def _control(case: Case) -> Rows:
    design, timing = case.design, case.timing
    yield "Controller", case.scenario.controller.kind
    if settings := design.settings_table():
        yield "Settings", ", ".join(f"{key} = {value}" for key, value in settings.items())
    if design.signals:
        yield "Signals", ", ".join(design.signals)
    if design.parameters:
        yield "Parameters", ", ".join(f"{name} = {value:.4g}" for name, value in design.parameters.items())
    yield (
        "Slowest link",
        f"{timing.hop_us / 1000:g} ms per hop on average, {timing.loss:.1%} of messages lost",
    )
    if hops := design.hops_per_iteration:
        iteration_s, period_s = hops * timing.hop_us / US_PER_S, timing.period_us / US_PER_S
        verdict = "within" if iteration_s < period_s else "longer than"
        yield (
            "One iteration",
            f"{hops:,} hops in a row: {iteration_s:.4g} s, {verdict} the {period_s:g} s period",
        )


def _print_interfaces(case: Case) -> None:
    """As lines that are never folded, so that a key can be copied."""
    if not case.scenario.federation.external:
        return
    plan = Plan(case)
    contract = Contract(plan)
    for external in plan.externals:
        say(f"{external.name} ({external.role})")
        for verb, values in (("reads", contract.reads), ("publishes", contract.writes)):
            for value in values[external.name]:
                optional = ", optional" * (verb == "publishes" and not value.required)
                say(f"  {verb:<9}  {value.key}  ({value.type}, {value.unit}{optional})")
        for verb, keys in (
            ("endpoint", contract.endpoints_of(external)),
            ("sends to", contract.peers_of(external)),
        ):
            for key in keys:
                say(f"  {verb:<9}  {key}")
        say("")


def _federation(case: Case) -> Rows:
    try:
        plan = Plan(case)
        Contract(plan)
    except InputError as error:
        if case.scenario.federation.model_fields_set:
            raise
        yield "Federation", f"local engine only: {error}"
        return
    externals = "".join(f", {external.name} ({external.role})" for external in plan.externals)
    yield "Federation", f"{len(plan.hosts)} controllers with {len(plan.cuts) // 2} cut links{externals}"
