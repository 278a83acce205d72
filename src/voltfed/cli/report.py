"""`voltfed report`."""

from pathlib import Path

from voltfed.cli.display import print_summaries, say, warn
from voltfed.results import layout


def report_folders(folders: list[Path]) -> None:
    runs = [folder for folder in folders if not (folder / layout.SWEEP).exists()]
    summaries = {str(folder): layout.read_json(folder / layout.SUMMARY) for folder in runs}
    if summaries:
        print_summaries(summaries)
    warn(
        f"{name} is incomplete. {run.get('error') or ''}"
        for name, run in summaries.items()
        if not run["complete"]
    )

    from voltfed.report.run_report import write_report
    from voltfed.report.sweep_report import write_sweep_report

    for folder in folders:
        say(f"Report: {write_report(folder) if folder in runs else write_sweep_report(folder)}")
