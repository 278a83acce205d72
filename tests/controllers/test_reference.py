"""Agreement with an independent implementation, whose case and figures are not part of the project."""

import re

import pandas as pd
import pytest

from support import case_of, run_alone

KINDS = ["none", "centralized", "nested", "two_metric", "truncated", "qu", "droop"]


@pytest.mark.parametrize("day", [pytest.param("clear", marks=pytest.mark.slow), "cloudy"])
@pytest.mark.parametrize("kind", KINDS)
def test_four_hours(shared, kind, day):
    row = re.search(rf"^\| `{kind}`.*", (shared / "reference/README.md").read_text(), re.MULTILINE)[0]
    figures = [float(cell) for cell in row.split("|")[2:-1]]
    avv_pu, losses_kwh, reactive_kvarh = figures[:3] if day == "clear" else figures[3:]

    summary = run_alone(shared / f"reference/{day}.toml", {"controller.kind": kind}).summary

    assert summary["avv_bus"] == "LV2.101 Bus 42"
    assert summary["avv_pu"] == pytest.approx(avv_pu, rel=0.05)
    assert summary["losses_kwh"] == pytest.approx(losses_kwh, rel=0.01)
    assert summary["reactive_kvarh"] == pytest.approx(reactive_kvarh, rel=0.01)


@pytest.mark.parametrize("kind", ["centralized", "nested"])
def test_static_noon(shared, kind):
    expected = pd.read_csv(shared / "reference/static_noon_clear.csv", index_col="bus")
    noon = {"time.start": "2016-06-21T12:00:00", "time.static": True, "time.duration": "1h"}
    result = run_alone(shared / "reference/clear.toml", noon | {"controller.kind": kind})
    voltages, reactive = (
        result.voltages[expected.index].to_numpy(),
        result.reactive[expected.index].to_numpy(),
    )

    assert voltages[0] == pytest.approx(expected.v_uncontrolled_pu.to_numpy(), abs=1e-5)
    assert voltages[-1] == pytest.approx(expected.v_pu.to_numpy(), abs=1e-5)
    assert reactive[-1] == pytest.approx(expected.q_kvar.to_numpy(), abs=0.005)


def test_the_rule_gives_the_papers_steps_on_the_papers_grid():
    nested = case_of("paper").design.parameters
    assert (nested["alpha"], nested["alpha_dual"], nested["sweeps"]) == (3e-4, 1e6, 10)
    assert nested["alpha_inner"] == pytest.approx(450, rel=1e-3)
    assert case_of("paper", {"controller.kind": "centralized"}).design.parameters["alpha"] == 0.135
