"""Runs side by side, the command's options, and results in a notebook."""

import numpy as np
import pytest

import voltfed
from support import case_of, cli, write_feeder
from voltfed.cli.report import report_folders, request_of
from voltfed.engine.local import run_local
from voltfed.report.overview import Overview
from voltfed.report.pages.comparison import differences, write_comparison
from voltfed.report.plots.timeline import overlay
from voltfed.results.reader import RunFolder


@pytest.fixture
def pair(feeder, tmp_path):
    run_local(case_of(feeder), tmp_path / "a")
    outages = [{"start": "4s", "duration": "2s"}]
    run_local(case_of(feeder, {"network.delay": "50ms", "network.outages": outages}), tmp_path / "b")
    return [tmp_path / "a", tmp_path / "b"]


def test_two_runs_get_one_page(pair, tmp_path):
    done = cli("report", "a", "b", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "Comparison: a-vs-b.html" in done.stdout
    assert "Without control the worst is" in done.stdout
    page = (tmp_path / "a-vs-b.html").read_text(encoding="utf-8")
    assert "network.delay" in page
    assert page.count("Without control the worst is") == 2


def test_the_keys_that_differ_are_listed_and_the_runs_overlaid(pair):
    runs = {folder.name: RunFolder(folder) for folder in pair}
    rows = {key: values for key, *values in differences(runs).rows}
    assert rows["network.delay"] == ["2ms", "50ms"]
    assert rows["network.outages[1].start"] == ["not set", "4s"]
    assert not any(key.startswith(("grid", "time", "seed")) for key in rows)

    voltages = overlay([Overview(run, label) for label, run in runs.items()]).panels[0]
    for series, folder in zip(voltages.series, pair, strict=True):
        np.testing.assert_array_equal(series.y, voltfed.load_result(folder).voltages.max(axis=1))


def test_runs_of_different_days_are_drawn_from_their_starts(feeder, pair, tmp_path):
    run_local(case_of(feeder, {"time.start": "2020-01-01T12:00:00"}), tmp_path / "c")
    plot = overlay([Overview(RunFolder(tmp_path / name), name) for name in "ac"])
    assert [list(series.x[:2]) for series in plot.panels[0].series] == [[0, 2], [0, 2]]


def test_a_comparison_replaces_only_another(pair, tmp_path):
    runs = {folder: [] for folder in pair}
    assert write_comparison(runs, write_comparison(runs, tmp_path / "page.html")).exists()
    with pytest.raises(voltfed.InputError, match="in the way"):
        write_comparison(runs, pair[0] / "scenario.toml")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"messages": "10s"}, "FROM..TO"),
        ({"messages": "5s..1s"}, "must end after"),
        ({"at": "noon"}, "--at noon"),
        ({"at": "1h"}, "ends at 60 s"),
        ({"bus": "b55"}, "Did you mean 'b5'"),
    ],
)
def test_a_bad_option_is_named(pair, options, cause):
    with pytest.raises(voltfed.InputError, match=cause):
        report_folders(pair[:1], request_of(True, False, **options))


def test_a_result_plots_itself_and_shows_its_findings(tmp_path):
    scenario = write_feeder(tmp_path, [-1, 0, 1, 2, 3, 4, 5], [*"abcdef", "<b>x</b>"])
    result = voltfed.run(scenario, {"failures.count": 1})

    traces = {trace.name: trace for trace in result.plot().data}
    np.testing.assert_allclose(
        traces["AVV bus: &lt;b&gt;x&lt;/b&gt;"].y, result.voltages["<b>x</b>"], rtol=1e-6
    )
    shown = result._repr_html_()
    assert f"{result.summary['v_max_pu']:.4f} pu, at &lt;b&gt;x" in shown
    assert "<b>" not in shown
