"""Fixtures around a real daemon."""

import shutil
import tempfile
import threading
from pathlib import Path

import pytest

from drengine import recipes
from drengine.cli.spawn import spawn_daemon
from drengine.client import Client


@pytest.fixture(scope="session")
def data_roots(tmp_path_factory):
    """The shared daemon's two roots."""
    return tmp_path_factory.mktemp("first_root"), tmp_path_factory.mktemp("second_root")


@pytest.fixture(scope="session")
def shared_daemon(data_roots):
    with spawn_daemon(*data_roots) as daemon:
        yield daemon


@pytest.fixture
def daemon(shared_daemon):
    """The shared daemon with default parameters. It must still answer after the test."""
    yield shared_daemon
    Client(shared_daemon.zmq_address, timeout_s=60).set_parameters()


@pytest.fixture(params=["soap_address", "zmq_address"], ids=["soap", "zmq"])
def address(request, daemon):
    """The shared daemon's address on each transport in turn."""
    return getattr(daemon, request.param)


@pytest.fixture
def client(address):
    with Client(address, timeout_s=60) as client:
        yield client


@pytest.fixture
def folder(data_roots, data):
    """A fresh folder under the first root, holding a good scan as `in.sdf`."""
    folder = Path(tempfile.mkdtemp(dir=data_roots[0]))
    shutil.copy(data / "legacy" / "continuum.sdf", folder / "in.sdf")
    return folder


@pytest.fixture
def gate(monkeypatch):
    """Holds every reduction of an engine in this process until it is set."""
    gate = threading.Event()
    run = recipes.run

    def run_when_let(dataset, parameters, context, read):
        while not gate.wait(0.005):
            context.on_progress(0.0)
        return run(dataset, parameters, context, read)

    monkeypatch.setattr(recipes, "run", run_when_let)
    yield gate
    gate.set()
