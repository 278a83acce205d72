"""Control by phase, on synthetic OpenDSS feeders and on the reference cases."""

import re

import numpy as np
import pytest

import voltfed
from support import assert_same_run, case_of, run_alone
from voltfed.engine.closed_loop import ClosedLoop, LocalControl
from voltfed.engine.power_system import PowerSystem

HEAD = """
new circuit.synthetic basekv=69 pu=1.02 mvasc3=400 mvasc1=350
new transformer.sub phases=3 buses=(sourcebus, top) conns=(delta, {secondary}) kvs=(69, 12.47)
~ kvas=(5000, 5000) xhl=6 %rs=(0.4, 0.4)
new linecode.trunk nphases=3 r1=0.35 x1=0.4 r0=0.75 x0=1.3 c1=9 c0=4 units=km normamps=200
new linecode.single nphases=1 r1=0.9 x1=0.7 r0=0.9 x0=0.7 c1=6 c0=6 units=km normamps=80
new line.l1 bus1=top bus2=bend linecode=trunk length=4 units=km
new line.l2 bus1=bend bus2=fork linecode=trunk length=5 units=km
new line.l3 bus1=boosted bus2=far linecode=trunk length=12 units=km
new load.far bus1=far phases=3 conn=delta kv=12.47 kw=150 pf=0.95
new transformer.service phases=3 buses=(far, shop) conns=(delta, wye) kvs=(12.47, 0.48) kvas=(500, 500) xhl=4
new line.l4 bus1=shop bus2=barn linecode=trunk length=0.1 units=km normamps=400
new load.barn bus1=barn.2 phases=1 kv=0.277 kw=10 pf=0.95
"""
TAIL = "set voltagebases=(69, 12.47, 0.48)\ncalcvoltagebases\nsolve\n"
FEEDERS = {
    "earthed": (
        HEAD.format(secondary="wye")
        + "".join(
            f"new transformer.reg{n} phases=1 buses=(fork.{n}, boosted.{n}) kvs=(7.2, 7.2) kvas=(2000, 2000) "
            f"xhl=0.01 %loadloss=0.0001 taps=(1, {1 + n / 400})\n"
            for n in (1, 2, 3)
        )
        + "new line.l5 bus1=fork.3 bus2=lane.3 linecode=single length=8 units=km\n",
        "far,abc,500\nfar,a,150\nfar,bc,200\nlane,c,250\nbarn,a,30\nbarn,abc,90\nshop,ab,40\n",
    ),
    "delta": (
        HEAD.format(secondary="delta") + "new line.tie bus1=fork bus2=boosted switch=yes\n",
        "far,ab,400\nfar,bc,250\nfork,ca,300\nfork,abc,400\nbarn,c,30\nbarn,abc,120\n",
    ),
}
OPTIMISERS = ["centralized", "nested", "async", "adaptive"]
LOSSY = {"network.delay": "100ms", "network.loss": 0.1}


@pytest.fixture(scope="module", params=FEEDERS)
def scenario(request, tmp_path_factory):
    folder, (circuit, ders) = tmp_path_factory.mktemp("phases"), FEEDERS[request.param]
    (folder / "Master.dss").write_text(circuit + TAIL)
    (folder / "ders.csv").write_text(f"bus,phase,pv_kw\n{ders}")
    sections = '[time]\nduration = "20min"\nstatic = true\n[grid]\nfile = "Master.dss"\n'
    (folder / "case.toml").write_text(f'{sections}[ders]\nfile = "ders.csv"\noversize = 1.3\n')
    return folder / "case.toml"


def final(scenario, overrides):
    """The last voltages, and the cost of the last setpoints."""
    case = case_of(scenario, overrides)
    *_, state = ClosedLoop(PowerSystem(case), LocalControl(case))
    curtailed_kw = state.p_available_kw - state.p_kw
    return state, (state.q_kvar**2 + (case.problem.curtail_weight or 1) * curtailed_kw**2).sum() / 2


@pytest.mark.parametrize(
    "options",
    [{}, {"controller.power": "active"}, {"controller.power": "joint", "controller.curtail_weight": 5}],
    ids=["reactive", "active", "joint"],
)
@pytest.mark.parametrize("kind", OPTIMISERS)
def test_each_optimiser_ends_near_the_optimum(scenario, kind, options):
    if kind == "nested" and "controller.curtail_weight" in options:
        with pytest.raises(voltfed.InputError, match=r"nested does not support controller\.curtail_weight"):
            case_of(scenario, options)
        return
    _, least = final(scenario, options | {"controller.kind": "optimum", "time.duration": "4s"})
    state, cost = final(scenario, options | {"controller.kind": kind})
    assert least > 100
    assert state.voltage_pu.max() == pytest.approx(1.05, abs=5e-4)
    assert cost == pytest.approx(least, rel=0.1)


@pytest.mark.parametrize("kind", ["centralized", "async", "adaptive"])
def test_loading_limits_hold_by_phase_and_at_transformers(scenario, kind):
    limited = {"controller.power": "joint", "controller.curtail_weight": 5, "grid.max_loading": 0.25}
    best, least = final(scenario, limited | {"controller.kind": "optimum", "time.duration": "4s"})
    state, cost = final(scenario, limited | {"controller.kind": kind, "time.duration": "50min"})
    for flow in (best.flow, state.flow):
        assert np.abs(flow.view(complex)).max() == pytest.approx(0.25, abs=0.005)
    assert cost == pytest.approx(least, rel=0.1)


def test_only_the_buses_that_need_an_agent_get_one(scenario):
    case = case_of(scenario)
    assert "bend" not in case.problem.names
    with pytest.raises(voltfed.InputError, match=r"'bend' has no DER, load or junction"):
        case_of(scenario, {"failures.nodes": [{"bus": "bend"}]})


@pytest.mark.parametrize("kind", ["two_metric", "truncated", "qu"])
def test_balanced_baselines_are_refused_by_name(scenario, kind):
    with pytest.raises(voltfed.InputError, match=f"{kind} does not support a grid by phase"):
        case_of(scenario, {"controller.kind": kind})


@pytest.mark.parametrize("kind", ["nested", "adaptive"])
def test_a_failed_junction_is_bypassed(scenario, kind):
    failure = {"controller.kind": kind, "failures.nodes": [{"bus": "fork", "start": "1min"}]}
    voltages = run_alone(scenario, failure).voltages.iloc[-1]
    assert voltages.drop(voltages.filter(like="fork").index).max() == pytest.approx(1.05, abs=5e-4)


def test_an_agent_that_knows_no_phases_steers_its_whole_bus(scenario, tmp_path):
    (tmp_path / "plain.py").write_text(
        "import voltfed\nclass Half(voltfed.Agent):\n"
        "    def on_measurement(self, m):\n"
        "        assert m.voltage_pu in m.voltages_pu and len(m.ders) == len(self.site.ders)\n"
        "        self.set_setpoint(m, -m.q_limit_kvar / 2)\n"
    )
    plain = {"controller.kind": "plain:Half", "controller.folder": tmp_path, "time.duration": "4s"}
    state, _ = final(scenario, plain)
    assert state.q_kvar == pytest.approx(-state.q_limit_kvar / 2)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["nested", "adaptive"])
def test_both_engines_agree_to_the_last_bit_under_loss(scenario, kind):
    rough = {
        "controller.kind": kind,
        "network.loss": 0.1,
        "time.duration": "30s",
        "controller.record": "dual",
    }
    local, federated = (run_alone(scenario, rough, engine=engine) for engine in ("local", "helics"))
    assert local.summary["reactive_kvarh"] > 0
    assert federated.summary["messages_over_helics"] > 0
    assert_same_run(local, federated, tolerance=0)
    assert local.signals["dual"].equals(federated.signals["dual"])


@pytest.mark.parametrize("kind", OPTIMISERS)
def test_ieee_123(shared, kind):
    state, cost = final(shared / "reference/unbalanced/ieee-123.toml", {"controller.kind": kind})
    assert state.voltage_pu.max() <= 1.05 + 5e-4
    assert cost == pytest.approx(2397.9, rel=0.01)


def published(shared, kind, day):
    table = (shared / "reference/unbalanced/README.md").read_text()
    figures = [float(cell) for cell in re.search(rf"^\| `{kind}`.*", table, re.MULTILINE)[0].split("|")[2:-1]]
    return figures[:2] if day == "clear" else figures[2:]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "day"), [("droop", "clear"), ("centralized", "cloudy"), ("nested", "clear")]
)
def test_the_european_feeder(shared, kind, day):
    summary = run_alone(shared / f"reference/unbalanced/{day}.toml", {"controller.kind": kind}).summary
    avv_worst_pu, reactive_kvarh = published(shared, kind, day)
    assert summary["avv_worst_pu"] == pytest.approx(avv_worst_pu, rel=0.1)
    assert summary["reactive_kvarh"] == pytest.approx(reactive_kvarh, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("day", "delay", "factor"), [("cloudy", "100ms", 2), ("clear", "1s", 3)])
def test_async_on_the_european_feeder(shared, day, delay, factor):
    lossy = LOSSY | {"controller.kind": "async", "network.delay": delay}
    summary = run_alone(shared / f"reference/unbalanced/{day}.toml", lossy).summary
    avv_worst_pu, reactive_kvarh = published(shared, "centralized", day)
    assert summary["avv_worst_pu"] <= factor * avv_worst_pu
    assert summary["reactive_kvarh"] <= 1.1 * reactive_kvarh
