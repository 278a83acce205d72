"""The docs' examples run, and their links and key reference are current."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from controllers.test_phases import FEEDERS, TAIL

import voltfed
from support import assert_same_run, case_of
from voltfed.federation.address import held_address
from voltfed.federation.plan import Plan

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (DOCS / page).read_text(), re.MULTILINE | re.DOTALL)


def test_the_key_reference_is_that_of_the_schema():
    assert (DOCS / "keys.md").read_text() == runpy.run_path(str(DOCS / "write_keys.py"))["text"]()


def test_links_lead_somewhere():
    pages = [ROOT / "README.md", *DOCS.glob("*.md")]
    links = [
        (page, link) for page in pages for link in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    ]
    assert len(links) > 20
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("page", ["network.md", "external.md", "operation.md", "loading.md", "faults.md"])
def test_scenario_examples_are_valid(tmp_path, page):
    examples, default = blocks(page, "toml"), case_of("default").scenario.model_dump(exclude={"name"})
    assert examples
    for example in examples:
        (tmp_path / "example.toml").write_text(f'extends = "default"\n{example}')
        assert case_of(tmp_path / "example.toml").scenario.model_dump(exclude={"name"}) != default


def follow(folder, commands=(), scripts=()):
    """Run a page's Python, and its shell commands in this environment."""
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for command in [
        *(["sh", "-ec", text] for text in commands),
        *([sys.executable, "-c", text] for text in scripts),
    ]:
        subprocess.run(command, cwd=folder, env=os.environ | path, check=True, timeout=280)


@pytest.mark.slow
@pytest.mark.timeout(300)
def test_the_readmes_commands(tmp_path):
    """`make run` is tried on this environment, without installing, and on ports of its own."""
    first, then = blocks("../README.md", "sh")
    assert [line.split("#")[0].strip() for line in first.splitlines()] == ["make run", "make test"]
    shutil.copy(ROOT / "Makefile", tmp_path)
    (tmp_path / "Master.dss").write_text(FEEDERS["earthed"][0] + TAIL)
    with held_address(Plan(case_of("default"))) as address:
        (tmp_path / "runner.json").write_text(
            (ROOT / "runner.json").read_text().replace("23600", str(address.port))
        )
        follow(tmp_path, [f"make run VENV={sys.prefix} --old-file={sys.prefix}/.installed"])
    assert voltfed.load_result(tmp_path / "results/default").summary["messages_over_helics"] > 0

    follow(tmp_path, [then])
    congestion, unbalanced = (
        voltfed.load_result(tmp_path / "results" / name) for name in ("congestion", "unbalanced")
    )
    assert congestion.totals["loading_max"].median() == pytest.approx(1, abs=0.01)
    assert unbalanced.summary["avv_worst_pu"] < 3e-3 < unbalanced.voltages.iloc[0].max() - 1.05
    assert "barn.b" in voltfed.load_result(tmp_path / "mine").voltages
    assert (tmp_path / "study/runner.json").exists()


@pytest.mark.slow
@pytest.mark.timeout(300)
def test_the_tutorial(tmp_path):
    (tmp_path / "study.toml").write_text(*blocks("tutorial.md", "toml"))
    follow(tmp_path, scripts=blocks("tutorial.md", "python"))
    follow(tmp_path, blocks("tutorial.md", "sh"))

    table = pd.read_csv(tmp_path / "delays/sweep.csv")
    avv_pu = table.groupby(["controller.kind", "network.delay"])["avv_pu"].mean()
    assert avv_pu["nested", "1s"] > 2 * avv_pu["adaptive", "1s"] > 0
    assert all((tmp_path / "delays/figures" / name).exists() for name in ("sweep.pdf", "sweep.csv"))
    first, federated = (voltfed.load_result(tmp_path / name) for name in ("first", "federated/results/study"))
    assert federated.reactive.equals(first.reactive.iloc[:30])


@pytest.mark.slow
def test_the_controller_tutorial(tmp_path):
    module, *scripts = blocks("own-controller.md", "python")
    (tmp_path / "pricing.py").write_text(module)
    follow(tmp_path, blocks("own-controller.md", "sh"), ["\n".join(scripts)])

    local, federated = (voltfed.load_result(tmp_path / name) for name in ("local", "federated"))
    assert_same_run(local, federated)
    assert local.signals["dual"].equals(federated.signals["dual"])
    assert local.voltages.iloc[-1].max() < local.voltages.iloc[0].max() - 0.01
    assert (tmp_path / "dual.png").stat().st_size > 5000
    assert (tmp_path / "results/default-sweep/sweep.csv").read_text().count("True") == 2


@pytest.mark.slow
def test_the_python_page(tmp_path):
    """Its first example goes from a pandapower network and a class to a plot."""
    first, *others = blocks("python.md", "python")
    assert len([line for line in first.splitlines() if line]) <= 10
    follow(tmp_path, scripts=["\n".join([first, "assert result.summary['reactive_kvarh'] > 0", *others])])
    assert [path.name for path in tmp_path.iterdir()] == ["voltages.png"]
