"""What a run says of the harm that control did."""

import json

import numpy as np
import pandas as pd
import pytest

import voltfed
from support import case_of
from voltfed.cli.report import report_folders
from voltfed.engine.closed_loop import ClosedLoop, LocalControl
from voltfed.engine.local import run_local
from voltfed.engine.power_system import PowerSystem
from voltfed.engine.recording import dynamics_of
from voltfed.report.request import Request
from voltfed.results.harm import worse_than_none

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

AGENTS = """
import voltfed

class BangBang(voltfed.Agent):
    def on_measurement(self, now):
        self.set_setpoint(now, -now.q_limit_kvar * (now.voltage_pu > 1.05))

class Square(voltfed.Agent):
    def on_measurement(self, now):
        period_s, fading = self.site.options["period_s"], self.site.options.get("fading", 1.0)
        cycles = now.time_us / 1e6 / period_s
        if self.site.index == 7:
            self.set_setpoint(now, -5.0 * fading**cycles * (cycles % 1 < 0.5))

class Backwards(voltfed.Agent):
    def on_measurement(self, now):
        self.set_setpoint(now, now.q_limit_kvar)
"""
CLOUDS = {"profiles.clouds_per_hour": 12, "time.duration": "20min"}
UNSTABLE = {"controller.kind": "droop", "controller.curve": [[1.045, 0.0], [1.05, -1.0]], "ders.oversize": 2}


@pytest.fixture
def mine(tmp_path, monkeypatch):
    (tmp_path / "harmful.py").write_text(AGENTS)
    monkeypatch.chdir(tmp_path)
    return {"controller.folder": str(tmp_path)}


def cycle_of(scenario, overrides, block=10_000):
    case = case_of(scenario, overrides)
    states, detector = list(ClosedLoop(PowerSystem(case), LocalControl(case))), dynamics_of(case)
    for first in range(0, len(states), block):
        detector.add(states[first : first + block])
    detector.finish()
    return detector.cycle


def square(period_s, **options):
    return {"controller.kind": "harmful:Square", "controller.options": {"period_s": period_s, **options}}


@pytest.mark.parametrize("period_s", [4, 14, 50, 130])
def test_a_cycle_at_one_der_is_found_under_clouds(feeder, mine, period_s):
    cycle = cycle_of(feeder, CLOUDS | square(period_s) | mine)
    assert cycle.device == 7
    assert 2 * cycle.period_steps == pytest.approx(period_s, rel=0.2)


@pytest.mark.parametrize(
    "overrides",
    [{}, {"agents.noise_pu": 0.003}, {"agents.measurement_delay": "40s", "time.duration": "10min"}],
)
def test_a_users_bang_bang_agent_oscillates(feeder, mine, overrides):
    assert cycle_of(feeder, {"controller.kind": "harmful:BangBang"} | overrides | mine)


@pytest.mark.parametrize(
    "overrides",
    [
        {"controller.kind": "droop", "agents.noise_pu": 0.005, **CLOUDS},
        {"controller.kind": "centralized", "agents.noise_pu": 0.002, **CLOUDS},
        {"controller.kind": "async", "network.delay": "1s", "network.loss": 0.4, **CLOUDS},
        square(8, fading=0.8) | {"time.duration": "3min"},
    ],
)
def test_clouds_noise_loss_and_a_transient_are_no_cycle(feeder, mine, overrides):
    assert cycle_of(feeder, overrides | mine) is None


@pytest.mark.parametrize("period_s", [8, 60])
@pytest.mark.parametrize("kind", ["droop", "centralized"])
def test_following_a_load_that_cycles_is_no_cycle(feeder, tmp_path, kind, period_s):
    times = pd.date_range("2020-06-01 12:00", periods=301, freq="2s", name="time")
    pd.DataFrame({"b5": 25.0 * (np.arange(301) * 2 % period_s < period_s / 2)}, times).to_csv(
        tmp_path / "load.csv"
    )
    overrides = {"profiles.load": str(tmp_path / "load.csv"), "controller.kind": kind}
    result = voltfed.run(feeder, overrides | {"time.start": times[0].isoformat(), "time.duration": "10min"})
    assert np.ptp(result.reactive["b5"].iloc[-30:]) > 0.5
    assert result.summary["oscillating"] is False


@pytest.mark.parametrize(("off_v", "hunts"), [(124, True), (135, False)])
def test_a_capacitor_hunts_if_its_band_is_narrower_than_its_effect_and_taps_do_not(tmp_path, off_v, hunts):
    (tmp_path / "grid.dss").write_text(
        "new circuit.c basekv=12.47 pu=1.0 mvasc3=100 mvasc1=100\n"
        "new line.l bus1=sourcebus bus2=a r1=3 x1=3 r0=3 x0=3 length=1\n"
        "new transformer.t buses=[a b] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1\n"
        "new regcontrol.r transformer=t winding=2 vreg=120 band=1.5 ptratio=60 delay=30\n"
        "new capacitor.c bus1=a kv=12.47 kvar=1800\n"
        "new capcontrol.c capacitor=c element=line.l terminal=2 type=voltage ptratio=60 "
        f"on=122.3 off={off_v} delay=10 delayoff=10 deadtime=10\n"
        "new load.l bus1=b kv=12.47 kw=1000\nset voltagebases=[12.47]\ncalcvoltagebases\n"
    )
    (tmp_path / "case.toml").write_text('[grid]\nfile = "grid.dss"\n[ders]\npv_kw = [3000, 3000]\n')
    result = voltfed.run(tmp_path / "case.toml", CLOUDS | {"controller.kind": "none"})
    assert result.summary["tap_operations"] > 2
    assert result.summary["oscillating"] is hunts


def test_the_answer_does_not_depend_on_when_the_recorder_flushes(feeder):
    first, *others = (cycle_of(feeder, UNSTABLE | CLOUDS, block) for block in (10_000, 1, 37))
    assert first
    assert others == [first, first]


def test_a_figure_is_worse_only_beyond_its_limit_and_by_a_clear_step():
    none = {"avv_worst_pu": 0.01, "v_max_pu": 1.06, "v_min_pu": 1.0, "loading_max": 0.5}
    near = {"avv_worst_pu": 0.0101, "v_max_pu": 1.061, "v_min_pu": 0.951, "loading_max": 0.99}
    far = {"avv_worst_pu": 0.011, "v_max_pu": 1.07, "v_min_pu": 0.949, "loading_max": 1.01}
    assert worse_than_none(near, none, (0.95, 1.05), None) == []
    assert worse_than_none(near, none, (0.95, 1.05), 0.8) == ["loading_max"]
    assert worse_than_none(far, none, (0.95, 1.05), None) == list(far)


def test_harm_comes_first_on_the_console_and_in_the_report(feeder, tmp_path, capsys):
    run_local(case_of(feeder, UNSTABLE), tmp_path)
    report_folders([tmp_path], Request(baseline=False))
    assert capsys.readouterr().out.startswith("Control oscillated.")
    assert json.loads((tmp_path / "summary.json").read_text())["worse_than_none"] is None
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("Control oscillated.") < page.index("The voltage limits")


def test_python_and_a_report_give_the_same_answer(feeder, mine, tmp_path, capsys):
    overrides = {"controller.kind": "harmful:Backwards"} | mine
    with pytest.warns(UserWarning, match="worse than no control in avv_worst_pu, v_max_pu"):
        summary = voltfed.run(feeder, overrides).summary
    assert (summary["oscillating"], summary["worse_than_none"]) == (False, ["avv_worst_pu", "v_max_pu"])
    assert voltfed.run(feeder, overrides, baseline=False).summary["worse_than_none"] is None
    run_local(case_of(feeder, overrides), tmp_path / "out")
    report_folders([tmp_path / "out"])
    assert capsys.readouterr().out.startswith("Control made the voltage worse than no control.")
    assert voltfed.load_result(tmp_path / "out").summary == summary


@pytest.mark.slow
@pytest.mark.timeout(150)
def test_both_engines_agree(feeder):
    local, federated = (voltfed.run(feeder, UNSTABLE, engine=engine) for engine in ("local", "helics"))
    assert local.summary["oscillating"] is federated.summary["oscillating"] is True
    assert local.summary["worse_than_none"] == federated.summary["worse_than_none"] is not None
    assert local.run["warnings"] == federated.run["warnings"]


@pytest.mark.slow
def test_a_sweep_shares_one_baseline_and_tells_each_run(feeder, mine, tmp_path):
    vary = {
        "controller.kind": ["none", "harmful:BangBang", "harmful:Backwards"],
        "agents.period": ["2s", "4s"],
    }
    table = voltfed.sweep(feeder, vary, mine, out=tmp_path / "sweep")
    assert table["oscillating"].tolist() == [False, False, True, True, False, False]
    assert table["worse_than_none"].tolist()[::5] == [[], ["avv_worst_pu", "v_max_pu"]]
    assert voltfed.load_result(table["run"][5]).summary["worse_than_none"] == table["worse_than_none"][5]
    assert len(list(tmp_path.glob("sweep/baselines/*"))) == 1
    assert "Control oscillated in 2 and" in (tmp_path / "sweep/report.html").read_text(encoding="utf-8")
    assert (
        voltfed.sweep(feeder, vary, mine, out=tmp_path / "sweep", baseline=False)["worse_than_none"]
        .isna()
        .all()
    )


@pytest.mark.parametrize(("v_max", "out_of_reach"), [(1.02, True), (1.05, False)])
def test_limits_that_the_optimum_cannot_hold_are_said_to_be_out_of_reach(feeder, v_max, out_of_reach):
    limit = {"grid.v_max": v_max, "time.duration": "20s"}
    best, ours = (voltfed.run(feeder, limit | {"controller.kind": kind}) for kind in ("optimum", "droop"))
    said = [text for text in ours.run["warnings"] if "cannot be held by reactive power" in text]
    assert bool(said) == out_of_reach == (best.summary["avv_worst_pu"] > 1e-5)
    for text in said:
        assert float(text.split()[-2]) == pytest.approx(best.summary["avv_worst_pu"], rel=0.2)


@pytest.mark.slow
def test_the_optimum_does_not_lose_on_the_worst_violation_where_phases_conflict():
    high = {"grid.slack_pu": 1.02, "time.static": True}
    best = voltfed.run("unbalanced", high | {"controller.kind": "optimum", "time.duration": "4s"})
    feedback = voltfed.run("unbalanced", high | {"controller.kind": "centralized", "time.duration": "5min"})
    assert 1e-3 < best.summary["avv_worst_pu"] < feedback.totals["violation_worst_pu"].min()
    assert any("cannot be held" in text for text in feedback.run["warnings"])
