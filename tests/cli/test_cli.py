import subprocess
import sys

import pytest

from support import cli, write_feeder


@pytest.mark.parametrize(
    ("setting", "word"),
    [
        ("network.dealy=2ms", "dealy"),
        ("network.delay=-2ms", "-2ms"),
        ("grid.simbench=1-LV-rural9", "1-LV-rural9"),
    ],
)
def test_bad_input_exits_with_2_before_anything_starts(tmp_path, setting, word):
    done = cli("run", "default", "--engine", "helics", "--set", setting, cwd=tmp_path)
    assert done.returncode == 2
    assert word in done.stderr
    assert "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())


def test_check_prints_what_it_understood():
    done = cli("check", "default", "--set", "network.delay=100ms")
    text = " ".join(done.stdout.split())
    for fact in (
        "Buses 96",
        "43, 22, 16, 14",
        "37 hops",
        "DERs 95",
        "kWh",
        "alpha = 0.0003",
        "72.1 s, longer",
    ):
        assert fact in text


def test_run_keeps_odd_names_as_text_and_within_the_results_folder(tmp_path):
    scenario = write_feeder(tmp_path, [-1, 0, 1], ["a", "=1+1", "[bold]x[/bold]"])
    done = cli("run", scenario, "--set", "name=../a b/c", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "[bold]x[/bold]" in done.stdout
    assert (tmp_path / "results/a_b_c/report.html").exists()


def test_init_overwrites_nothing(feeder, tmp_path):
    (tmp_path / "runner.json").write_text("mine")
    assert cli("init", tmp_path, "--scenario", feeder).returncode == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("program", "heavy"),
    [
        ("import voltfed.cli.app", "numpy pydantic"),
        ("import voltfed.study.running, voltfed.federation.launch, voltfed.study.sweep", "helics"),
        (
            "import voltfed.federates.der; from voltfed.engine.case import Case;"
            "from voltfed.scenario.files import load_scenario; Case(load_scenario('default'))",
            "pandas scipy simbench pandapower power_grid_model pyarrow matplotlib",
        ),
    ],
)
def test_programs_import_only_what_they_need(program, heavy):
    check = f"{program}; import sys; print(set(sys.modules) & set({heavy.split()}))"
    for _ in range(2):  # The first may have had to fill the cache of grids.
        done = subprocess.run([sys.executable, "-c", check], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "set()"
