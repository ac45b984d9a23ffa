import os
from pathlib import Path

import pytest
from astropy.utils import iers
from hypothesis import settings

pytest_plugins = ["tests.daemon"]

iers.conf.auto_download = False
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The project's own sample files."""
    return Path(__file__).parent / "data"


@pytest.fixture(scope="session")
def public_data():
    """Other people's data, which the project may read but not copy."""
    folder = os.environ.get("DRENGINE_PUBLIC_DATA")
    if not folder:
        pytest.skip("DRENGINE_PUBLIC_DATA does not name the folder of public data")
    return Path(folder)


@pytest.fixture(scope="session")
def telescope_data():
    """Observations in the telescope's own layout, in `raw` and `sky`. They may not be copied."""
    folder = os.environ.get("DRENGINE_TELESCOPE_DATA")
    if not folder:
        pytest.skip("DRENGINE_TELESCOPE_DATA does not name the folder of raw observations")
    return Path(folder)


@pytest.fixture(scope="session", autouse=True)
def own_state(tmp_path_factory):
    """No daemon of the tests keeps its jobs in the user's home."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


def pytest_configure(config):
    config.addinivalue_line("markers", "may_skip: needs something that CI does not have")
    config.addinivalue_line("markers", "long: left to `make test-long`, which CI runs too")


def pytest_sessionfinish(session):
    """CI has everything that the tests need, so there a skip is a failure."""
    skipped = session.config.pluginmanager.get_plugin("terminalreporter").stats.get("skipped")
    skipped = [skip for skip in skipped or () if "may_skip" not in getattr(skip, "keywords", ())]
    if skipped and os.environ.get("DRENGINE_NO_SKIPS"):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
