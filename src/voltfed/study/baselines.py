"""The runs without control that a sweep's runs are set against."""

from collections.abc import Callable, Sequence
from pathlib import Path

from voltfed.report.companions import compare_with_none, is_controlled
from voltfed.report.request import NONE
from voltfed.results.reader import RunFolder
from voltfed.scenario.controller import ControllerSettings
from voltfed.scenario.schema import Scenario
from voltfed.study.batch import Outcome, Resources, run_batch

_SECTIONS_OF_CONTROL = ("network", "agents", "failures", "federation")


def compare_with_baselines(
    scenarios: Sequence[Scenario],
    outcomes: Sequence[Outcome],
    folder: Path,
    resources: Resources,
    progress: Callable[[int, int], None] | None = None,
) -> None:
    """Fill in each complete run's `worse_than_none`, unless an external federate was part of its plant.

    Runs that differ only in control and communication have equal baselines, which a batch runs once.
    """
    waiting: list[tuple[Outcome, Scenario]] = []
    for scenario, outcome in zip(scenarios, outcomes, strict=True):
        if outcome.error or any(one.role in ("plant", "load", "pv") for one in scenario.federation.external):
            continue
        if is_controlled(RunFolder(outcome.folder)):
            waiting.append((outcome, _without_control(scenario)))
        else:
            _compare(outcome, outcome)
    baselines = (
        run_batch([scenario for _, scenario in waiting], folder, resources, progress) if waiting else []
    )
    for (outcome, _), baseline in zip(waiting, baselines, strict=True):
        if not baseline.error:
            _compare(outcome, baseline)


def _compare(outcome: Outcome, baseline: Outcome) -> None:
    run = RunFolder(outcome.folder)
    compare_with_none(run, baseline.summary)
    outcome.summary.update(run.summary)


def _without_control(scenario: Scenario) -> Scenario:
    defaults = {name: type(getattr(scenario, name)).model_validate({}) for name in _SECTIONS_OF_CONTROL}
    controller = ControllerSettings.model_validate({"kind": NONE})
    return scenario.model_copy(update=defaults | {"controller": controller, "faults": ()})
