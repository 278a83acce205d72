"""`voltfed sweep`."""

from pathlib import Path

from voltfed.cli.arguments import parse_settings, parse_varied
from voltfed.cli.display import print_table, progress_bar, say
from voltfed.cli.report import report_folders
from voltfed.results import layout
from voltfed.results.headlines import HEADLINES
from voltfed.study.batch import Resources
from voltfed.study.sweep import failure_of, plan_sweep, run_sweep

_SHOWN_FIGURES = ("oscillating", "worse_than_none", "avv_pu", "reactive_kvarh", "losses_kwh", "messages_sent")
_MOST_ROWS_SHOWN = 60


def sweep_scenario(
    source: str,
    vary: list[str],
    settings: list[str],
    seeds: int | None,
    out: Path | None,
    resources: Resources,
    baseline: bool = True,
) -> None:
    overrides = parse_settings(settings)
    name, varied = plan_sweep(source, parse_varied(vary), overrides, seeds)
    folder = out or layout.default_folder(f"{name}-sweep")
    with progress_bar("runs") as show:
        outcomes = run_sweep(source, varied, overrides, folder, resources, show, baseline)

    figures = [line for line in HEADLINES if line.key in _SHOWN_FIGURES]
    runs = layout.read_json(folder / layout.SWEEP)["runs"]
    if len(runs) <= _MOST_ROWS_SHOWN:
        rows = ([*(str(run[key]) for key in varied), *(line.text(run) for line in figures)] for run in runs)
        print_table([*varied, *(line.label for line in figures)], rows)
    say(f"Table: {folder / layout.SWEEP_TABLE}")
    report_folders([folder])
    if failure := failure_of(outcomes):
        raise failure
