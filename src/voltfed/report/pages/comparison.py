"""Several runs on one page."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from voltfed.errors import InputError
from voltfed.report.overview import Overview
from voltfed.report.pages.findings import Finding
from voltfed.report.pages.interactive import write_interactive
from voltfed.report.pages.page import PageTable
from voltfed.report.plots.timeline import overlay
from voltfed.report.rerun import stored_max_loading, stored_settings
from voltfed.results.headlines import headlines_of
from voltfed.results.reader import RunFolder

_OUR_MARK = b'<meta name="generator" content="voltfed comparison">'


def comparison_path(folders: Sequence[Path]) -> Path:
    """Beside the first run."""
    first, *others = (re.sub(r"[^\w.-]+", "_", label)[:60] for label in _labels(folders))
    rest = "-vs-".join(others) if len(others) <= 2 else f"{len(others)}-others"
    beside = folders[0].parent if folders[0].name not in ("", "..") else folders[0] / ".."
    return beside / f"{first}-vs-{rest}.html"


def write_comparison(findings: Mapping[Path, Sequence[Finding]], path: Path, figures: bool = False) -> Path:
    """`findings` has those of each run's own report, by its folder."""
    if path.is_dir() or (path.exists() and _OUR_MARK not in path.read_bytes()[:2000]):
        raise InputError(f"{path} is in the way, and is left alone. Choose another file with --out.")
    runs = dict(zip(_labels(list(findings)), map(RunFolder, findings), strict=True))
    overviews = [
        Overview(run, label, stored_max_loading(run)) for label, run in runs.items() if run.summary["steps"]
    ]
    plots, folder = [overlay(overviews)] if overviews else [], path.with_name(f"{path.stem}-figures")
    path.parent.mkdir(parents=True, exist_ok=True)
    if figures:
        from voltfed.report.plots.on_paper import save_plots

        save_plots(plots, folder)
    summaries = {label: run.summary for label, run in runs.items()}
    return write_interactive(
        path,
        "comparison.html",
        plots,
        {},
        columns=summaries,
        headlines=headlines_of(*summaries.values()),
        differences=differences(runs),
        findings=dict(zip(runs, findings.values(), strict=True)),
        warnings={label: run.run["warnings"] for label, run in runs.items()},
        same_span=len({(run.run["start"], run.run["steps"] * run.run["step_s"]) for run in runs.values()})
        == 1,
        folder=folder.name if figures else None,
    )


def _labels(folders: Sequence[Path]) -> list[str]:
    """As much of the end of each path as tells them apart."""
    paths = [folder.resolve().parts for folder in folders]
    if len(set(paths)) < len(paths):
        raise InputError("The same run is given twice.")
    depth = next(
        depth
        for depth in range(1, max(map(len, paths)) + 1)
        if len({parts[-depth:] for parts in paths}) == len(paths)
    )
    return ["/".join(parts[-depth:]) for parts in paths]


def differences(runs: Mapping[str, RunFolder]) -> PageTable:
    keys = [dict(_flattened(stored_settings(run))) | _circumstances(run) for run in runs.values()]
    rows = [
        [key, *values]
        for key in dict.fromkeys(key for own in keys for key in own)
        if len(set(values := [own.get(key, "not set") for own in keys])) > 1
    ]
    return PageTable(
        "Every other key is the same, with defaults filled in.",
        ["Key", *runs],
        rows,
        text_columns=len(runs) + 1,
    )


def _circumstances(run: RunFolder) -> dict[str, str]:
    return {"(engine)": run.run["engine"]} | {
        f"(version of {name})": version for name, version in run.run["versions"].items()
    }


def _flattened(value: object, key: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _flattened(inner, f"{key}.{name}" if key else name)
    elif isinstance(value, list) and all(isinstance(entry, dict) for entry in value):
        for number, entry in enumerate(value, start=1):
            yield from _flattened(entry, f"{key}[{number}]")
    else:
        yield key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)
