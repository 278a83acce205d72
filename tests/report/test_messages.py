"""The chart of messages, against what the links counted."""

import pytest

import voltfed
from support import case_of
from voltfed.engine.local import run_local
from voltfed.report.pages.run import RunReport
from voltfed.report.request import Request


def messages(folder, window_s):
    report = RunReport(
        folder, Request(baseline=False, messages_us=tuple(1_000_000 * end for end in window_s))
    )
    return next((plot.data for plot in report.plots if plot.name == "messages"), report.omissions)


@pytest.mark.parametrize("kind", ["nested", "async", "adaptive"])
def test_the_chart_of_a_whole_run_has_every_message_and_every_loss(feeder, tmp_path, kind):
    failures = {
        "nodes": [{"bus": "b3", "start": "5s", "duration": "9s"}],
        "bypass": "timeout",
        "timeout": "4s",
    }
    overrides = {"controller.kind": kind, "time.duration": "20s", "network.loss": 0.1, "failures": failures}
    run_local(case_of(feeder, overrides), tmp_path)
    links = voltfed.load_result(tmp_path).links.query("sender != 'b9' and receiver != 'b9'")
    table = messages(tmp_path, (0, 20))

    counted = table.assign(lost=table["verdict"] == "Lost").groupby(["sender", "receiver"])["lost"]
    expected = links.set_index(["sender", "receiver"])
    assert counted.size().to_dict() == expected["messages_sent"].to_dict()
    assert counted.sum().to_dict() == expected["messages_lost"].to_dict()
    assert {"lost on the link", "lost at a failed agent", "delivered"} <= set(table["fate"])


def test_a_window_has_its_own_messages_and_marks_the_late_ones(feeder, tmp_path):
    slow = [{"between": ["b4", "b5"], "delay": "700ms"}]
    run_local(case_of(feeder, {"controller.kind": "async", "network.links": slow}), tmp_path)
    table = messages(tmp_path, (10, 14))

    assert table["sent_s"].between(10, 14, inclusive="left").all()
    on_slow_link = table[["sender", "receiver"]].isin(["b4", "b5"]).all(axis=1)
    assert on_slow_link.any()
    assert list(table["verdict"]) == ["Late" if is_slow else "In time" for is_slow in on_slow_link]
    with pytest.raises(voltfed.InputError, match="ends at 60 s"):
        messages(tmp_path, (60, 61))


def test_a_replay_that_goes_another_way_is_not_drawn(feeder, tmp_path):
    run_local(case_of(feeder, {"controller.sweeps": 2}), tmp_path)
    stored = tmp_path / "scenario.toml"
    stored.write_text(stored.read_text().replace("sweeps = 2", "sweeps = 1"))
    (omission,) = messages(tmp_path, (20, 22))
    assert "no longer give its voltages" in omission
