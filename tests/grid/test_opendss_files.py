import subprocess
import sys
from pathlib import Path

import numpy as np
import opendssdirect
import pytest
from grid.feeders import HEAD, REGULATED, TAIL, first_state, write_study

import voltfed
from support import assert_same_run, case_of
from voltfed.cli.init import init_study
from voltfed.engine.fingerprint import fingerprint
from voltfed.grid.formats.opendss import script
from voltfed.scenario.files import load_scenario


@pytest.fixture
def study(tmp_path):
    """A feeder as written on Windows, with its parts in several folders."""
    for folder in ("pub (x86)/Feeder", "pub (x86)/Common/Shapes"):
        (tmp_path / folder).mkdir(parents=True)
    folder = tmp_path / "pub (x86)/Feeder"
    scenario = write_study(folder, "")
    shape = (
        "New Loadshape.s npts=2 interval=12 mult=(File=shapes\\DAY.csv) action=dblsave\nload.wye.daily=s\n"
    )
    (folder.parent / "Common/Parts.DSS").write_text(REGULATED + shape)
    (folder.parent / "Common/Shapes/day.CSV").write_text("2\n2\n")
    reports = (
        f'sho voltages\nPlot profile\nexport voltages "{folder}/v.csv"\nsave circuit\nDOScmd echo hello\n'
    )
    comments = "/* redirect old.dss\n*/\n! Gr\xfc\xdfe, redirect gone.dss\n"
    text = HEAD + comments + 'Redirect "..\\common\\parts.dss" // all of it\n' + TAIL + reports
    (folder / "Master.dss").write_bytes(text.replace("\n", "\r\n").encode("cp1252"))
    return scenario


def test_a_feeder_from_windows_runs_and_leaves_everything_as_it_was(study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = sorted(tmp_path.rglob("*"))
    case, _ = first_state(study)
    assert (sorted(tmp_path.rglob("*")), Path.cwd()) == (before, tmp_path)
    assert case.load_profiles().at(0).load_kw.tolist() == [120, 150]
    assert "not run: show, plot, export, save, doscmd." in " ".join(case.grid.notes)


def test_init_copies_every_file_and_a_change_in_any_is_noticed(study, tmp_path):
    init_study(tmp_path / "copy", str(study), [])
    original, expected_pu = fingerprint(load_scenario(study)), first_state(study)[1].voltage_pu
    (study.parents[1] / "Common/Shapes/day.CSV").write_text("3\n3\n")

    assert fingerprint(load_scenario(study)) != original
    assert not np.array_equal(first_state(study)[1].voltage_pu, expected_pu)
    assert fingerprint(load_scenario(tmp_path / "copy/scenario.toml")) == original
    assert np.array_equal(first_state(tmp_path / "copy/scenario.toml")[1].voltage_pu, expected_pu)


def test_a_cached_feeder_needs_no_opendss(study):
    case_of(study)
    code = "import sys; from voltfed.engine.case import Case; from voltfed.scenario.files import *; "
    code += "Case(load_scenario(sys.argv[1])); sys.exit('opendssdirect' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code, study], timeout=60, check=False).returncode == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The voltage limits cannot be held")
def test_both_engines_agree_to_the_last_bit_under_loss(tmp_path):
    scenario = write_study(tmp_path, REGULATED, "e.a f.c h.ab h.abc")
    keys = {
        "controller.kind": "async",
        "network.loss": 0.1,
        "grid.v_max": 1.01,
        "profiles.load_variation": 0.9,
    }
    local = voltfed.run(scenario, keys, engine="local", out=tmp_path / "local")
    federated = voltfed.run(scenario, keys, engine="helics", out=tmp_path / "helics")
    assert_same_run(local, federated, 0)
    assert local.loading.equals(federated.loading)
    assert local.summary["reactive_kvarh"] > 0


def test_nul_bytes_and_harmless_commands_do_not_stop_a_feeder(tmp_path):
    expected_pu = first_state(write_study(tmp_path, REGULATED))[1].voltage_pu
    extras = "! a remark\0\n\0\0\ncalcincmatrix\n_showcontrolqueue\ndistribute kw=9\nfinishtimestep\n"
    case, state = first_state(write_study(tmp_path, REGULATED + extras))
    assert np.array_equal(state.voltage_pu, expected_pu)
    assert "not run: calcincmatrix, _showcontrolqueue, distribute." in " ".join(case.grid.notes)


def test_only_the_commands_for_several_circuits_at_once_are_refused(tmp_path):
    executive, refused = opendssdirect.Executive, []
    for number in range(1, executive.NumCommands() + 1):
        (tmp_path / "one.dss").write_text(executive.Command(number))
        try:
            script.read_script(tmp_path / "one.dss")
        except voltfed.InputError as error:
            refused += [executive.Command(number).lower()] * ("does not run" in str(error))
    assert refused == ["newactor", "solveall", "clone"]


@pytest.mark.parametrize(
    ("files", "times", "last", "message"),
    [
        (150, 1, "", "nested deeper than the limit of 100 files"),
        (40, 2, "", "lead to 40.dss more than the limit of 1,000 times"),
        (9, 2, "select line.x\n" * 1000, "repeat more than the limit of 5,000 lines"),
    ],
    ids=["deep", "exponential", "long"],
)
def test_redirects_have_limits(tmp_path, monkeypatch, files, times, last, message):
    monkeypatch.setattr(script, "MAX_REPEATED_LINES", 5000)
    for number in range(files):
        (tmp_path / f"{number}.dss").write_text(f"redirect {number + 1}.dss\n" * times)
    (tmp_path / f"{files}.dss").write_text(last)
    with pytest.raises(voltfed.InputError, match=rf"\d.dss, line \d: redirects .*{message}"):
        script.read_script(tmp_path / "0.dss")


def test_no_feeder_leaves_its_frequency_to_the_next(tmp_path):
    scenario, master = write_study(tmp_path, REGULATED), tmp_path / "Master.dss"
    expected_pu, text = first_state(scenario)[1].voltage_pu, master.read_text()
    master.write_text(text.replace("clear", "clear\nset defaultbasefrequency=50"))
    first_state(scenario)
    master.write_text(text)
    assert np.array_equal(first_state(scenario)[1].voltage_pu, expected_pu)
