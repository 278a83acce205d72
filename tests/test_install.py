"""Installing outside the checkout, with and without a compiler."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

import voltfed
from support import assert_same_run

ROOT = Path(__file__).parents[1]
SHORT = {"time.duration": "10s"}
IS_COMPILED = "import voltfed.network.node as node; print(not node.__file__.endswith('.py'))"

pytestmark = pytest.mark.timeout(400)


def call(*command, cwd, **environment):
    done = subprocess.run(
        command,
        cwd=cwd,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=350,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


@pytest.fixture
def repository(tmp_path):
    """The working tree as a repository of its own."""
    names = call("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).splitlines()
    for name in filter(lambda name: (ROOT / name).exists(), names):
        (tmp_path / "source" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / "source" / name)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], [*author, "commit", "-m", "Copy"]):
        call("git", *step, cwd=tmp_path / "source")
    return tmp_path / "source"


def install_and_run(requirement, folder, **environment):
    """Install into a new environment that borrows only our dependencies, and run a study there."""
    venv.create(folder / "venv", symlinks=True)
    python = folder / "venv/bin/python"
    packages = Path(call(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))", cwd=folder))
    pip = [sys.executable, "-m", "pip", "--python", python]
    call(*pip, "install", "--no-deps", requirement, cwd=folder, **environment)
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert call(python, "-c", "import voltfed; print(voltfed.__file__)", cwd=folder).startswith(str(packages))

    call(folder / "venv/bin/voltfed", "init", "study", "--set", "time.duration=10s", cwd=folder)
    call(Path(sys.executable).with_name("helics"), "run", "--path", "study/runner.json", cwd=folder)
    assert_same_run(voltfed.load_result(folder / "study/results/default"), voltfed.run("default", SHORT), 0)
    assert (folder / "study/results/default/report.html").exists()
    return python, packages


@pytest.mark.slow
def test_a_wheel_is_compiled_and_never_shadows_an_edit(repository, tmp_path):
    call(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, cwd=repository, CFLAGS="-O0")
    python, packages = install_and_run(next(tmp_path.glob("*.whl")), tmp_path)
    assert call(python, "-c", IS_COMPILED, cwd=tmp_path) == str(bool(shutil.which("cc")))
    assert not [path for path in packages.rglob("*.so") if "_native" not in path.parts]
    assert (packages / "voltfed/control/asynchronous/adaptive.py").is_file()
    with (packages / "voltfed/controllers/droop.py").open("a") as source:
        source.write("EDITED = True\n")
    assert (
        call(python, "-c", f"from voltfed.controllers.droop import EDITED; {IS_COMPILED}", cwd=tmp_path)
        == "False"
    )


@pytest.mark.slow
def test_a_git_url_installs_without_a_compiler(repository, tmp_path):
    python, _ = install_and_run(f"git+{repository.as_uri()}", tmp_path, CC="no-such-compiler")
    assert call(python, "-c", IS_COMPILED, cwd=tmp_path) == "False"


@pytest.mark.parametrize("kind", ["nested", pytest.param("async", marks=pytest.mark.slow)])
def test_plain_python_gives_the_same_result(feeder, tmp_path, kind):
    overrides = {"controller.kind": kind, "controller.power": "joint", "network.preset": "radio_mesh"}
    settings = [f"--set={key}={value}" for key, value in overrides.items()]
    call(
        sys.executable,
        "-m",
        "voltfed",
        "run",
        feeder,
        *settings,
        "--out",
        ".",
        cwd=tmp_path,
        VOLTFED_PURE="1",
    )
    assert_same_run(voltfed.load_result(tmp_path), voltfed.run(feeder, overrides), 0)
