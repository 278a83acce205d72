"""`voltfed.sweep`."""

import subprocess
import sys

import numpy as np
import pytest

import voltfed
from voltfed.cli.report import report_folders
from voltfed.report.pages import sweep as sweep_report


def test_a_plain_script_gets_a_table(feeder, tmp_path):
    script = f"import voltfed\nprint(voltfed.sweep({str(feeder)!r}, {{'network.loss': [0.2]}}).avv_pu[0])\n"
    (tmp_path / "script.py").write_text(script)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == voltfed.run(feeder, {"network.loss": 0.2}).summary["avv_pu"]
    assert [path.name for path in tmp_path.iterdir()] == ["script.py"]


def test_the_warnings_of_runs_are_passed_on(feeder, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sweep_report, "save_plots", lambda *_: None)
    with pytest.warns(UserWarning, match="1 of 2 runs have `warnings`.*stability bound"):
        table = voltfed.sweep(
            feeder, {"controller.alpha": [1e-5, 1.0]}, {"time.duration": "4s"}, out=tmp_path
        )

    assert ["stability bound" in text for text in table["warnings"]] == [False, True]
    report_folders([tmp_path])
    assert "Warning, in 1 of 2 runs (controller.alpha = 1.0): " in capsys.readouterr().err
    assert "stability bound" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_kept_sweep_leads_to_its_runs_and_pays_for_no_twin(feeder, tmp_path):
    with pytest.warns(UserWarning, match="2 of 4 runs failed"):
        table = voltfed.sweep(feeder, {"failures.count": np.array([1, 99])}, seeds=2, out=tmp_path)

    assert table[["failures.count", "seed"]].to_numpy().tolist() == [[1, 0], [1, 1], [99, 0], [99, 1]]
    assert table["complete"].tolist() == [True, True, False, False]
    assert voltfed.load_result(table["run"][1]).summary["avv_pu"] == table["avv_pu"][1]
    assert (tmp_path / "figures/trade-off.pdf").exists()
    assert not list(tmp_path.glob("runs/*/companions"))
    report_folders([tmp_path], of_each_run=True)
    assert len(list(tmp_path.glob("runs/*/report.html"))) == 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"vary": {"network.delay": "10ms"}}, "expected a list"),
        ({"vary": {"seed": [1, 2]}, "seeds": 2}, "both"),
        ({"seeds": 0}, "1 or more"),
        ({}, "nothing to vary"),
    ],
)
def test_bad_arguments_are_named(feeder, arguments, cause):
    with pytest.raises(voltfed.InputError, match=cause):
        voltfed.sweep(feeder, **arguments)
