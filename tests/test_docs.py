"""The docs' examples run, and their links and key reference are current."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import voltfed
from support import assert_same_run, case_of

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


@pytest.mark.parametrize("page", ["network.md", "external.md", "operation.md"])
def test_scenario_examples_are_valid(tmp_path, page):
    (example,) = blocks(page, "toml")
    (tmp_path / "example.toml").write_text(f'extends = "default"\n{example}')
    assert case_of(tmp_path / "example.toml").scenario.model_dump(exclude={"name"}) != case_of(
        "default"
    ).scenario.model_dump(exclude={"name"})


@pytest.mark.slow
def test_the_controller_tutorial(tmp_path):
    module, *scripts = blocks("own-controller.md", "python")
    (tmp_path / "pricing.py").write_text(module)
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    commands = [["sh", "-ec", *blocks("own-controller.md", "sh")], [sys.executable, "-c", "\n".join(scripts)]]
    for command in commands:
        subprocess.run(command, cwd=tmp_path, env=os.environ | path, check=True, timeout=170)

    local, federated = (voltfed.load_result(tmp_path / name) for name in ("local", "federated"))
    assert_same_run(local, federated)
    assert local.signals["dual"].equals(federated.signals["dual"])
    assert local.voltages.iloc[-1].max() < local.voltages.iloc[0].max() - 0.01
    assert (tmp_path / "dual.png").stat().st_size > 5000
    assert (tmp_path / "results/default-sweep/sweep.csv").read_text().count("True") == 2
