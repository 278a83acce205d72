"""The warning of an unstable curve and lag, against what the run then does."""

import re

import numpy as np
import pytest

from support import case_of, dense
from voltfed.controllers.droop_stability import loop_gains, settles_from_reference
from voltfed.engine.closed_loop import ClosedLoop, LocalControl
from voltfed.engine.power_system import PowerSystem
from voltfed.engine.recording import dynamics_of

# A weak synthetic feeder whose phases are strongly coupled, with single-phase DERs.
BY_PHASE = """
new circuit.weak basekv=0.4 pu=1.0 mvasc3=1e5 mvasc1=1e5
new line.l1 bus1=sourcebus bus2=mid r1=0.2 x1=0.3 r0=0.6 x0=1.1 c1=0 c0=0 length=1
new line.l2 bus1=mid bus2=end r1=0.2 x1=0.3 r0=0.6 x0=1.1 c1=0 c0=0 length=1
new load.a bus1=end.1 phases=1 kv=0.23 kw=1
new load.b bus1=end.2 phases=1 kv=0.23 kw=1
new load.c bus1=mid.3 phases=1 kv=0.23 kw=1
set voltagebases=[0.4]
calcvoltagebases
"""
STEEP = {"controller.curve": [[1.045, 0.0], [1.05, -1.0]], "ders.oversize": 2}
STANDARD = {"controller.curve": "ieee1547_b"}


def warned_and_oscillates(scenario, overrides):
    case = case_of(scenario, {"controller.kind": "droop", "time.duration": "6min", **overrides})
    dynamics = dynamics_of(case)
    dynamics.add(list(ClosedLoop(PowerSystem(case), LocalControl(case))))
    return " ".join(case.design.warnings), dynamics.finish()["oscillating"]


@pytest.mark.parametrize(
    ("by_phase", "overrides"),
    [
        (False, STEEP),
        (False, STEEP | {"agents.period": "6s", "agents.actuation_delay": "3s"}),
        (True, {"ders.oversize": 2}),
        (True, {"agents.period": "500ms", "controller.lag": "0s"}),
        (True, STANDARD | {"controller.lag": "0s"}),
        (True, STANDARD | {"agents.measurement_delay": "6s", "agents.actuation_delay": "4s"}),
    ],
)
def test_an_unstable_curve_is_warned_of_and_the_advised_lag_settles(feeder, tmp_path, by_phase, overrides):
    if by_phase:
        (tmp_path / "weak.dss").write_text(BY_PHASE)
        overrides = overrides | {"grid.file": str(tmp_path / "weak.dss"), "ders.pv_kw": [7, 7]}
    warning, oscillates = warned_and_oscillates(feeder, overrides)
    assert "unstable" in warning
    assert oscillates
    lag = re.search(r'controller.lag = "(\w+)"', warning)[1]
    assert warned_and_oscillates(feeder, overrides | {"controller.lag": lag}) == ("", False)


@pytest.mark.parametrize("curve", ["full_range", "ieee1547_a", "ieee1547_b"])
def test_a_stable_curve_gets_no_warning(feeder, curve):
    assert warned_and_oscillates(feeder, {"controller.curve": curve}) == ("", False)


def test_the_largest_gain_is_that_of_the_dense_matrix(feeder):
    problem = case_of(feeder).problem
    matrix = 25 * problem.rating_kva[:, None] * dense(problem.tree, problem.tree.x_pu_per_kvar)
    assert abs(loop_gains(problem, 25)).max() == pytest.approx(abs(np.linalg.eigvals(matrix)).max())


def test_the_criterion_under_delay_agrees_with_the_roots():
    random = np.random.default_rng(0)
    for _ in range(200):
        gain = random.uniform(0.1, 8) * np.exp(1j * random.uniform(-1, 1))
        response, late = random.uniform(0.02, 1), int(random.integers(0, 8))
        radius = abs(np.roots(np.polyadd([1, response - 1, *[0] * late], [response * gain]))).max()
        if abs(radius - 1) > 1e-3:
            assert settles_from_reference(np.array([gain]), response, late) == (radius < 1)
