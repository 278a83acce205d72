"""`voltfed sweep`."""

from collections.abc import Sequence
from pathlib import Path

from voltfed.cli.arguments import parse_settings, parse_varied
from voltfed.cli.display import print_table, progress_bar, say
from voltfed.cli.report import report_folders
from voltfed.errors import InputError, VoltfedError
from voltfed.results import layout
from voltfed.results.headlines import HEADLINES
from voltfed.scenario.loading import load_scenario
from voltfed.study.batch import Resources
from voltfed.study.sweep import run_sweep

_SHOWN_FIGURES = ("avv_pu", "reactive_kvarh", "losses_kwh")
_MOST_ROWS_SHOWN = 60


def sweep_scenario(
    source: str,
    vary: list[str],
    settings: list[str],
    seeds: int | None,
    out: Path | None,
    resources: Resources,
) -> None:
    overrides = parse_settings(settings)
    varied: dict[str, Sequence[object]] = dict(parse_varied(vary))
    if both := varied.keys() & overrides.keys():
        raise InputError(f"{min(both)} is given by both --vary and --set.")
    first = load_scenario(source, overrides | {key: values[0] for key, values in varied.items() if values})
    varied = varied or {key: values for key, values in first.sweep.vary.items() if key not in overrides}
    if seeds:
        varied["seed"] = range(first.seed, first.seed + seeds)
    folder = out or layout.default_folder(f"{first.name}-sweep")
    with progress_bar("runs") as show:
        outcomes = run_sweep(source, varied, overrides, folder, resources, show)

    figures = [line for line in HEADLINES if line.key in _SHOWN_FIGURES]
    runs = layout.read_json(folder / layout.SWEEP)["runs"]
    if len(runs) <= _MOST_ROWS_SHOWN:
        rows = ([*(str(run[key]) for key in varied), *(line.text(run) for line in figures)] for run in runs)
        print_table([*varied, *(line.label for line in figures)], rows)
    say(f"Table: {folder / layout.SWEEP_TABLE}")
    report_folders([folder])
    if errors := [outcome.error for outcome in outcomes if outcome.error]:
        all_bad_input = len(errors) == len(outcomes) and all(
            isinstance(error, InputError) for error in errors
        )
        raise (InputError if all_bad_input else VoltfedError)(
            f"{len(errors)} of {len(outcomes)} runs failed. The first: {errors[0]}"
        )
