import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import voltfed
from support import assert_same_run, case_of
from voltfed.engine.local import run_local
from voltfed.grid.state import State
from voltfed.results import layout
from voltfed.results.export import write_csv
from voltfed.results.metrics import Metrics

RELEASED = Path(__file__).parents[1] / "release/format-1"


def test_the_summary_follows_from_the_tables_which_pandas_opens(feeder, tmp_path):
    run_local(
        case_of(feeder, {"time.duration": "3h", "controller.power": "joint", "ders.oversize": 1.01}), tmp_path
    )
    result = voltfed.load_result(tmp_path)
    summary, hours = result.summary, 2 / 3600
    violation = (result.voltages - 1.05).clip(lower=0) + (0.95 - result.voltages).clip(lower=0)

    assert len(list((tmp_path / layout.VOLTAGES).iterdir())) > 1
    pd.testing.assert_frame_equal(
        pd.read_parquet(tmp_path / layout.VOLTAGES).set_index("time"), result.voltages
    )
    assert summary == json.loads((tmp_path / "summary.json").read_text())
    assert summary["steps"] == len(result.voltages) == 5400
    assert summary["avv_pu"] == pytest.approx(violation[summary["avv_bus"]].mean())
    assert summary["avv_pu"] == pytest.approx(result.totals.avv_pu.iloc[-1])
    assert summary["avv_mean_pu"] == pytest.approx(violation.mean(axis=None))
    assert summary["avv_worst_pu"] == pytest.approx(violation.max(axis=1).mean())
    assert summary["v_max_pu"] == result.voltages.max(axis=None)
    assert summary["reactive_kvarh"] == pytest.approx(result.reactive.abs().sum().sum() * hours)
    assert summary["losses_kwh"] == pytest.approx(result.totals.losses_kw.sum() * hours)
    assert summary["curtailed_kwh"] == pytest.approx(
        summary["available_kwh"] - result.active.sum().sum() * hours
    )


def test_figures_do_not_depend_on_when_the_recorder_flushes():
    rows = [*np.random.default_rng(0).uniform(0.9, 1.1, (6, 100, 7)), np.arange(100) / 7]
    rows[0][:20, 3] = rows[0][50:, 5] = np.nan
    whole, cut = Metrics(10**6, 0.95, 1.05, [3]), Metrics(10**6, 0.95, 1.05, [3])
    whole.add(State(*rows))
    for block in (slice(0, 13), slice(13, 14), slice(14, 100)):
        cut.add(State(*(values[block] for values in rows)))
    assert whole.figures() == cut.figures()


def test_dead_nodes_are_left_out_of_every_figure(feeder, tmp_path):
    overrides = {"events": [{"open": "15", "start": "10s", "duration": "20s"}], "controller.kind": "none"}
    result = voltfed.run(feeder, overrides | {"grid.v_max": 1.01}, baseline=False)
    summary, violation = result.summary, (result.voltages - 1.01).clip(lower=0)

    assert (summary["dead_buses"], summary["dead_s"], summary["avv_bus"]) == (["b4", "b5", "b8"], 20, "b8")
    assert summary["avv_pu"] == pytest.approx(violation["b8"].mean())
    assert summary["avv_mean_pu"] == pytest.approx(violation.mean(axis=1).mean())
    assert summary["avv_worst_pu"] == pytest.approx(violation.max(axis=1).mean())
    assert summary["v_min_pu"] == result.voltages.min(axis=None)

    never_live = voltfed.run(feeder, {"events": [{"open": "15"}]}, out=tmp_path)
    assert never_live.summary["avv_pu"] is None
    assert "3 buses were cut off" in never_live._repr_html_()


def test_trips_are_counted_and_said(feeder):
    overrides = {"controller.kind": "none", "grid.slack_pu": 1.06}
    healthy = voltfed.run(feeder, overrides)
    tripping = voltfed.run(feeder, overrides | {"ders.trip": "category_ii"})
    lost_kwh = (healthy.active - tripping.active).to_numpy().sum() * 2 / 3600
    assert healthy.summary["tripped_kwh"] is None
    assert tripping.summary["tripped_kwh"] == pytest.approx(lost_kwh)
    assert "Inverters tripped" in tripping._repr_html_()
    assert tripping.summary["settling_s"] > 0


def test_a_second_run_keeps_the_first(feeder, tmp_path):
    first = voltfed.run(feeder, {"controller.kind": "none"}, out=tmp_path)
    run_local(case_of(feeder), tmp_path)
    assert_same_run(voltfed.load_result(tmp_path / "earlier/1"), first, 0)
    assert (tmp_path / "earlier/1/report.html").exists()
    assert voltfed.load_result(tmp_path).summary["reactive_kvarh"] > 0


def test_a_users_file_and_a_running_run_are_left_alone(feeder, tmp_path):
    with layout.locked(tmp_path), pytest.raises(voltfed.InputError, match="another run"):
        run_local(case_of(feeder), tmp_path)
    (tmp_path / "scenario.toml").write_text("mine")
    with pytest.raises(voltfed.InputError, match="is in the way"):
        run_local(case_of(feeder), tmp_path)
    assert (tmp_path / "scenario.toml").read_text() == "mine"


def test_an_interrupted_run_opens_as_incomplete(feeder, tmp_path):
    def interrupt(done):
        if done == 7:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_local(case_of(feeder), tmp_path, interrupt)
    result = voltfed.load_result(tmp_path)
    assert (result.summary["complete"], result.summary["messages_sent"], len(result.voltages)) == (
        False,
        None,
        7,
    )


def test_the_stored_scenario_runs_again_to_the_same_result(feeder, tmp_path):
    run_local(case_of(feeder, {"network.preset": "radio_mesh", "seed": 4}), tmp_path)
    assert_same_run(voltfed.run(tmp_path / "scenario.toml"), voltfed.load_result(tmp_path), 0)


def test_results_without_loading_open_with_none():
    result = voltfed.load_result(RELEASED)
    assert result.loading.empty
    assert result.positions.empty


def test_damaged_and_newer_results_are_refused(tmp_path):
    folder = shutil.copytree(RELEASED, tmp_path / "copy")
    next((folder / layout.ACTIVE).iterdir()).write_bytes(b"PAR1")
    with pytest.raises(voltfed.InputError, match="missing or damaged"):
        voltfed.load_result(folder)
    (folder / layout.SUMMARY).write_text('{"format_version": 2}')
    with pytest.raises(voltfed.InputError, match="needs a newer voltfed"):
        voltfed.load_result(folder)


def test_csv_keeps_formulas_as_text_and_numbers_as_numbers(tmp_path):
    write_csv(pd.DataFrame({"=x": ["=1+1", 'a "b" c/d'], "q": [-1.5, 2.0]}), tmp_path / "table.csv")
    assert pd.read_csv(tmp_path / "table.csv").to_dict("list") == {
        "'=x": ["'=1+1", 'a "b" c/d'],
        "q": [-1.5, 2],
    }
