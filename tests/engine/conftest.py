import pytest

from drengine.engine.settings import EngineSettings
from tests.engine.harness import running_engine


@pytest.fixture
def settings(folder, tmp_path):
    def with_values(**values):
        return EngineSettings(**{"data_roots": [folder], "state_dir": tmp_path / "state"} | values)

    return with_values


@pytest.fixture
async def engine(settings):
    async with running_engine(settings(limits={"queue_jobs": 3})) as engine:
        yield engine
