import json
import re
import tracemalloc
from html import escape

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.cbook import is_math_text

import voltfed
from support import case_of, write_feeder
from voltfed.engine.case import Case
from voltfed.engine.local import run_local
from voltfed.engine.recording import start_recording
from voltfed.grid.state import State
from voltfed.report.overview import Overview
from voltfed.report.pages.run import RunReport, write_report
from voltfed.report.plots import envelope as envelopes
from voltfed.report.plots.description import LogTicks
from voltfed.report.plots.drawing import house_style, legend_above, literal, panels
from voltfed.report.request import Request
from voltfed.results import layout
from voltfed.results.reader import RunFolder
from voltfed.scenario.files import load_scenario


def figure_names(report):
    return re.findall(r'<figure id="([^"]+)"', report.read_text(encoding="utf-8"))


def record(feeder, folder, overrides):
    run_local(Case(load_scenario(feeder, overrides)), folder)
    return RunFolder(folder)


@pytest.mark.filterwarnings("ignore:Control oscillated", "ignore:Control was worse")
def test_report_holds_the_figures_the_warnings_and_the_scenario(feeder, tmp_path):
    with pytest.warns(UserWarning, match="stability bound"):
        result = voltfed.run(feeder, {"controller.alpha": 1.0, "network.loss": 0.1, "seed": 7}, out=tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")

    assert figure_names(tmp_path / "report.html") == ["timeline", "map-voltage", "profile", "bus", "traffic"]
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
    with start_recording(case, tmp_path, "local") as recorder:
        for _ in range(steps):
            recorder.add(State(np.ones(11), *np.zeros((5, 11)), 0.0))
        recorder.abort("the <grid> federate died")
    report = write_report(tmp_path)

    page = report.read_text(encoding="utf-8")
    assert f"Incomplete run: {steps} of {case.steps} steps" in page
    assert escape("the <grid> federate died") in page
    assert len(figure_names(report)) == 4 * steps
    assert not steps or voltfed.load_result(tmp_path / "companions/none").summary["steps"] == 1


def drawn(plot, quantity):
    (panel,) = [panel for panel in plot.panels if panel.y.label == quantity]
    return {series.label: series for series in panel.series}


def test_plots_draw_the_recorded_values(feeder, tmp_path):
    record(feeder, tmp_path, {"controller.power": "active"})
    result, free = voltfed.load_result(tmp_path), voltfed.run(feeder, {"controller.kind": "none"})
    report = RunReport(tmp_path, Request(at_us=20_000_000, bus="b7"))
    timeline, feeder_map, profile, bus, *_ = report.plots

    voltages, avv_bus = drawn(timeline, "Voltage (pu)"), result.summary["avv_bus"]
    np.testing.assert_array_equal(voltages[f"AVV bus: {avv_bus}"].y, result.voltages[avv_bus])
    np.testing.assert_array_equal(voltages["Without control"].y, free.voltages.max(axis=1))
    np.testing.assert_array_equal(
        drawn(timeline, "Curtailed (kW)")["nested"].y, result.totals["curtailed_kw"]
    )
    np.testing.assert_array_equal(timeline.panels[1].series[0].y, result.totals["data_age_mean_s"])
    assert timeline.panels[0].limits == [1.05]
    np.testing.assert_array_equal(feeder_map.data["Voltage (pu)"], result.voltages.iloc[10])
    np.testing.assert_array_equal(drawn(bus, "Active (kW)")["nested"].y, result.active["b7"])
    # Four lines lead to b7, each with 0.045 ohm, and 0.02 ohm of reactance plus a thousandth of its bus.
    row = profile.data.set_index("bus").loc["b7"]
    assert row["distance_ohm"] == pytest.approx(np.hypot(4 * 0.045, 4 * 0.02 + 0.016))
    assert (row["run_pu"], row["uncontrolled_pu"]) == (
        result.voltages["b7"].iloc[10],
        free.voltages["b7"].iloc[10],
    )


def test_outages_failures_and_spells_are_marked_on_the_time_axis_and_the_map(feeder, tmp_path):
    troubles = {
        "network.outages": [{"between": ["b2", "b3"], "start": "10s", "duration": "8s"}],
        "network.links": [{"start": "30s", "duration": "6s", "delay": "1s"}],
        "failures.nodes": [{"bus": "b4", "start": "14s", "duration": "10s"}],
    }
    run = record(feeder, tmp_path, {"controller.kind": "async", **troubles})
    timeline, feeder_map, *_ = RunReport(tmp_path, Request(at_us=16_000_000)).plots

    lanes, voltages = timeline.panels[:2]
    assert lanes.y.names == ["Outage", "Failure", "Slow spell"]
    assert "delay = 1s on all links" in lanes.series[-1].notes[0]
    start = np.datetime64(run.run["start"])
    spans_s = [[(end - start) / np.timedelta64(1, "s") for end in shade[:2]] for shade in voltages.shades]
    assert spans_s == [[10, 18], [14, 24], [30, 36]]
    marks, x = drawn(feeder_map, ""), run.buses()["position_x"]
    assert marks["Failed agent"].x[0] == x["b4"]
    assert list(marks["Dead link"].x[:2]) == [x["b2"], x["b3"]]


def test_events_faults_and_dead_buses_are_marked_and_only_events_reach_the_run_without_control(
    feeder, tmp_path
):
    events = [{"open": "19", "start": "10s", "duration": "20s"}, {"slack_pu": 1.01, "start": "40s"}]
    faults = [{"bus": "b5", "bias_pu": 0.01, "start": "14s", "duration": "6s"}]
    run = record(feeder, tmp_path, {"controller.kind": "async", "events": events, "faults": faults})
    report = RunReport(tmp_path, Request(at_us=16_000_000, messages_us=(20_000_000, 22_000_000)))
    timeline, feeder_map, *_ = report.plots

    assert timeline.panels[0].y.names == ["Event", "Fault"]
    start = np.datetime64(run.run["start"])
    shades = timeline.panels[1].shades
    spans_s = [[(end - start) / np.timedelta64(1, "s") for end in shade[:2]] for shade in shades]
    assert spans_s == [[10, 10], [30, 30], [40, 40], [60, 60], [14, 20]]
    marks, y = drawn(feeder_map, ""), run.buses()["position_y"]
    for label, buses in {
        "Opened": ["b4", "b8"],
        "Dead bus": ["b8"],
        "Wrong data": ["b5"],
        "Event": [],
    }.items():
        assert {place for place in marks[label].y if not np.isnan(place)} == set(y[buses])
    assert "1 bus was cut off. For 20 s there was no voltage at b8." in report.write().read_text(
        "utf-8"
    ).replace("</strong>", "")
    assert not report.omissions
    uncontrolled = voltfed.load_result(tmp_path / "companions/none")
    assert [one["kind"] for one in uncontrolled.run["incidents"]] == ["event", "event"]


@pytest.mark.slow
def test_every_figure_is_saved_with_its_data_and_moves_with_its_run(feeder, tmp_path):
    record(feeder, tmp_path, {"controller.power": "active", "failures.count": 1})
    names = figure_names(write_report(tmp_path, Request(messages_us=(0, 2_000_000), figures=True)))

    assert {"messages", "curtailment"} <= set(names)
    for name in [*names, "map-reactive", "map-active"]:
        assert (tmp_path / f"report-figures/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert len(pd.read_csv(tmp_path / f"report-figures/{name}.csv")) > 1
    saved = pd.read_csv(tmp_path / "report-figures/timeline.csv", float_precision="round_trip")
    losses_kw = saved.query("quantity == 'Losses (kW)' and series == 'nested'")["y"]
    assert list(losses_kw) == list(voltfed.load_result(tmp_path).totals["losses_kw"])
    record(feeder, tmp_path, {})
    assert (tmp_path / "earlier/1/report-figures").exists()
    assert not (tmp_path / "companions").exists()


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


@pytest.mark.slow
def test_a_long_run_is_read_in_little_memory_and_keeps_a_spike_of_one_step(tmp_path):
    steps, names = 60_000, [f"b{bus}" for bus in range(40)]
    overrides = {"time.step": "1s", "time.duration": steps, "time.start": "2020-01-01T00:00:00"}
    case = case_of(
        write_feeder(tmp_path, list(range(-1, 39))),
        overrides | {"controller.kind": "none", "ders.pv_kw": [1, 1]},
    )
    flat = State(np.ones(40), *np.zeros((5, 40)), 0.0)
    with start_recording(case, tmp_path, "local") as recorder:
        for step in range(steps):
            recorder.add(
                flat._replace(voltage_pu=1 - 0.2 * (np.arange(40) == 17)) if step == 31_234 else flat
            )
        recorder.finish({}, [])

    tracemalloc.start()
    overview = Overview(RunFolder(tmp_path))
    scan = overview.scan(layout.VOLTAGES)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < steps * len(names) * 8 / 3
    assert overview.total("v_min_pu")["v_min_pu"].idxmin() == pd.Timestamp(2020, 1, 1) + pd.Timedelta(
        "31234s"
    )
    assert overview.worst_step == 31_234
    assert scan.frames.loc[31_234, "b17"] == scan.lowest["b17"] == pytest.approx(0.8)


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
    ticks = LogTicks.of(np.array(values, dtype=float))
    assert ticks.span[0] < np.nanmin(ticks.placed(values)) <= np.nanmax(ticks.placed(values)) < ticks.span[1]
    assert ("0" in ticks.labels) == (np.nanmin(values) < 1e-12)


def test_a_missing_part_is_bad_input(feeder, tmp_path):
    record(feeder, tmp_path, {"controller.kind": "none"})
    summary = json.loads((tmp_path / "summary.json").read_text())
    (tmp_path / "summary.json").write_text(json.dumps(summary | {"steps": summary["steps"] + 1}))
    with pytest.raises(voltfed.InputError, match="missing or damaged"):
        write_report(tmp_path)
    assert not (tmp_path / "report.html").exists()
