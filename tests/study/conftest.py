import shutil

import pytest


@pytest.fixture
def project(feeder, tmp_path, monkeypatch):
    """A user's folder with the small feeder, which is also the working directory."""
    folder = shutil.copytree(feeder.parent, tmp_path / "project")
    monkeypatch.chdir(folder)
    return folder
