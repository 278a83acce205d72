"""The runs that a report draws beside its own, and what it says of them."""

import json
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import voltfed
from support import assert_same_run, case_of, write_feeder
from voltfed.engine.local import run_local
from voltfed.report import companions
from voltfed.report.overview import Overview
from voltfed.report.pages.findings import fairness, findings
from voltfed.report.pages.run import RunReport
from voltfed.report.request import Request
from voltfed.results.reader import RunFolder

RELEASE = Path(__file__).parents[1] / "release"


def report_of(scenario, folder, overrides=None, **request):
    run_local(case_of(scenario, overrides), folder)
    return RunReport(folder, Request(**request))


def said(report):
    return " ".join(map(str, report.findings))


def test_the_run_without_control_is_that_scenario_and_is_run_once(feeder, tmp_path, monkeypatch):
    same = {"seed": 3, "profiles.clouds_per_hour": 15}
    report = report_of(feeder, tmp_path, same | {"controller.alpha": 2e-4, "controller.record": "dual"})
    free = voltfed.run(feeder, same | {"controller.kind": "none"})

    assert_same_run(voltfed.load_result(tmp_path / "companions/none"), free, tolerance=0)
    assert f"Without control the worst is {free.summary['v_max_pu']:.4f} pu" in said(report)
    monkeypatch.delattr(companions, "run_local")
    assert said(RunReport(tmp_path, Request())) == said(report)


@pytest.mark.parametrize(("overrides", "baseline"), [({"controller.kind": "none"}, True), ({}, False)])
def test_there_is_none_where_it_is_not_wanted(feeder, tmp_path, overrides, baseline):
    report = report_of(feeder, tmp_path, overrides, baseline=baseline)
    assert not report.omissions
    assert not (tmp_path / "companions").exists()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("line", "have changed"),
        ("bus", "have changed"),
        ("key", "have changed"),
        ("gone", "grid.json"),
        ("layout", None),
    ],
)
def test_changed_inputs_give_a_note_and_no_wrong_twin(tmp_path, change, cause):
    scenario, grid, stored = write_feeder(tmp_path), tmp_path / "grid.json", tmp_path / "out/scenario.toml"
    run_local(case_of(scenario), tmp_path / "out")
    edits = {
        "line": (grid, "0.045", "0.046"),
        "bus": (grid, '"b3"', '"other"'),
        "key": (stored, "pv_scale = 1.0", "pv_scale = 0.9"),
        "layout": (grid, ", ", ",\n"),
    }
    if change == "gone":
        grid.unlink()
    else:
        path, old, new = edits[change]
        path.write_text(path.read_text().replace(old, new))
    report = RunReport(tmp_path / "out", Request())

    assert ("Without control" in said(report)) == (cause is None)
    assert [cause in omission for omission in report.omissions] == [True] * (cause is not None)
    assert report.write().exists()


@pytest.mark.parametrize("role", ["agents", "load"])
def test_a_run_of_the_first_release_gets_a_twin_unless_a_federate_was_part_of_the_plant(tmp_path, role):
    shutil.copytree(RELEASE, tmp_path, dirs_exist_ok=True)
    stored = tmp_path / "run/scenario.toml"
    stored.write_text(stored.read_text().replace('role = "agents"', f'role = "{role}"'))
    report = RunReport(tmp_path / "run", Request(messages_us=(0, 1_000_000)))

    assert ("Without control" in said(report)) == (role == "agents")
    assert all("the external federate 'mine'" in omission for omission in report.omissions)
    assert len(report.omissions) == (1 if role == "agents" else 2)
    assert "The voltage limits did not hold" in report.write().read_text(encoding="utf-8")


def test_the_sentences_say_where_and_when(feeder, tmp_path):
    text = said(report_of(feeder, tmp_path, {"failures.nodes": [{"bus": "b5", "start": "40s"}]}))
    result = voltfed.load_result(tmp_path)

    over = result.voltages > 1.05
    times = over.index[over.any(axis=1)]
    assert len(times) > 1
    how_long = "throughout" if len(times) == 30 else f"between {times[0]:%H:%M:%S} and {times[-1]:%H:%M:%S}"
    assert f"{how_long}, at {over.any().sum()} buses in all" in text
    assert f"The worst was {result.summary['v_max_pu']:.4f} pu, at {result.voltages.max().idxmax()}" in text
    far = result.voltages.max(axis=1) > 1.051
    assert f"{far.iloc[20:].sum() / far.sum():.0%} fell within an outage, a failure" in text
    assert f"Agents sent {result.summary['messages_sent']:,} messages" in text


@pytest.mark.parametrize(
    ("limits", "verdict"),
    [
        ({"grid.v_max": 1.2}, "The voltage limits held. "),
        ({"grid.v_max": 1.2, "grid.v_min": 1.01}, "below 1.01 pu throughout"),
    ],
)
def test_either_limit_is_judged(feeder, tmp_path, limits, verdict):
    assert verdict in said(report_of(feeder, tmp_path, {"controller.kind": "none", **limits}))


@pytest.mark.parametrize(
    ("power", "effect"), [("reactive", "made it worse"), ("active", "did not change that peak")]
)
def test_the_worst_branch_is_named_with_what_control_did_to_it(tmp_path, power, effect):
    scenario, grid = write_feeder(tmp_path), json.loads((tmp_path / "grid.json").read_text())
    for line in grid["data"]["line"]:
        line |= {"i_n": 80.0, "name": f"to {line['to_node']}"}
    (tmp_path / "grid.json").write_text(json.dumps(grid))
    text = said(report_of(scenario, tmp_path / "out", {"controller.power": power}))

    loading = voltfed.load_result(tmp_path / "out").loading.max()
    assert (
        f"{(loading > 1).sum()} branches were overloaded. {loading.idxmax()} reached {loading.max():.1%}"
        in text
    )
    assert f"Control {effect}" in text

    peaks = voltfed.load_result(tmp_path / "out").loading.max(axis=1)
    for limit, outcome in ((peaks.min() / 2, "did not hold"), (peaks.max() - 0.0101, "held to within")):
        (*_, found, _) = findings(Overview(RunFolder(tmp_path / "out"), max_loading=limit))
        assert f"{100 * limit:g}% {outcome}" in found.detail


def test_who_pays_adds_up_to_the_curtailed_energy(feeder, tmp_path):
    report = report_of(feeder, tmp_path, {"controller.power": "active"})
    table = next(plot.data for plot in report.plots if plot.name == "curtailment")

    assert table["curtailed_kwh"].sum() == pytest.approx(report.run.summary["curtailed_kwh"])
    assert table["available_kwh"].sum() == pytest.approx(report.run.summary["available_kwh"])
    assert table["share"].corr(table["distance_ohm"]) > 0.8
    assert f"fairness index is {fairness(table['share'].to_numpy()):.2f}" in said(report)
    assert (fairness(np.full(4, 0.3)), fairness(np.array([0, 0, 0, 0.3]))) == pytest.approx((1, 0.25))


def test_a_report_reads_each_table_once(feeder, tmp_path, monkeypatch):
    report_of(feeder, tmp_path, {"controller.power": "active"})
    read, parts = Counter(), RunFolder.parts
    monkeypatch.setattr(
        RunFolder, "parts", lambda run, series: read.update([run.folder / series]) or parts(run, series)
    )
    RunReport(tmp_path, Request()).write()
    assert set(read.values()) == {1}


def test_another_controller_is_drawn_on_request_and_stays(feeder, tmp_path):
    report_of(feeder, tmp_path, {"controller.alpha": 2e-4}, beside=("droop",))
    assert_same_run(
        voltfed.load_result(tmp_path / "companions/droop"), voltfed.run(feeder, {"controller.kind": "droop"})
    )
    assert "droop" in [series.label for series in RunReport(tmp_path, Request()).plots[0].legend()]
    with pytest.raises(voltfed.InputError, match="Did you mean 'droop'"):
        RunReport(tmp_path, Request(beside=("drop",)))


def test_the_optimum_tells_how_far_a_run_is_from_it(feeder, tmp_path):
    joint = {"controller.kind": "centralized", "controller.power": "joint", "controller.curtail_weight": 4}
    text = said(report_of(feeder, tmp_path, joint, beside=("optimum",)))
    run, best, free = (
        voltfed.load_result(tmp_path / name) for name in ("", "companions/optimum", "companions/none")
    )

    ours, least = (
        (one.reactive**2 + 4 * (free.active - one.active) ** 2).to_numpy().sum() for one in (run, best)
    )
    assert f"The mean cost is {abs(ours / least - 1):.1%} {'above' if ours > least else 'below'}" in text
    assert (
        f"Curtailed energy is {abs(run.summary['curtailed_kwh'] / best.summary['curtailed_kwh'] - 1):.1%}"
        in text
    )


@pytest.mark.slow
def test_a_feeder_by_phase_is_confirmed_by_solving_it_again_and_its_taps_are_marked(shared, tmp_path):
    (master,) = (shared / "feeders").rglob("IEEE13Nodeckt.dss")
    (tmp_path / "13.toml").write_text(f"[grid]\nfile = '{master}'\n[ders]\npv_kw = [250, 300]\n")
    run_local(
        case_of(
            tmp_path / "13.toml",
            {
                "time.duration": "20min",
                "time.step": "20s",
                "profiles.clouds_per_hour": 15,
                "controller.kind": "droop",
            },
        ),
        tmp_path / "out",
    )
    stored = tmp_path / "out/run.json"
    stored.write_text(json.dumps(json.loads(stored.read_text()) | {"inputs": "others"}))
    report = RunReport(tmp_path / "out", Request())

    assert not report.omissions
    moves = (voltfed.load_result(tmp_path / "out").positions.diff().abs() > 0).to_numpy().sum()
    assert len(report.plots[0].panels[0].series[-1].notes) == moves > 0
