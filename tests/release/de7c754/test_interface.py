"""What de7c754 offered keeps its names and arguments, and gives the numbers that it gave."""

import inspect
import json
import pkgutil
import runpy
from pathlib import Path

import pytest

import voltfed
import voltfed.control

HERE = Path(__file__).parent
NAMES = json.loads((HERE / "names.json").read_text())
PINNED = [json.loads(line) for line in (HERE / "numbers.jsonl").read_text().splitlines()]
PARTS = runpy.run_path(str(HERE / "inputs/parts.py"))


def assert_holds(found, released, tolerance):
    """Later releases may add keys."""
    assert {key: found[key] for key in released} == {
        key: pytest.approx(value, rel=tolerance, abs=1e-10) if isinstance(value, float) else value
        for key, value in released.items()
    }


@pytest.mark.parametrize("name", NAMES)
def test_a_public_name_takes_the_released_arguments(name):
    found, (owner, _, last) = pkgutil.resolve_name(name), name.rpartition(".")
    is_method = owner in NAMES
    if not is_method:
        assert last in pkgutil.resolve_name(owner).__all__
    if NAMES[name] is None:
        return
    signature, own = inspect.signature(found), [None] * is_method
    stated = [argument.partition("=")[::2] for argument in NAMES[name]]
    defaults = {word.lstrip("*"): default for word, default in stated}
    signature.bind(*own, **defaults)
    signature.bind(*own, **{word: None for word, default in defaults.items() if not default})
    in_order = [word for word, _ in stated if not word.startswith("*")]
    bound = signature.bind_partial(*own, *in_order).arguments
    for word in defaults.keys() & signature.parameters.keys():
        assert bound.get(word, word) == word
        assert defaults[word] in ("", repr(signature.parameters[word].default))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("pin", PINNED, ids=lambda pin: pin["name"])
def test_a_run_gives_the_released_numbers(pin, monkeypatch):
    monkeypatch.chdir(HERE / "inputs")
    result = voltfed.run(pin["scenario"], pin["overrides"])
    # OpenDSS iterates to a tolerance, so its last digits depend on where it starts.
    tolerance = 1e-5 if pin["scenario"] == "opendss.toml" else 1e-7
    assert_holds(result.summary, pin["summary"], tolerance)
    assert_holds(result.run["parameters"], pin["parameters"], tolerance)
    tables = {"reactive": result.reactive, "active": result.active, **result.signals}
    for name, released in pin["last_step"].items():
        assert_holds(tables[name].iloc[-1], released, tolerance)


def test_parts_that_are_made_by_hand_give_what_they_gave():
    released = [-1, -8, 8, 8, 2, 0, 2**0.5, 1e-4, 0.25, 2, 3, 4, 8, 0.52, 9, 3, 4, 0]
    assert PARTS["made_by_hand"]() == pytest.approx(released)


def test_a_bench_carries_loses_and_times_what_it_did():
    cables = {"r_pu_per_kw": 3e-4, "x_pu_per_kvar": 2e-4, "rating_kva": 20.0, "period_us": 1_000_000}
    parents = {"head": None, "end": "head"}
    bench = voltfed.Bench(controller=PARTS["Swept"], parents=parents, settings={"alpha_dual": 1e5}, **cables)
    bench.measure(voltages_pu={"head": 1.04, "end": 1.06}, p_available_kw=5.0)
    (sent,) = bench.deliver()
    assert (sent.sender, sent.receiver, sent.message.kind) == ("end", "head", "sum")
    assert [sent.message.kind for sent in bench.settle()] == ["price"]
    assert bench.agents["end"].dual == pytest.approx([1000.0])
    assert bench.q_kvar == pytest.approx({"head": -0.027, "end": -0.054})
    assert bench.controller.parameters["alpha"] == voltfed.control.PRIMAL_STEP == 0.135

    bench = voltfed.Bench(PARTS["Scaled"], parents)
    bench.measure({"head": 1.06, "end": 1.06})
    bench.in_flight.pop()
    bench.settle()
    bench.wait(duration_us=100_000)
    assert bench.now_us == 100_000
    assert bench.q_kvar["end"] < bench.q_kvar["head"] == bench.curtail_kw["head"] == 0
