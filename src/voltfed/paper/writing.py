"""The files of a reproduction: its record, tables, figures and report."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from voltfed.engine.fingerprint import fingerprint
from voltfed.engine.recording import package_versions
from voltfed.paper import published
from voltfed.paper.experiment import Analysis, Experiment
from voltfed.paper.setup import Overrides, Setup
from voltfed.report.pages.page import Chart, write_page
from voltfed.report.plots.description import Plot
from voltfed.report.plots.drawing import house_style
from voltfed.report.plots.on_paper import chart_of
from voltfed.results import layout
from voltfed.results.export import write_csv
from voltfed.scenario.files import load_scenario, scenario_text
from voltfed.study.batch import Outcome

RECORD = "reproduction.json"
CLAIMS = "claims.csv"
RUN_TABLE = "runs.csv"
FILES = (CLAIMS, RUN_TABLE, layout.REPORT, layout.FIGURES, RECORD)


@dataclass(frozen=True)
class ExperimentReport:
    """What became of one experiment."""

    experiment: Experiment
    findings: Analysis
    runs: Sequence[tuple[Overrides, Outcome]]
    warnings: Sequence[str] = ()
    error: str | None = None


def tally(sections: Sequence[ExperimentReport]) -> str:
    claims = [
        claim for section in sections if section.experiment.in_paper for claim in section.findings.claims
    ]
    counts = Counter(claim.holds for claim in claims)
    undecided = f", and this scenario cannot tell for {counts[None]}" if counts[None] else ""
    decided = f"{counts[True]} are borne out and {counts[False]} are not"
    return f"Of {len(claims)} claims of the paper, {decided}{undecided}."


@house_style()
def write_reproduction(folder: Path, setup: Setup, sections: Sequence[ExperimentReport]) -> None:
    claims, runs = _claim_rows(sections), _run_rows(sections, folder)
    scenario, versions = setup.case.scenario, package_versions()
    about = {"name": scenario.name, "quick": setup.quick, "versions": versions}
    results = {"fingerprint": fingerprint(scenario), "claims": claims, "runs": runs}
    record = {"format_version": layout.FORMAT_VERSION, **about, **results}
    if not (folder / RECORD).exists() or layout.read_json(folder / RECORD) != record:
        layout.set_aside(folder, FILES)
    layout.write_json(folder / RECORD, record)
    write_csv(pd.DataFrame(claims), folder / CLAIMS)
    write_csv(pd.DataFrame(runs, dtype=object), folder / RUN_TABLE)
    drawn = [_with_charts(section, folder / layout.FIGURES, setup.quick) for section in sections]
    write_page(
        folder / layout.REPORT,
        "paper.html",
        **about,
        is_paper_scenario=fingerprint(scenario) == fingerprint(load_scenario("paper")),
        citation=published.CITATION,
        tally=tally(sections),
        sections=drawn,
        parameters=setup.case.design.parameters,
        scenario=scenario_text(scenario, defaults=True, controller=setup.case.design.settings_table()),
    )


def _with_charts(section: ExperimentReport, folder: Path, quick: bool) -> ExperimentReport:
    exhibits = [
        _saved(one, folder, quick) if isinstance(one, Plot) else one for one in section.findings.exhibits
    ]
    return replace(section, findings=replace(section.findings, exhibits=exhibits))


def _saved(plot: Plot, folder: Path, quick: bool) -> Chart:
    chart = chart_of(plot)
    if quick:
        # A figure's file travels without the report's banner.
        chart.figure.text(0.5, 0.5, "Quick run: not comparable", size=26, alpha=0.15, ha="center")
    chart.save(folder)
    return chart


def _claim_rows(sections: Sequence[ExperimentReport]) -> list[dict[str, object]]:
    return [
        {
            "experiment": number,
            "claimed_by": "paper" if section.experiment.in_paper else "voltfed",
            "claim": claim.statement,
            "criterion": claim.criterion,
            "measured": claim.measured,
            "published": claim.published,
            "verdict": claim.verdict,
        }
        for number, section in enumerate(sections, start=1)
        for claim in section.findings.claims
    ]


def _run_rows(sections: Sequence[ExperimentReport], folder: Path) -> list[dict[str, object]]:
    return [
        {
            "experiment": number,
            # The figures of part of a run would be taken for those of a whole one.
            **({"complete": False, "error": str(outcome.error)} if outcome.error else outcome.summary),
            # This column is the scenario's changes. It replaces the summary's list of the same name.
            "changes": json.dumps(changes, default=str, ensure_ascii=False),
            "run": outcome.folder.relative_to(folder).as_posix(),
        }
        for number, section in enumerate(sections, start=1)
        for changes, outcome in section.runs
    ]
