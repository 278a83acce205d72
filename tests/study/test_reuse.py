"""A stored run is reused only if nothing that it depends on has changed."""

import os
import shutil
import sys
from pathlib import Path

import pytest

import voltfed
from study.agents import HELPER, LAYOUTS, Layout, agent, write
from support import write_feeder
from voltfed.scenario.files import load_scenario
from voltfed.study import inputs
from voltfed.study.batch import Resources
from voltfed.study.sweep import run_sweep

SCRIPT = """
import json, pathlib, sys
import helics
from helper import Q

about = json.loads(pathlib.Path(sys.argv[1]).read_text())["voltfed"]
with pathlib.Path(__file__).with_name("calls.log").open("a") as log:
    log.write("called")
federate = helics.helicsCreateCombinationFederateFromConfig(sys.argv[1])
setpoint = federate.get_publication_by_name(about["writes"][0]["key"])
federate.enter_executing_mode()
while federate.request_time(about["end_us"] / 1e6) < about["end_us"] / 1e6:
    setpoint.publish(Q * 1)
federate.disconnect()
"""
MINE = {"controller.kind": "mine:Mine"}


def sweep(overrides=MINE, vary=None, progress=None, scheduler=None):
    overrides = {"time.duration": "4s", **overrides}
    vary, resources = vary or {"seed": [0]}, Resources(1, scheduler)
    # Baselines are a second batch, whose progress would be taken for that of the runs.
    return run_sweep("feeder.toml", vary, overrides, Path("out"), resources, progress, baseline=False)


def look(overrides=MINE, **more):
    """The setpoint that a sweep of one run stored, and whether the run was reused."""
    done = []
    (outcome,) = sweep(overrides, progress=lambda count, total: done.append(count), **more)
    assert outcome.error is None
    return voltfed.load_result(outcome.folder).reactive["b5"].iloc[-1], done == [1]


def external(command, role="agents"):
    federate = {"name": "mine", "role": role, "buses": ["b5"], "command": command}
    return {"controller.kind": "none", "federation.controllers": 1, "federation.external": [federate]}


def assert_follows_edits(layout, folder, overrides, **more):
    found = []
    for kvar in (-1.0, -1.0, -2.0, -1.0):
        layout.write(folder, kvar)
        found.append(look(overrides, **more))
    assert found == [(-1, False), (-1, True), (-2, False), (-1, True)]


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.slow
def test_an_edited_agent_runs_again(project, layout):
    assert_follows_edits(layout, project, {"controller.kind": layout.kind})


def test_an_agent_in_the_working_directory(project):
    assert_follows_edits(LAYOUTS["module"], project, MINE | {"controller.folder": "elsewhere"})


@pytest.mark.parametrize("place", ["checkout", "site-packages"])
@pytest.mark.slow
def test_an_installed_agent(project, monkeypatch, place):
    LAYOUTS["package"].write(project / place, -1.0)
    monkeypatch.syspath_prepend(project / place)
    assert_follows_edits(LAYOUTS["package"], project / place, MINE)


def test_a_new_version_of_a_library_that_the_agent_imports(project, monkeypatch):
    write(project, {"mine.py": agent("Q", "from helper import Q")})
    library = project / "site-packages"
    monkeypatch.syspath_prepend(library)
    for version in (1, 2):
        shutil.rmtree(library, ignore_errors=True)
        write(library, {"helper.py": f"Q = -{version}.0"})
        write(
            library / f"helper-{version}.dist-info",
            {"METADATA": f"Version: {version}", "RECORD": "helper.py,,"},
        )
        assert [look(), look()] == [(-version, False), (-version, True)]


def test_a_new_version_of_one_of_our_libraries_has_other_inputs(feeder, monkeypatch):
    scenario = load_scenario(feeder)
    before, version = inputs.InputScan().inputs(scenario), inputs.version
    monkeypatch.setattr(inputs, "version", lambda name: "99" if name == "scipy" else version(name))
    assert inputs.first_difference(before, inputs.InputScan().inputs(scenario)) == "the version of scipy"


def test_an_optional_file_that_appears(project):
    top = "try: Q = float(pathlib.Path('q.txt').read_text())\nexcept OSError: Q = -1.0"
    write(project, {"mine.py": agent("Q", top)})
    assert look() == (-1, False)
    write(project, {"q.txt": "-2"})
    assert look() == (-2, False)


def test_unrelated_files_and_the_agents_own_output_do_not_count(project):
    write(project, {"mine.py": agent(-1, "with open('calls.log', 'a') as log: log.write('called')")})
    look()
    write(project, {"notes.py": "", "calls.log": ""})
    assert look() == (-1, True)


@pytest.mark.slow
def test_a_copied_project_resumes_and_follows_its_own_files(project, monkeypatch):
    LAYOUTS["helper"].write(project, -1.0)
    look()
    monkeypatch.chdir(shutil.copytree(project, project.with_name("copy")))
    assert look() == (-1, True)
    LAYOUTS["helper"].write(Path.cwd(), -2.0)
    assert look() == (-2, False)


def test_two_folders_in_one_sweep(project):
    LAYOUTS["package"].write(project / "a", -1.0)
    LAYOUTS["package"].write(project / "b", -2.0)
    for _ in range(2):
        outcomes = sweep(vary={"controller.folder": ["a", "b"]})
        assert [voltfed.load_result(one.folder).reactive["b5"].iloc[-1] for one in outcomes] == [-1, -2]


@pytest.mark.slow
def test_an_external_script_and_what_it_imports(project):
    layout = Layout({"script.py": SCRIPT, "helper.py": HELPER})
    assert_follows_edits(layout, project, external("{python} {folder}/script.py {config}"))


@pytest.mark.slow
def test_a_script_behind_a_shell_script(project):
    files = {"start.sh": f'exec {sys.executable} "$(dirname "$0")/script.py" "$1"', "helper.py": "Q = 1"}
    layout = Layout(files | {"script.py": SCRIPT.replace("Q * 1", "KVAR")})
    assert_follows_edits(layout, project, external("sh {folder}/start.sh {config}"))


@pytest.mark.slow
def test_a_file_in_the_command_of_a_program_that_is_not_python(project):
    layout = Layout(
        {"q.txt": "KVAR", "script.py": SCRIPT, "helper.py": "import os; Q = float(os.environ['Q'])"}
    )
    command = "sh -c 'Q=$(cat {folder}/q.txt) exec {python} {folder}/script.py {config}'"
    assert_follows_edits(layout, project, external(command))


@pytest.mark.slow
def test_an_output_in_a_command_fails_no_run(project, caplog):
    write(project, {"script.py": SCRIPT, "helper.py": "Q = -1.0", "out.txt": ""})
    overrides = external("sh -c 'date >> {folder}/out.txt; exec {python} {folder}/script.py {config}'")
    assert [look(overrides), look(overrides)] == [(-1, False)] * 2
    assert "out.txt changed during the runs" in caplog.text


@pytest.mark.parametrize("name", ["grid.json", "mine.py", "helper.py"])
@pytest.mark.slow
def test_an_edit_between_runs_leaves_no_table_of_both_versions(project, name):
    def edit(done, total):
        if done == 1:
            (project / name).write_text((project / name).read_text() + "\n")

    LAYOUTS["helper"].write(project, -1.0)
    errors = [outcome.error for outcome in sweep(vary={"seed": [0, 1]}, progress=edit)]
    assert any(errors)
    assert all(name in str(error) for error in errors if error)
    assert [outcome.error for outcome in sweep(vary={"seed": [0, 1]})] == [None, None]


@pytest.mark.parametrize("name", ["grid.json", "helper.py", "q.txt"])
def test_a_run_whose_input_is_edited_under_it_is_not_kept(project, name):
    top = f"import helper; pathlib.Path('q.txt').read_text(); os.system('test -e edit && echo >> {name}')"
    write(project, {"mine.py": agent(-1, top), "helper.py": "", "q.txt": "", "edit": ""})
    before = (project / name).read_text()
    (outcome,) = sweep()
    assert name in str(outcome.error)
    assert not voltfed.load_result(outcome.folder).summary["complete"]
    (project / "edit").unlink()
    write(project, {name: before})
    assert look() == (-1, False)


@pytest.fixture
def cluster():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, threads_per_worker=1, **local) as cluster:
        yield cluster


@pytest.mark.slow
def test_a_dask_worker_keeps_no_old_module(project, cluster):
    cluster.scale(1)
    assert_follows_edits(LAYOUTS["helper"], project, MINE, scheduler=cluster.scheduler_address)


@pytest.mark.slow
@pytest.mark.parametrize("difference", ["voltfed's source", "mine/law.py", "grid.json"])
def test_a_dask_worker_that_differs_is_named(project, cluster, tmp_path, difference):
    def change_grid(done, total):
        if difference == "grid.json":
            write_feeder(project, [-1, 0, 1])

    LAYOUTS["package"].write(project, -1.0)
    theirs = tmp_path / "theirs"
    if difference == "mine/law.py":
        LAYOUTS["package"].write(theirs, -2.0)
    elif difference == "voltfed's source":
        shutil.copytree(Path(voltfed.__file__).parent, theirs / "voltfed")
        write(theirs, {"voltfed/grid/extra.py": ""})
    cluster.scale(1)
    with cluster.get_client() as client:
        client.wait_for_workers(1)
        client.run(lambda: os.environ.update(PYTHONPATH=str(theirs)))
    (outcome,) = sweep(progress=change_grid, scheduler=cluster.scheduler_address)
    assert "A Dask worker and this machine differ" in str(outcome.error)
    assert difference in str(outcome.error)
    write_feeder(project)
    assert look() == (-1, False)


@pytest.mark.slow
def test_a_scheduler_without_workers_is_named(project, cluster, monkeypatch, caplog):
    monkeypatch.setenv("VOLTFED_WORKER_WAIT_S", "0")
    with pytest.raises(voltfed.VoltfedError, match="has no workers"):
        sweep({}, scheduler=cluster.scheduler_address)
    assert "Waiting up to 0 s" in caplog.text
