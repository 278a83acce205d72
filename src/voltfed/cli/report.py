"""`voltfed report`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from voltfed.cli.display import print_summaries, progress_bar, say, warn
from voltfed.errors import InputError
from voltfed.report.request import OPTIMUM, Request
from voltfed.results import layout
from voltfed.scenario.fields import parse_duration

if TYPE_CHECKING:
    from voltfed.report.pages.findings import Finding

_MOST_SAID = 8


def request_of(
    baseline: bool,
    optimum: bool,
    beside: Sequence[str] = (),
    messages: str | None = None,
    at: str | None = None,
    bus: str | None = None,
    figures: bool = False,
) -> Request:
    window_us = None
    if messages is not None:
        start, dots, end = messages.partition("..")
        if not dots:
            raise InputError(f"--messages {messages}: expected FROM..TO, as in 10s..12s.")
        window_us = _duration_us("--messages", start), _duration_us("--messages", end)
        if window_us[0] >= window_us[1]:
            raise InputError(f"--messages {messages}: the window must end after it starts.")
    at_us = None if at is None else _duration_us("--at", at)
    return Request(baseline, (*[OPTIMUM] * optimum, *beside), window_us, at_us, bus, figures)


def _duration_us(option: str, text: str) -> int:
    try:
        return parse_duration(text)
    except ValueError as error:
        raise InputError(f"{option} {text}: {error}, counted from the start of the run.") from None


def report_folders(
    folders: list[Path], request: Request | None = None, of_each_run: bool = False, out: Path | None = None
) -> None:
    request = request or Request()
    folders = list({folder.resolve(): folder for folder in folders}.values())
    runs = [folder for folder in folders if not (folder / layout.SWEEP).exists()]
    summaries = {str(folder): layout.read_json(folder / layout.SUMMARY) for folder in runs}
    if out and len(runs) < 2:
        raise InputError("--out names the page that compares runs. Give two runs or more.")
    if of_each_run and runs == folders:
        raise InputError("--runs is for the folder of a sweep.")
    if not (runs or of_each_run) and replace(request, baseline=True, figures=False) != Request():
        raise InputError(
            "--optimum, --beside, --messages, --bus and --at are for runs. Add --runs, or name a run."
        )
    warn(
        f"{name} is incomplete. {run.get('error') or ''}"
        for name, run in summaries.items()
        if not run["complete"]
    )
    findings = {}
    for folder in folders:
        if folder in runs:
            findings[folder], summaries[str(folder)] = _report_run(folder, request)
        else:
            _report_sweep(folder, request if of_each_run else None)
    if summaries:
        print_summaries(summaries)
    if len(runs) > 1:
        from voltfed.report.pages.comparison import comparison_path, write_comparison

        say(f"Comparison: {write_comparison(findings, out or comparison_path(runs), request.figures)}")


def _report_run(folder: Path, request: Request) -> "tuple[list[Finding], dict[str, Any]]":
    from voltfed.report.pages.run import RunReport

    report = RunReport(folder, request)
    for finding in report.findings:
        say(str(finding))
    warn(report.omissions, "Note")
    path = report.write()
    if request.figures and report.plots:
        say(f"Figures: {folder / layout.REPORT_FIGURES}")
    say(f"Report: {path}")
    return report.findings, report.run.summary


def _report_sweep(folder: Path, of_each_run: Request | None) -> None:
    from voltfed.report.pages.run import write_report
    from voltfed.report.pages.sweep import write_sweep_report
    from voltfed.report.sweep_points import Points

    points = Points(layout.read_json(folder / layout.SWEEP))
    if points.harm_verdict:
        say(points.harm_verdict)
    warn(points.record.get("notes", ())[:_MOST_SAID], "Note")
    for warning, runs in points.warnings[:_MOST_SAID]:
        warn([warning], f"Warning, in {runs}")
    if len(points.warnings) > _MOST_SAID:
        warn([f"The report has {len(points.warnings) - _MOST_SAID:,} more."])
    if of_each_run:
        places = dict.fromkeys(folder / run["run"] for run in points.record["runs"])
        with progress_bar("reports") as show:
            for done, place in enumerate(places, start=1):
                if (place / layout.RUN).exists():
                    write_report(place, of_each_run)
                show(done, len(places))
    say(f"Report: {write_sweep_report(folder)}")
