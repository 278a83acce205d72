"""The commands. Each imports what it needs when it runs, which keeps `voltfed --help` quick."""

import os
import signal
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from voltfed.errors import VoltfedError

app = typer.Typer(
    help="Distributed voltage control on HELICS.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_TYPER_INTERRUPTED = 130
_SCENARIO_HELP = "A TOML file, or a shipped scenario such as default or paper."
ScenarioArgument = Annotated[str, typer.Argument(metavar="SCENARIO", help=_SCENARIO_HELP)]
ScenarioOption = Annotated[str, typer.Option(help=_SCENARIO_HELP)]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in network.delay=50ms."),
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where results go. Default: under results/.")]
Workers = Annotated[int | None, typer.Option(min=1, help="Runs at once. Default: one per core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Optimum = Annotated[bool, typer.Option("--optimum", help="Also run and draw the optimum, in the report.")]
Baseline = Annotated[bool, typer.Option(help="Whether to run the scenario without control too, and compare.")]


class Engine(StrEnum):
    LOCAL = "local"
    HELICS = "helics"


@app.command()
def run(
    scenario: ScenarioArgument,
    engine: Annotated[Engine, typer.Option(help="One process, or a HELICS federation.")] = Engine.LOCAL,
    settings: Settings = None,
    out: Out = None,
    optimum: Optimum = False,
    baseline: Baseline = True,
) -> None:
    """Run a scenario, and write its results and report."""
    from voltfed.cli.report import request_of
    from voltfed.cli.run import run_scenario

    run_scenario(scenario, settings or [], engine.value, out, request_of(baseline, optimum))


@app.command()
def sweep(
    scenario: ScenarioArgument,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=V1,V2,...", help="Default: the scenario's [sweep.vary].")
    ] = None,
    settings: Settings = None,
    seeds: Annotated[int | None, typer.Option(min=1, help="Repeat each run with this many seeds.")] = None,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    baseline: Baseline = True,
) -> None:
    """Run every combination of some values. Repeat the command to resume it."""
    from voltfed.cli.sweep import sweep_scenario
    from voltfed.study.batch import Resources

    sweep_scenario(scenario, vary or [], settings or [], seeds, out, Resources(workers, scheduler), baseline)


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    scenario: ScenarioOption = "default",
    settings: Settings = None,
) -> None:
    """Make a study folder with its own runner.json."""
    from voltfed.cli.init import init_study

    init_study(folder, scenario, settings or [])


@app.command()
def starter(
    kind: Annotated[
        str,
        typer.Argument(
            metavar="ROLE",
            help="agents, plant, network, load, pv or observer; or an example, such as external-agent.",
        ),
    ],
    folder: Annotated[Path, typer.Argument(metavar="DIR")] = Path(),
    name: Annotated[str | None, typer.Option(help="Of the federate and its files. Default: my_ROLE.")] = None,
    scenario: Annotated[
        str | None, typer.Option(help="The scenario to extend. Default: a short one.")
    ] = None,
    bus: Annotated[list[str] | None, typer.Option(help="A bus that it serves. Default: a far one.")] = None,
) -> None:
    """Write a working external federate of your own, and a scenario that runs it."""
    from voltfed.cli.starter import start_federate

    start_federate(kind, folder, name, scenario, bus or [])


@app.command()
def check(scenario: ScenarioArgument, settings: Settings = None) -> None:
    """Validate a scenario, and print what was understood."""
    from voltfed.cli.check import check_scenario

    check_scenario(scenario, settings or [])


@app.command()
def watch(
    path: Annotated[
        Path, typer.Argument(metavar="PATH", help="A study folder, runner file or results folder.")
    ] = Path(),
    once: Annotated[bool, typer.Option("--once", help="Print one line, and return.")] = False,
) -> None:
    """Follow a run from another terminal: its progress, its voltages, and who waits for whom."""
    from voltfed.cli.watch import watch as follow

    follow(path, once)


@app.command()
def report(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...")],
    optimum: Optimum = False,
    beside: Annotated[
        list[str] | None, typer.Option(metavar="KIND", help="Also run and draw this controller.")
    ] = None,
    baseline: Baseline = True,
    messages: Annotated[
        str | None, typer.Option(metavar="FROM..TO", help="Chart the messages of a window, as in 10s..12s.")
    ] = None,
    bus: Annotated[
        str | None, typer.Option(metavar="NAME", help="The bus to show first. Default: the AVV bus.")
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="The map's time from the start. Default: the worst.")
    ] = None,
    figures: Annotated[bool, typer.Option("--figures", help="Save each figure as PDF, PNG and CSV.")] = False,
    runs: Annotated[bool, typer.Option("--runs", help="Of a sweep, also report each run.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The page that compares runs. Default: beside them.")
    ] = None,
) -> None:
    """Write the report of each run or sweep again. Several runs are also compared, on one page."""
    from voltfed.cli.report import report_folders, request_of

    report_folders(
        folders, request_of(baseline, optimum, beside or [], messages, at, bus, figures), runs, out
    )


@app.command()
def reproduce(
    scenario: ScenarioOption = "paper",
    settings: Settings = None,
    out: Out = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Short windows and few seeds: a smoke test.")
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Rerun the case study of Zhan et al. (2025). Repeat the command to resume it."""
    from voltfed.cli.reproduce import reproduce_paper
    from voltfed.study.batch import Resources

    reproduce_paper(scenario, settings or [], out, quick, Resources(workers, scheduler))


def main() -> None:
    # Runs are parallel across processes, and their arrays are too small to gain from threads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app()
    except (VoltfedError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_code if isinstance(error, VoltfedError) else 1)
    except SystemExit as stop:
        if stop.code == _TYPER_INTERRUPTED:
            sys.exit("Interrupted.")
        raise
