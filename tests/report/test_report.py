import json
import re
import tracemalloc
from datetime import datetime
from html import escape

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.cbook import is_math_text

import voltfed
from voltfed.engine.case import Case
from voltfed.engine.local import run_local
from voltfed.engine.recording import start_recording
from voltfed.grid.state import State
from voltfed.report import envelope as envelopes
from voltfed.report.drawing import house_style, legend_above, literal, log_scale_with_zero, panels
from voltfed.report.run_plots import setpoint_chart, voltage_chart
from voltfed.report.run_report import write_report
from voltfed.report.traces import read_voltages
from voltfed.results.reader import RunFolder
from voltfed.results.recorder import Header, Recorder
from voltfed.scenario.loading import load_scenario


def figure_names(report):
    return re.findall(r'<figure id="([^"]+)"', report.read_text(encoding="utf-8"))


def record(feeder, folder, overrides):
    run_local(Case(load_scenario(feeder, overrides)), folder)
    return RunFolder(folder)


def test_report_holds_the_figures_the_warnings_and_the_scenario(feeder, tmp_path):
    with pytest.warns(UserWarning, match="stability bound"):
        result = voltfed.run(feeder, {"controller.alpha": 1.0, "network.loss": 0.1, "seed": 7}, out=tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")

    assert figure_names(tmp_path / "report.html") == ["voltages", "setpoints", "feeder", "traffic"]
    for text in (
        f"{result.summary['avv_pu']:.2e}",
        f"{result.summary['bytes_sent']:,} bytes",
        f"{result.summary['data_age_mean_s'] * 1000:,.3f}",
        "stability bound",
        "seed 7",
        "loss = 0.1",
        np.__version__,
    ):
        assert text in page
    assert "Incomplete" not in page


@pytest.mark.parametrize("steps", [0, 1])
def test_report_of_a_stopped_run_says_so(feeder, tmp_path, steps):
    case = Case(load_scenario(feeder))
    with start_recording(case, tmp_path, "local", []) as recorder:
        for _ in range(steps):
            recorder.add(State(np.ones(11), *np.zeros((4, 11)), 0.0))
        recorder.abort("the <grid> federate died")
    report = write_report(tmp_path)

    page = report.read_text(encoding="utf-8")
    assert f"Incomplete run: {steps} of {case.steps} steps" in page
    assert escape("the <grid> federate died") in page
    assert len(figure_names(report)) == 3 * steps


def test_plots_draw_the_recorded_values(feeder, tmp_path):
    run = record(feeder, tmp_path, {"controller.power": "active"})
    result, voltages = voltfed.load_result(tmp_path), read_voltages(run)
    with house_style():
        top, bottom = voltage_chart(run, voltages).figure.axes
        *_, active = setpoint_chart(run).figure.axes

    drawn = {line.get_label(): line.get_ydata() for line in (*top.lines, *active.lines)}
    np.testing.assert_array_equal(
        drawn[result.summary["avv_bus"]], result.voltages[result.summary["avv_bus"]]
    )
    np.testing.assert_array_equal(drawn["Curtailed"], result.totals["curtailed_kw"])
    assert list(drawn["Limit"]) == [1.05, 1.05]
    assert bottom.lines[0].get_ydata()[-1] == pytest.approx(result.summary["avv_pu"])
    np.testing.assert_allclose(voltages.mean_pu, result.voltages.mean())
    assert voltages.worst_pu.max() == result.summary["v_max_pu"]


@given(st.integers(1, 300), st.lists(st.integers(1, 299), max_size=4, unique=True), st.integers(0, 99))
def test_envelope_keeps_the_extremes_of_every_span_wherever_parts_are_cut(monkeypatch, steps, cuts, seed):
    monkeypatch.setattr(envelopes, "SPANS", 10)
    table = pd.DataFrame(np.random.default_rng(seed).normal(size=(steps, 2)))
    parts = [part for _, part in table.groupby(np.searchsorted(sorted(cuts), table.index))]
    kept = envelopes.envelope(parts, steps)

    span_steps = -(-steps // 10)
    extremes = [rows.groupby(rows.index // span_steps).agg(["min", "max"]) for rows in (kept, table)]
    pd.testing.assert_frame_equal(*extremes)
    pd.testing.assert_frame_equal(kept, table.loc[kept.index])
    assert len(kept) <= 2 * 2 * 10 + 2


def test_a_long_run_is_read_in_little_memory_and_keeps_a_spike_of_one_step(tmp_path):
    steps, names = 60_000, [f"b{bus}" for bus in range(40)]
    header = Header("", {}, names, {}, datetime(2020, 1, 1), 1_000_000, steps, 0.95, 1.05, 1, ())
    flat = State(np.ones(40), *np.zeros((4, 40)), 0.0)
    with Recorder(tmp_path, header) as recorder:
        for step in range(steps):
            recorder.add(
                flat._replace(voltage_pu=1 - 0.2 * (np.arange(40) == 17)) if step == 31_234 else flat
            )
        recorder.finish({}, [])

    tracemalloc.start()
    voltages = read_voltages(RunFolder(tmp_path))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < steps * len(names) * 8 / 3
    assert voltages.trace["lowest_pu"].idxmin() == voltages.worst_time
    assert voltages.worst_time == pd.Timestamp(2020, 1, 1) + pd.Timedelta(seconds=31_234)
    assert voltages.worst_pu[17] == pytest.approx(0.8)


@pytest.mark.parametrize("name", ["$a$", r"$\frac$", r"a\$b$", "_x", "<b>x</b>", "变电站"])
def test_a_name_stays_text_in_a_legend(name):
    with house_style():
        figure, (axes,) = panels(1, 1, 1)
        axes.plot([0, 1], label=literal(name))
        legend_above(figure)
        figure.draw_without_rendering()
    (text,) = [text.get_text() for text in figure.legends[0].get_texts()]
    assert not is_math_text(text)
    assert text.replace(r"\$", "$").lstrip("\N{ZERO WIDTH SPACE}") == name


@pytest.mark.parametrize("values", [[0, 0], [0, 3e-6, 2e-2], [1e-4], [1e-15, 1e-3], [np.nan, 0.5]])
def test_an_avv_axis_shows_every_value(values):
    _, (axes,) = panels(1, 1, 1)
    log_scale_with_zero(axes, values)
    bottom, top = axes.get_ylim()
    assert bottom < np.nanmin(values) <= np.nanmax(values) < top


def test_a_missing_part_is_bad_input(feeder, tmp_path):
    record(feeder, tmp_path, {"controller.kind": "none"})
    summary = json.loads((tmp_path / "summary.json").read_text())
    (tmp_path / "summary.json").write_text(json.dumps(summary | {"steps": summary["steps"] + 1}))
    with pytest.raises(voltfed.InputError, match="missing or damaged"):
        write_report(tmp_path)
    assert not (tmp_path / "report.html").exists()
