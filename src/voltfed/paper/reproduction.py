"""Runs all experiments as one batch, and judges the paper's claims by the results."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from voltfed.errors import VoltfedError
from voltfed.paper import (
    dynamic,
    failures,
    inner_loop,
    noise,
    objectives,
    periods,
    sensitivities,
    stability,
    static,
)
from voltfed.paper.experiment import UNCONTROLLED, Analysis, Experiment, Variants
from voltfed.paper.setup import Setup
from voltfed.paper.writing import FILES, ExperimentReport, write_reproduction
from voltfed.results import layout
from voltfed.results.reader import RunFolder
from voltfed.study.batch import Outcome, Resources, run_batch

EXPERIMENTS = (
    sensitivities.EXPERIMENT,
    inner_loop.EXPERIMENT,
    static.EXPERIMENT,
    dynamic.EXPERIMENT,
    noise.EXPERIMENT,
    failures.EXPERIMENT,
    periods.EXPERIMENT,
    objectives.REACTIVE,
    objectives.ACTIVE,
    stability.EXPERIMENT,
)


def reproduce(
    setup: Setup, folder: Path, resources: Resources, progress: Callable[[int, int], None] | None = None
) -> list[ExperimentReport]:
    """Run what is missing, and write the report. A failed run spoils only the experiments that need it."""
    plans = [_plan(experiment, setup) for experiment in EXPERIMENTS]
    scenarios = [setup.scenario(changes) for plan in plans for changes in plan.values()]
    with layout.locked(folder):
        layout.own_files(folder, FILES)  # Refuses someone else's files before the runs rather than after.
        outcomes = iter(run_batch(scenarios, folder / layout.RUNS, resources, progress))
        sections = [
            _evaluate(experiment, setup, plan, {key: next(outcomes) for key in plan})
            for experiment, plan in zip(EXPERIMENTS, plans, strict=True)
        ]
        write_reproduction(folder, setup, sections)
    return sections


def _plan(experiment: Experiment, setup: Setup) -> Variants:
    variants = experiment.variants(setup)
    return {UNCONTROLLED: {"controller.kind": "none"}, **variants} if variants else {}


def _evaluate(
    experiment: Experiment, setup: Setup, plan: Variants, outcomes: Mapping[Any, Outcome]
) -> ExperimentReport:
    section = ExperimentReport(
        experiment, Analysis(""), [(plan[key], outcome) for key, outcome in outcomes.items()]
    )
    if errors := [str(outcome.error) for outcome in outcomes.values() if outcome.error]:
        return replace(
            section, error=f"{len(errors)} of its {len(outcomes)} runs failed. The first: {errors[0]}"
        )
    runs = {key: RunFolder(outcome.folder) for key, outcome in outcomes.items()}
    try:
        findings = experiment.analyse(setup, runs)
    except VoltfedError as error:
        return replace(section, error=str(error))

    warnings = [warning for run in runs.values() for warning in run.run["warnings"]]
    if any((run.summary["iteration_max_s"] or 0) > run.run["step_s"] for run in runs.values()):
        warnings.append("Some iterations outlast a step on this network. The paper assumes that none does.")
    if runs and not runs[UNCONTROLLED].summary["avv_pu"]:
        warnings.append("The AVV bus keeps its limits without control, so this scenario tests no claim.")
        findings = replace(findings, claims=[replace(claim, holds=None) for claim in findings.claims])
    return replace(section, findings=findings, warnings=list(dict.fromkeys(warnings)))
