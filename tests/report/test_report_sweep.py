from html import escape

import numpy as np
import pandas as pd
import pytest

from voltfed.report.pages import sweep as sweep_report
from voltfed.report.pages.sweep import write_sweep_report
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
def plots(monkeypatch):
    """The plots that a report would save, by name, not rendered."""
    saved = {}
    monkeypatch.setattr(
        sweep_report, "save_plots", lambda plots, _: saved.update({one.name: one for one in plots})
    )
    return saved


def test_durations_are_numbers_and_seeds_are_a_spread(tmp_path, plots):
    runs = [
        run({"controller.kind": kind, "network.delay": delay, "seed": seed}, factor * delay_s * (1 + seed))
        | {"messages_sent": 100 / delay_s + seed}
        for kind, factor in (("nested", 1e-3), ("async", 0.0))
        for delay, delay_s in (("1s", 1.0), ("10ms", 0.01), (0.1, 0.1))
        for seed in (0, 1)
    ]
    write(tmp_path, ["controller.kind", "network.delay", "seed"], runs)

    avv, *costs = plots["sweep"].panels
    nested, asynchronous = avv.series
    assert (nested.label, asynchronous.label) == ("nested", "async")
    np.testing.assert_allclose([nested.x, nested.y], [[0.01, 0.1, 1], [1.5e-5, 1.5e-4, 1.5e-3]])
    np.testing.assert_allclose(np.array(nested.y_range)[:, -1], [1e-3, 2e-3])
    assert (avv.x.label, avv.x.scale, avv.ticks("y").labels[0]) == ("network.delay (s)", "log", "0")
    assert [cost.y.label for cost in costs] == ["Reactive energy (kvarh)", "Messages", "Losses (kWh)"]

    against_messages = plots["trade-off"].panels[1].series[0]
    np.testing.assert_allclose(against_messages.x_range, [[10_000, 1000, 100], [10_001, 1001, 101]])
    np.testing.assert_array_equal(against_messages.y, nested.y)
    assert plots["heat-map"].panels[0].cells.texts == [["1.5e-3", "1.5e-5", "1.5e-4"], ["0", "0", "0"]]


def test_failed_runs_are_listed_and_count_in_no_mean(tmp_path, plots):
    runs = [
        run({"network.loss": 0.1, "network.seed": 0}, 1e-3, curtailed_kwh=2.0),
        failed({"network.loss": 0.1, "network.seed": 1}, "it <diverged>"),
        failed({"network.loss": 0.2, "network.seed": 0}, "disk full"),
    ]
    page = write(tmp_path, ["network.loss", "network.seed"], runs)

    assert "2 of 3 runs failed" in page
    assert escape("it <diverged>") in page
    avv, *_, curtailed = plots["sweep"].panels
    np.testing.assert_array_equal([avv.series[0].x, avv.series[0].y], [[0.1, 0.2], [1e-3, np.nan]])
    assert curtailed.y.label == "Curtailed energy (kWh)"
    assert list(plots["sweep"].data["complete_runs"]) == [1, 0]


def test_a_sweep_with_no_complete_run_has_a_report_and_no_chart(tmp_path, plots):
    assert "1 of 1 runs failed" in write(tmp_path, ["seed"], [failed({"seed": 0}, "no grid")])
    assert not plots


def test_many_lines_are_split_over_charts_that_keep_them_apart(tmp_path, plots):
    runs = [run({"failures.count": x, "controller.sweeps": line}, 1e-3) for x in (0, 1) for line in range(10)]
    write(tmp_path, ["failures.count", "controller.sweeps"], runs)

    lines = [plots[name].panels[0].series for name in ("sweep", "sweep-2")]
    assert [len({(line.colour, line.marker) for line in own}) for own in lines] == [8, 2]


def test_each_controller_is_set_against_the_optimum_of_the_same_other_keys(tmp_path, plots):
    runs = [
        run({"controller.kind": kind, "grid.v_max": v_max}, 0.0, curtailed_kwh)
        for kind, energies in (("optimum", (10, 20)), ("adaptive", (11, 25)))
        for v_max, curtailed_kwh in zip((1.05, 1.04), energies, strict=True)
    ]
    page = write(tmp_path, ["controller.kind", "grid.v_max"], runs)
    assert page.index("+10.0%") < page.index("+25.0%")


def test_the_table_shows_what_a_low_avv_can_hide(tmp_path, plots):
    page = write(tmp_path, ["seed"], [run({"seed": 0}, 0.0) | {"avv_worst_pu": 4e-3, "loading_max": 1.36}])
    assert ">4.00e-03<" in page
    assert ">136.0%<" in page


def test_categories_stay_text_in_the_page_and_the_saved_files(tmp_path):
    names = ["<b>x</b>", "=1+1", r"$\frac$", "_x", 'a "b" c/d']
    page = write(tmp_path, ["grid.avv_bus"], [run({"grid.avv_bus": name}, 0.0) for name in names])

    assert "<b>x" not in page
    assert "&lt;b&gt;x&lt;/b&gt;" in page
    saved = pd.read_csv(tmp_path / "figures" / "sweep.csv")
    assert list(saved["grid.avv_bus"]) == [name.replace("=", "'=") for name in names]
    assert (tmp_path / "figures" / "sweep.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "figures" / "sweep.png").read_bytes().startswith(b"\x89PNG")
