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
        ("self.set_timer(np.inf)", "finite"),
        ("self.set_setpoint(-1.0, 0.0)", "first argument is the measurement"),
        ("while True: self.send(0, 'x', 0)", "more than 25,000 messages were sent to 'b2' within 1 s"),
    ],
)
def test_a_bug_is_reported_with_its_line(feeder, tmp_path, line, cause):
    with pytest.raises(voltfed.VoltfedError, match=rf"agent at 'b1' .*{cause}.*agent_\d+\.py, line 4"):
        run_agent(feeder, tmp_path, line)


def test_a_misspelt_callback_is_refused(feeder, tmp_path):
    with pytest.raises(voltfed.InputError, match="Did you mean 'on_measurement'"):
        run_agent(feeder, tmp_path, "pass", "on_measurment")


def test_a_negative_curtailment_is_warned_of_but_not_its_rounding(feeder, tmp_path):
    line = "self.set_setpoint(m, 0, curtail_kw=-4 if self.site.name == 'b5' else -1e-12)"
    with pytest.warns(UserWarning, match="negative curtail_kw at 'b5', which .* Curtailment is positive"):
        run_agent(feeder, tmp_path, line)


TALKER = """
import voltfed
class A(voltfed.Agent):
    def on_start(self):
        if self.site.name == "b1":
            {first}
    def on_message(self, message):
        for _ in range({answers}):
            self.send(message.sender, "x", 0)
    def on_timer(self, tag):
        self.set_timer(tag, tag)
    def on_measurement(self, measurement):
        self.set_setpoint(measurement, 0)
"""


def run_talker(feeder, tmp_path, first, answers, delay):
    (tmp_path / "talker.py").write_text(TALKER.format(first=first, answers=answers))
    own = {"controller.kind": "talker:A", "controller.folder": tmp_path}
    return voltfed.run(feeder, own | {"network.delay": delay, "time.duration": "4s"})


@pytest.mark.parametrize(
    ("first", "answers", "delay", "cause"),
    [
        ("self.send(0, 'x', 0)", 1, "0s", "25,000 messages"),
        ("self.send(0, 'x', 0)", 2, "100ms", "25,000 messages"),
        ("self.set_timer(1, 1)", 0, "2ms", "25,000 timers"),
        pytest.param("while True: self.set_timer(1e9)", 0, "2ms", "2,000,000", marks=pytest.mark.slow),
    ],
)
def test_a_flood_is_stopped(feeder, tmp_path, first, answers, delay, cause):
    with pytest.raises(voltfed.VoltfedError, match=f"agent at 'b[12]' .*more than {cause}"):
        run_talker(feeder, tmp_path, first, answers, delay)


def test_busy_agents_are_no_flood(feeder, tmp_path):
    result = run_talker(feeder, tmp_path, "self.send(0, 'x', 0); self.set_timer(100, 100)", 1, "0.05ms")
    assert result.summary["messages_sent"] == 80_000
