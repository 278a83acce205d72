import warnings

import pytest


@pytest.fixture(autouse=True)
def _later_releases_may_warn_of_more():
    warnings.simplefilter("ignore", UserWarning)
