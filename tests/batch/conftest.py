import pytest
from typer.testing import CliRunner

import drengine
from drengine.cli import app
from drengine.simulate import simulate_scan


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def scan(tmp_path):
    """Writes a small scan. All have the same size and positions, and a signal of their own."""
    first = simulate_scan(shape=(2, 3), samples=1200, noise=1e-3).dataset

    def write(name, gain=1):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        arrays = {"signal": first["signal"] * gain, "position": first["position"]}
        return drengine.write(drengine.Dataset(arrays), tmp_path / name)

    return write


@pytest.fixture
def command():
    def run(*words, status=0):
        result = CliRunner().invoke(app, ["batch", *map(str, words)], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run
