import math
from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import voltfed
from support import cli, dense, write_feeder
from voltfed.devices.interface import Command
from voltfed.engine.power_system import PowerSystem
from voltfed.paper import inner_loop, periods, reproduction, sensitivities, static
from voltfed.paper.criteria import at_least, at_most, ratio
from voltfed.paper.least_losses import least_losses
from voltfed.paper.setup import MOST_DENSE_BUSES, Setup
from voltfed.report.pages.page import Chart
from voltfed.study.batch import Resources


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    """The folder of the real command, on the paper's grid."""
    folder = tmp_path_factory.mktemp("reproduction")
    done = cli("reproduce", "--quick", "--workers", 1, "--out", folder)
    assert done.returncode == 0, done.stderr
    assert "not comparable" in done.stderr
    return folder


@pytest.fixture
def reproduce(feeder, tmp_path, monkeypatch):
    """Reproduce some experiments on the small feeder, without rendering their charts."""
    monkeypatch.setattr(Chart, "save", lambda chart, folder: None)
    monkeypatch.setattr(Chart, "data_url", lambda chart: "")

    def run(experiments, overrides=(), progress=None):
        monkeypatch.setattr(reproduction, "EXPERIMENTS", experiments)
        return reproduction.reproduce(Setup(feeder, dict(overrides), True), tmp_path, Resources(1), progress)

    return run


@pytest.mark.slow
def test_quick_judges_and_draws_every_experiment(quick):
    claims, numbers = pd.read_csv(quick / "claims.csv"), set(range(1, 11))
    assert set(claims["experiment"]) == numbers
    assert set(claims["verdict"]) <= {"borne out", "not borne out"}
    stems = {path.stem for path in (quick / "figures").iterdir()}
    assert {int(stem[:2]) for stem in stems} == numbers
    for stem in stems:
        assert (quick / "figures" / f"{stem}.pdf").read_bytes().startswith(b"%PDF")
        assert (quick / "figures" / f"{stem}.png").read_bytes().startswith(b"\x89PNG")
        assert not pd.read_csv(quick / "figures" / f"{stem}.csv").empty
    assert "not comparable" in (quick / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_quick_runs_equal_scenarios_once(quick):
    runs = pd.read_csv(quick / "runs.csv")
    assert runs["run"].nunique() == len(list((quick / "runs").iterdir())) < len(runs)


@pytest.mark.slow
def test_the_comparison_agrees_with_the_stored_runs(quick):
    runs = pd.read_csv(quick / "runs.csv").query("experiment == 4").set_index("changes")["run"]
    table = pd.read_csv(quick / "figures" / "04-dynamic-comparison.csv", index_col="approach")
    results = {
        kind: voltfed.load_result(quick / runs[f'{{"controller.kind": "{kind}"}}'])
        for kind in table.index[:7]
    }
    for kind, result in results.items():
        over_pu = result.voltages[result.summary["avv_bus"]] - 1.05
        difference_kvar = (result.reactive - results["centralized"].reactive).iloc[:, 1:]
        assert table["avv_pu"][kind] == pytest.approx(over_pu.clip(lower=0).mean())
        assert table["deviation_kvar"][kind] == pytest.approx(difference_kvar.abs().mean(axis=None))


def test_a_verdict_follows_from_its_bound():
    assert [at_most("", "It", value, 2).holds for value in (2, 2.1, math.nan)] == [True, False, None]
    assert [at_least("", "It", ratio(avv, 0), 2).verdict for avv in (1, 0)] == ["borne out", "cannot tell"]
    near_miss = at_least("", "It", 0.99996, 1)
    assert (near_miss.criterion, near_miss.measured, near_miss.holds) == (
        "It is at least 1.",
        "0.99996",
        False,
    )


def test_it_resumes_and_keeps_an_earlier_different_report(reproduce, tmp_path):
    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        reproduce([periods.EXPERIMENT], progress=interrupt)
    counts = []
    reproduce([periods.EXPERIMENT], progress=lambda done, total: counts.append(done))
    assert counts == [2, 3, 4]

    reproduce([periods.EXPERIMENT])
    assert not (tmp_path / "earlier").exists()
    first = (tmp_path / "report.html").read_bytes()
    reproduce([sensitivities.EXPERIMENT])
    assert (tmp_path / "earlier" / "1" / "report.html").read_bytes() == first
    # An experiment without runs depends on the scenario too.
    reproduce([sensitivities.EXPERIMENT], {"seed": 1})
    assert (tmp_path / "earlier" / "2" / "report.html").exists()


def test_a_users_file_stops_it_before_any_run(reproduce, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(voltfed.InputError, match="in the way"):
        reproduce([periods.EXPERIMENT])
    assert (tmp_path / "report.html").read_text() == "mine"
    assert not (tmp_path / "runs").exists()


def test_a_failed_run_spoils_only_its_experiment(reproduce, tmp_path):
    broken = replace(periods.EXPERIMENT, variants=lambda setup: {"many": {"failures.count": 999}})
    spoilt, sound = reproduce([broken, sensitivities.EXPERIMENT])
    assert "failures.count" in spoilt.error
    assert not spoilt.findings.claims
    assert sound.findings.claims[0].holds
    assert "Incomplete" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_scenario_without_a_violation_gets_no_verdict(reproduce):
    (section,) = reproduce([static.EXPERIMENT], {"ders.pv_kw": [1, 2]})
    assert {claim.verdict for claim in section.findings.claims} == {"cannot tell"}


def test_a_users_step_size_is_not_forced_on_other_controllers(feeder):
    setup = Setup(feeder, {"controller.alpha": 1e-4}, quick=False)
    assert setup.scenario({}).controller.alpha == 1e-4
    assert setup.scenario({"controller.kind": "two_metric"}).controller.alpha is None
    assert setup.scenario({"controller.power": "active"}).controller.alpha is None


def test_the_static_moment_steps_out_of_a_cloud(feeder, tmp_path):
    times = pd.date_range("2016-05-13 10:00", periods=61, freq="min")
    sun = np.where((times.minute >= 28) & (times.minute <= 40), 0.1, 1.0)
    pd.DataFrame({"time": times, "pv": sun}).to_csv(tmp_path / "pv.csv", index=False)
    setup = Setup(feeder, {"time.duration": "1h", "profiles.pv": tmp_path / "pv.csv"}, quick=False)
    assert datetime(2016, 5, 13, 10, 26) <= setup.moment < datetime(2016, 5, 13, 10, 28)


def test_the_projection_is_the_agents_and_its_optimum_is_exact(feeder, tmp_path):
    sweeps, setup = 4, Setup(feeder, {}, quick=False)
    case, ders = setup.case, setup.ders
    steps = {key: case.design.parameters[key] for key in ("alpha", "alpha_dual")}
    overrides = {"time.static": True, "controller.sweeps": sweeps, "controller.alpha": 9 * steps["alpha"]}
    with pytest.warns(UserWarning, match="stability"):
        result = voltfed.run(feeder, overrides | {"time.duration": "4s"})
    # From q = 0, the first iteration projects −α·λ.
    duals = steps["alpha_dual"] * (result.voltages.to_numpy()[0, ders] - 1.05).clip(min=0)
    target_kvar = -9 * steps["alpha"] * duals
    limit_kvar = np.sqrt(case.ders.rating_kva**2 - result.active.to_numpy()[0] ** 2)[ders]
    x = dense(case.grid.tree, case.grid.tree.x_pu_per_kvar)[1:, 1:]

    def cost(u_kvar):
        return (u_kvar - target_kvar) @ x @ (u_kvar - target_kvar) / 2

    projection = inner_loop.Projection(case, ders)
    costs = projection.costs(np.zeros(len(ders)), target_kvar, limit_kvar, sweeps)
    assert costs[-1] == pytest.approx(cost(result.reactive.to_numpy()[1, ders]))
    bounds = list(zip(-limit_kvar, limit_kvar, strict=True))
    least = minimize(lambda u: cost(u) / costs[0], 0 * limit_kvar, method="SLSQP", bounds=bounds, tol=1e-14).x
    assert 0 < projection.least_cost(target_kvar, limit_kvar) == pytest.approx(cost(least), rel=1e-5)


def test_no_feasible_dispatch_nearby_has_lower_losses(feeder):
    case = Setup(feeder, {}, quick=False).case
    best, system = least_losses(case), PowerSystem(case)
    assert best.voltage_pu.max() == pytest.approx(1.05, abs=1e-6)

    nudges_kvar = np.random.default_rng(0).normal(0, 0.2, (300, len(best.q_kvar)))
    nearby = [system.step(0, Command(best.q_kvar + nudge, 0 * nudge)) for nudge in nudges_kvar]
    losses_kw = [state.losses_kw for state in nearby if state.voltage_pu.max() <= 1.05]
    assert len(losses_kw) > 20
    assert min(losses_kw) > best.losses_kw


def test_there_is_no_least_loss_dispatch_if_inverters_are_too_small(feeder):
    assert least_losses(Setup(feeder, {"ders.oversize": 0.9, "ders.pv_kw": [20, 20]}, False).case) is None


def test_a_large_grid_shows_a_part_of_its_matrices(tmp_path):
    setup = Setup(
        write_feeder(tmp_path, [-1, *(bus // 2 for bus in range(399))]), {"ders.pv_kw": [0.1, 0.2]}, True
    )
    findings = sensitivities.EXPERIMENT.analyse(setup, {})
    entries, grid = findings.exhibits[1].data, setup.case.grid

    assert len(entries) == MOST_DENSE_BUSES**2
    assert "would not fit" in findings.method
    x = dense(grid.tree, grid.tree.x_pu_per_kvar)[1:, 1:]
    rows, columns = (entries[side].map(grid.find) - 1 for side in ("row", "column"))
    np.testing.assert_allclose(entries["x_pu_per_kvar"], x[rows, columns], atol=1e-15)
    np.testing.assert_allclose(entries["inverse_kvar_per_pu"], np.linalg.inv(x)[rows, columns], atol=1e-5)
