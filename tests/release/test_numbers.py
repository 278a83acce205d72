"""What the release documents gives the numbers that it gave."""

import json
from pathlib import Path

import pytest

import voltfed

HERE = Path(__file__).parent
PINNED = [json.loads(line) for line in (HERE / "numbers.jsonl").read_text().splitlines()]
# A small difference of large flows, in which versions of power-grid-model differ by some 3e-9.
TOLERANCES = {"losses_kwh": 1e-7}


def assert_holds(found, released):
    """Later releases may add keys."""
    assert {key: found[key] for key in released} == {
        key: pytest.approx(value, rel=TOLERANCES.get(key, 1e-9), abs=1e-12)
        if isinstance(value, float)
        else value
        for key, value in released.items()
    }


def source(pin):
    return pin["scenario"] if pin["scenario"] == "default" else HERE / pin["scenario"]


def assert_released(result, pin):
    assert_holds(result.summary, pin["summary"])
    bus = result.summary["avv_bus"]
    last_step = {table: getattr(result, table)[bus].iloc[-1] for table in pin["last_step"]}
    assert_holds(last_step, pin["last_step"])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("pin", PINNED, ids=lambda pin: pin["name"])
def test_a_run_gives_the_released_numbers(pin):
    assert_released(voltfed.run(source(pin), pin["overrides"], engine=pin["engine"]), pin)


# Only a stored run shows its parameters, and storing one draws a report: so, one run per distinct set.
DISTINCT = {json.dumps(pin["parameters"]): pin for pin in reversed(PINNED) if pin["parameters"]}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("pin", DISTINCT.values(), ids=lambda pin: pin["name"])
def test_a_run_records_the_released_parameters(pin, tmp_path):
    voltfed.run(source(pin), pin["overrides"], out=tmp_path)
    assert_holds(json.loads((tmp_path / "run.json").read_text())["parameters"], pin["parameters"])
