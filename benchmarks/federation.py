"""The HELICS engine. Times are those of whole federations, start-up included."""

import os
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np

import voltfed
from benchmarks.bare_helics import lock_steps
from benchmarks.measuring import case_of, programs_mb, race, require, show, timed
from voltfed.federation.address import held_address
from voltfed.federation.plan import Plan
from voltfed.study.running import run_case

SOAK_GRANTS = 300_000
_FORCE_STEPPING = "from voltfed.federation.plan import Plan\nPlan.stepping = '{}'\n"


def _federated(scenario, overrides=None, progress=None):
    """Return the wall time and the summary of a federation, whose result must be the local engine's."""
    with TemporaryDirectory() as folder:
        wall_s, _ = timed(run_case, case_of(scenario, overrides), "helics", Path(folder), progress)
        result = voltfed.load_result(folder)
    local = voltfed.run(scenario, overrides)
    same = result.voltages.equals(local.voltages) and result.reactive.equals(local.reactive)
    require(same, "the federation's result is not the local engine's")
    return wall_s, result.summary


def against_bare_helics():
    plan = Plan(case_of("default"))
    _, summary = _federated("default")
    grants = summary["helics_steps"]
    show("grants per iteration", grants / summary["steps"], "", most=26)
    with TemporaryDirectory() as folder, held_address(plan) as address:
        times_s, (_, *ended_well) = race(
            lambda: run_case(case_of("default"), "helics", Path(folder)),
            lambda: lock_steps(plan, address, plan.names, grants),
            lambda: lock_steps(plan, address, plan.hosts, grants),
            rounds=2,
        )
    require(all(ended_well), "bare HELICS failed")
    wall_s, all_s, hosts_s = map(min, times_s)
    label = f"default, {grants:,} grants"
    show(label, wall_s, "s", (f"{len(plan.names)} bare federates", all_s), most=1.5)
    show(label, wall_s, "s", (f"{len(plan.hosts)} bare federates", hosts_s))


def _crossings_in_a_row(plan):
    """The exchange of q crosses once. Each sweep crosses every cut of a path twice."""
    tree, is_cut = plan.case.grid.tree, np.zeros(len(plan.owner))
    is_cut[[max(pair) for pair in plan.cuts]] = 1
    return 1 + 2 * plan.case.design.parameters["sweeps"] * tree.path_sums(is_cut).max()


def grants_against_crossings():
    for controllers in (2, 4, 8, 16):
        overrides = {"federation.controllers": controllers, "time.duration": "20s"}
        plan, (_, summary) = Plan(case_of("default", overrides)), _federated("default", overrides)
        label = f"{controllers} controllers, {len(plan.cuts) // 2} cut links, per iteration"
        needed = ("crossings in a row", _crossings_in_a_row(plan))
        show(
            label,
            summary["helics_steps"] / summary["steps"],
            "grants",
            needed,
            1.5,
        )
    overrides = {"network.delay": "2ms", "controller.sweeps": 10, "time.duration": "8s"}
    summary = voltfed.run("external-agent", overrides, engine="helics").summary
    show("an external agent, per iteration", summary["helics_steps"] / summary["steps"], "grants", most=150)


def _cost_of(stepping):
    """The CPU seconds of all programs, and the busiest one's grants, with this way of taking time."""
    with TemporaryDirectory() as folder, patch.dict(os.environ, PYTHONPATH=folder):
        Path(folder, "sitecustomize.py").write_text(_FORCE_STEPPING.format(stepping))
        before_s = sum(os.times()[2:4])
        summary = voltfed.run("default", {"time.duration": "40s"}, engine="helics").summary
        return sum(os.times()[2:4]) - before_s, summary["helics_steps"]


def bounds_against_windows():
    """Windows could serve every federation, so bounds must earn their place against them."""
    (cpu_s, grants), (windows_s, windows) = _cost_of("bounds"), _cost_of("windows")
    show("40 s of default, by bounds", grants, "grants", ("windows", windows))
    show("the same, with start-up", cpu_s, "CPU s", ("windows", windows_s), most=1)


def a_federate_per_der():
    """The baseline has a process for each of ours but the broker, and takes the busiest one's grants."""
    overrides = {"federation.controllers": "per-der", "controller.kind": "async", "network.delay": "100ms"}
    overrides |= {"time.duration": "20s", "federation.join_timeout": "10min"}
    wall_s, summary = _federated("default", overrides)
    plan, grants = Plan(case_of("default", overrides)), summary["helics_steps"]
    with held_address(plan) as address:
        bare_s, ended_well = timed(lock_steps, plan, address, plan.names, grants)
    require(ended_well, "bare HELICS failed")
    label = f"{len(plan.hosts)} controller federates, {grants:,} grants, same result as local"
    show(label, wall_s, "s", (f"{len(plan.names)} bare federates", bare_s), most=1.5)


def soak():
    """A late message is fatal, so a run that ends has had none."""
    samples = []

    def sample(steps):
        if steps and (not samples or steps > samples[-1][0]):
            samples.append((steps, sum(programs_mb().values())))

    wall_s, summary = _federated("paper", {"time.duration": "7h", "network.jitter": "200us"}, sample)
    show(f"time grants in {wall_s:.0f} s, none late", summary["helics_steps"], "", least=SOAK_GRANTS)
    steps, memory_mb = np.transpose(samples)
    early_mb, late_mb = np.interp([0.2 * summary["steps"], 0.95 * summary["steps"]], steps, memory_mb)
    show("memory of all processes, near the end", late_mb, "MB", ("a fifth of the way", early_mb), most=1.05)


def four_hours():
    wall_s, summary = _federated("paper")
    show(f"paper, {summary['helics_steps']:,} grants", wall_s, "s", most=360)
