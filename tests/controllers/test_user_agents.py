import pytest

import voltfed


def run_agent(feeder, tmp_path, line, callback="on_measurement"):
    module = f"agent_{abs(hash((line, callback)))}"
    source = f"import numpy as np, voltfed\nclass A(voltfed.Agent):\n  def {callback}(self, m):\n    {line}"
    (tmp_path / f"{module}.py").write_text(source)
    return voltfed.run(feeder, {"controller.kind": f"{module}:A", "controller.folder": tmp_path})


def test_numpy_numbers_and_lists_are_taken(feeder, tmp_path):
    calls = "self.send(np.int64(0), 'x', 1, extra=[1, 2]); self.set_timer(0.5e6);"
    calls += "self.set_setpoint(m, np.float32(-1))"
    result = run_agent(feeder, tmp_path, calls)
    assert result.summary["bytes_sent"] == 48 * result.summary["messages_sent"] > 0
    assert result.reactive["b5"].iloc[-1] == -1


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("self.send(-1, 'x', 0)", "no neighbour in slot -1"),
        ("self.send(0, 'x', np.nan)", "not all finite"),
        ("self.set_timer(0)", "at least 1"),
        ("self.set_setpoint(m, np.inf)", "not finite"),
        ("raise SystemExit(0)", "SystemExit"),
    ],
)
def test_a_bug_is_reported_with_its_line(feeder, tmp_path, line, cause):
    with pytest.raises(voltfed.VoltfedError, match=rf"agent at 'b1' .*{cause}.*agent_\d+\.py, line 4"):
        run_agent(feeder, tmp_path, line)


def test_a_misspelt_callback_is_refused(feeder, tmp_path):
    with pytest.raises(voltfed.InputError, match="Did you mean 'on_measurement'"):
        run_agent(feeder, tmp_path, "pass", "on_measurment")
