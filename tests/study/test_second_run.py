"""A second `voltfed.run` in one process runs the code that is on disk."""

import importlib
import shutil
import sys

import pytest

import voltfed
from study.agents import LAYOUTS, write
from voltfed.cli.init import init_study
from voltfed.controllers.plugins import import_named


@pytest.fixture(autouse=True)
def _with_bytecode_and_no_leftovers(monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    yield
    for name in ("mine", "helper"):
        sys.modules.pop(name, None)


def setpoint(project, kind="mine:Mine", folder="."):
    overrides = {"controller.kind": kind, "controller.folder": folder, "time.duration": "4s"}
    return voltfed.run(project / "feeder.toml", overrides).reactive["b5"].iloc[-1]


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_an_edit_takes_effect(project, layout):
    for kvar in (-1.0, -2.0, -3.0):
        layout.write(project, kvar)
        assert setpoint(project, layout.kind) == kvar


def test_modules_of_one_name_in_two_folders_are_kept_apart(project):
    for folder, kvar in (("a", -1.0), ("b", -2.0)):
        LAYOUTS["late import"].write(project / folder, kvar)
    assert [setpoint(project, folder=folder) for folder in "aba"] == [-1, -2, -1]


@pytest.mark.parametrize("runs_first", [False, True])
def test_a_module_that_the_user_imported_keeps_its_settings_until_an_edit(project, monkeypatch, runs_first):
    LAYOUTS["helper"].write(project / "code", -1.0)
    monkeypatch.syspath_prepend(project / "code")
    if runs_first:
        assert setpoint(project) == -1
    monkeypatch.setattr(sys.modules["__main__"], "mine", importlib.import_module("mine"), raising=False)
    sys.modules["mine"].Q = -5.0
    assert [setpoint(project), setpoint(project)] == [-5, -5]
    LAYOUTS["helper"].write(project / "code", -2.0)
    assert setpoint(project) == -2


def test_an_entry_point_names_any_object(project, monkeypatch):
    metadata = {"METADATA": "Name: lab", "entry_points.txt": "[voltfed.controllers]\nlab = helper:Q"}
    write(project / "site-packages/lab-1.dist-info", metadata)
    monkeypatch.syspath_prepend(project / "site-packages")
    for value in (1, 2):
        write(project / "site-packages", {"helper.py": f"Q = {value}"})
        assert import_named("lab", None) == value
    with pytest.raises(voltfed.InputError, match="no installed package offers 'lba'"):
        import_named("lba", None)


@pytest.mark.parametrize("name", [name for name in LAYOUTS if name != "computed import"])
def test_a_study_folder_takes_the_controller_with_it(project, name):
    layout, code = LAYOUTS[name], project / "mine"
    layout.write(code, -2.0)
    write(code, {"unrelated.py": "", "notes/diary.txt": ""})
    settings = [f"controller.kind={layout.kind}", f"controller.folder={code}", "time.duration=4s"]
    init_study(project / "study", str(project / "feeder.toml"), settings)
    shutil.rmtree(code)
    moved = (project / "study").rename(project / "moved")
    copies = {path.relative_to(moved / "code").as_posix() for path in (moved / "code").rglob("*.*")}
    assert copies == layout.files.keys()
    assert str(project) not in (moved / "scenario.toml").read_text()
    assert voltfed.run(moved / "scenario.toml").reactive["b5"].iloc[-1] == -2
