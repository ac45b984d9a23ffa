import os
from pathlib import Path

import pytest
from hypothesis import settings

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
