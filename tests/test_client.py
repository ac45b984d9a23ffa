import socket
import threading

import numpy as np
import pytest
import zmq

from drengine import formats
from drengine.client import Client, DaemonUnreachableError, ReplyTimeoutError
from drengine.model.errors import BadParameterError, UnknownActionError
from drengine.model.version import __version__


@pytest.fixture
def closed_port():
    """A loopback port that is ours, and that nothing listens on."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield reserved.getsockname()[1]


@pytest.fixture
def mute_router():
    with zmq.Context() as context, context.socket(zmq.ROUTER) as router:
        router.linger = 0
        router.bind("tcp://127.0.0.1:*")
        yield router


def test_ping_gives_version_and_state(client):
    status = client.ping()
    assert (status["version"], status["state"]) == (__version__, "ready")


def test_parameters_of_a_job_lie_over_those_of_the_daemon(client, folder):
    client.set_parameters(dsSize=200, apodization="hann")
    written = client.reduce(folder / "in", folder / "out.npz", dsSize=np.int64(150), band=(1, 9))

    recorded = formats.read(written).provenance.parameters
    assert written == folder / "out.npz"
    assert [recorded[name] for name in ("ds_length", "apodization", "band")] == [
        150,
        "hann",
        [1, 9],
    ]


def test_a_repeated_geometry_is_served_from_the_cache(client, folder):
    client.reduce(folder / "in")
    before = client.ping()["cache"]
    used = client.obey("DATAREDUCTION", {"in": folder / "in"}).result["cache"]

    assert used["hits"] > 0 == used["misses"]
    assert client.ping()["cache"] == before | {"hits": before["hits"] + used["hits"]}


def test_a_status_becomes_its_error(client):
    with pytest.raises(UnknownActionError, match="no action 'DANCE'"):
        client.obey("DANCE")


def test_a_value_that_cannot_travel_is_refused(client):
    with pytest.raises(BadParameterError, match="cannot be sent"):
        client.set_parameters(band={1, 2})


def test_a_soap_address_needs_no_path(daemon):
    with Client(daemon.soap_address.removesuffix("/services/SOAP2FTS")) as client:
        assert client.ping()["state"] == "ready"


@pytest.mark.parametrize("address", ["127.0.0.1:8083", "tcp://127.0.0.1"])
def test_a_malformed_address_is_refused(address):
    with pytest.raises(BadParameterError, match="tcp://"):
        Client(address).ping()


@pytest.mark.parametrize("scheme", ["tcp", "http"])
def test_an_absent_daemon_is_an_error_rather_than_a_hang(scheme, closed_port):
    address = f"{scheme}://127.0.0.1:{closed_port}"
    with pytest.raises(DaemonUnreachableError, match=f"no daemon answers at {address}"):
        Client(address, connect_timeout_s=0.1).ping()


def test_a_late_reply_times_out(mute_router):
    with pytest.raises(ReplyTimeoutError, match=r"did not answer PING within 0\.05 s"):
        Client(mute_router.last_endpoint.decode(), timeout_s=0.05).ping()


def test_a_daemon_that_dies_mid_job_is_noticed(mute_router):
    def die_on_first_request():
        mute_router.recv_multipart()
        mute_router.close()

    client = Client(mute_router.last_endpoint.decode())
    threading.Thread(target=die_on_first_request, daemon=True).start()
    with pytest.raises(DaemonUnreachableError, match="before the daemon answered DATAREDUCTION"):
        client.reduce("in")
