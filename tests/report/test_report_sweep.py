from html import escape

import numpy as np
import pandas as pd
import pytest

from voltfed.report.page import Chart
from voltfed.report.sweep_report import write_sweep_report
from voltfed.results import layout


def run(values, avv_pu, curtailed_kwh=0.0):
    """A synthetic row of sweep.json."""
    figures = {"avv_pu": avv_pu, "reactive_kvarh": 5.0, "losses_kwh": 1.0, "curtailed_kwh": curtailed_kwh}
    return values | figures | {"complete": True, "error": None}


def failed(values, error):
    return values | {"complete": False, "error": error}


def write(folder, varied, runs):
    record = {"format_version": layout.FORMAT_VERSION, "name": "study", "varied": varied, "runs": runs}
    layout.write_json(folder / layout.SWEEP, record)
    return write_sweep_report(folder).read_text(encoding="utf-8")


@pytest.fixture
def charts(monkeypatch):
    """The charts that a report would save, not rendered."""
    saved = []
    monkeypatch.setattr(Chart, "save", lambda chart, folder: saved.append(chart))
    monkeypatch.setattr(Chart, "data_url", lambda chart: "")
    return saved


def test_durations_are_numbers_and_seeds_are_a_spread(tmp_path, charts):
    runs = [
        run({"controller.kind": kind, "network.delay": delay, "seed": seed}, factor * delay_s * (1 + seed))
        for kind, factor in (("nested", 1e-3), ("async", 0.0))
        for delay, delay_s in (("1s", 1.0), ("10ms", 0.01), (0.1, 0.1))
        for seed in (0, 1)
    ]
    write(tmp_path, ["controller.kind", "network.delay", "seed"], runs)

    avv, reactive, losses = charts[0].figure.axes
    nested, asynchronous = avv.lines
    assert (nested.get_label(), asynchronous.get_label()) == ("nested", "async")
    np.testing.assert_allclose(nested.get_xydata(), [[0.01, 1.5e-5], [0.1, 1.5e-4], [1, 1.5e-3]])
    np.testing.assert_allclose(avv.collections[0].get_segments()[-1], [[1, 1e-3], [1, 2e-3]])
    assert (avv.get_xlabel(), avv.get_xscale(), avv.get_yscale()) == ("network.delay (s)", "log", "symlog")
    assert (reactive.get_ylabel(), losses.get_ylabel()) == ("Reactive energy (kvarh)", "Losses (kWh)")


def test_failed_runs_are_listed_and_count_in_no_mean(tmp_path, charts):
    runs = [
        run({"network.loss": 0.1, "network.seed": 0}, 1e-3, curtailed_kwh=2.0),
        failed({"network.loss": 0.1, "network.seed": 1}, "it <diverged>"),
        failed({"network.loss": 0.2, "network.seed": 0}, "disk full"),
    ]
    page = write(tmp_path, ["network.loss", "network.seed"], runs)

    assert "2 of 3 runs failed" in page
    assert escape("it <diverged>") in page
    avv, *_, curtailed = charts[0].figure.axes
    np.testing.assert_array_equal(avv.lines[0].get_xydata(), [[0.1, 1e-3], [0.2, np.nan]])
    assert avv.get_xlim()[1] >= 0.2
    assert curtailed.get_ylabel() == "Curtailed energy (kWh)"
    assert list(charts[0].data["complete_runs"]) == [1, 0]


def test_a_sweep_with_no_complete_run_has_a_report_and_no_chart(tmp_path, charts):
    assert "1 of 1 runs failed" in write(tmp_path, ["seed"], [failed({"seed": 0}, "no grid")])
    assert not charts


def test_many_lines_are_split_over_charts_that_keep_them_apart(tmp_path, charts):
    runs = [run({"failures.count": x, "controller.sweeps": line}, 1e-3) for x in (0, 1) for line in range(10)]
    write(tmp_path, ["failures.count", "controller.sweeps"], runs)

    styles = [
        [(line.get_color(), line.get_marker()) for line in chart.figure.axes[0].lines] for chart in charts
    ]
    assert [len(set(chart)) for chart in styles] == [8, 2]
    assert len({chart.name for chart in charts}) == 2


def test_categories_stay_text_in_the_page_and_the_saved_files(tmp_path):
    names = ["<b>x</b>", "=1+1", r"$\frac$", "_x", 'a "b" c/d']
    page = write(tmp_path, ["grid.avv_bus"], [run({"grid.avv_bus": name}, 0.0) for name in names])

    assert "<b>x" not in page
    assert "&lt;b&gt;x&lt;/b&gt;" in page
    saved = pd.read_csv(tmp_path / "figures" / "sweep.csv")
    assert list(saved["grid.avv_bus"]) == [name.replace("=", "'=") for name in names]
    assert (tmp_path / "figures" / "sweep.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "figures" / "sweep.png").read_bytes().startswith(b"\x89PNG")
