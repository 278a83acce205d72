import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from support import write_feeder
from voltfed.controllers.plugins import restore_path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A shell starts background jobs with Ctrl-C ignored, which the commands under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("quick")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Where VOLTFED_MAY_SKIP is set, a test may skip only for a reason that contains one of its words."""
    report, allowed = (yield), os.environ.get("VOLTFED_MAY_SKIP")
    if (
        report.skipped
        and allowed is not None
        and not any(word in report.longrepr[2] for word in allowed.split())
    ):
        report.outcome, report.longrepr = "failed", f"This test could have run. {report.longrepr[2]}"
    return report


@pytest.fixture(scope="session", autouse=True)
def _own_grid_cache(tmp_path_factory):
    """One cache for this run of the suite, so that neither the user's nor another run's has a say."""
    folder = tmp_path_factory.getbasetemp()
    of_all_workers = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("VOLTFED_CACHE", str(of_all_workers / "voltfed-cache"))
        yield


@pytest.fixture(autouse=True)
def _no_earlier_agents_folder():
    """A test that saves and restores `sys.path` would keep that folder there for all later ones."""
    restore_path()


@pytest.fixture(scope="session")
def shared():
    """The folder with the reference case and the publishers' sample files."""
    folder = os.environ.get("VOLTFED_TEST_DATA")
    if not folder:
        pytest.skip("VOLTFED_TEST_DATA is not set")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def feeder(tmp_path_factory):
    """The scenario file of a small, branched feeder whose far end is over its limit."""
    return write_feeder(tmp_path_factory.mktemp("feeder"))
