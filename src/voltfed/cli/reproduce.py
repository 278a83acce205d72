"""`voltfed reproduce`."""

from pathlib import Path

from voltfed.cli.arguments import parse_settings
from voltfed.cli.display import print_table, progress_bar, say, warn
from voltfed.errors import VoltfedError
from voltfed.paper.reproduction import reproduce
from voltfed.paper.setup import Setup
from voltfed.paper.writing import tally
from voltfed.results import layout
from voltfed.study.batch import Resources


def reproduce_paper(
    scenario: str, settings: list[str], out: Path | None, quick: bool, resources: Resources
) -> None:
    setup = Setup(scenario, parse_settings(settings), quick)
    warn(setup.case.design.warnings)
    folder = out or layout.default_folder(f"{setup.case.scenario.name}-reproduction{'-quick' * quick}")
    with progress_bar("runs") as show:
        sections = reproduce(setup, folder, resources, show)

    rows = (
        [str(number), claim.statement, claim.measured, claim.published, claim.verdict]
        for number, section in enumerate(sections, start=1)
        for claim in section.findings.claims
    )
    print_table(["", "Claim", "Here", "Paper", "Verdict"], rows)
    say(tally(sections))
    if quick:
        warn(["Quick figures and verdicts are not comparable with the paper's."], "Note")
    say(f"Report, with each claim's criterion: {folder / layout.REPORT}")
    if failed := [section for section in sections if section.error]:
        raise VoltfedError("\n".join(f"{section.experiment.title}: {section.error}" for section in failed))
