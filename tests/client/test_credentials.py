import subprocess

import numpy as np
import pytest
from typer.testing import CliRunner

import drengine
from drengine import Client, ForbiddenError
from drengine.cli import app
from drengine.cli.spawn import spawn_daemon

CONFIG = """
token_file = "{keys}/token"
tls_certificate = "{keys}/tls.pem"
tls_key = "{keys}/tls.key"
curve_key = "{keys}/server.key_secret"
curve_clients = ["{keys}/client.key"]
remote_exit = false
prewarm = []
"""
RIGHT = {
    "token_file": "token",
    "ca_file": "tls.pem",
    "server_key": "server.key",
    "client_key": "client.key_secret",
}


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    keys = tmp_path_factory.mktemp("keys")
    for folder in keys, keys / "other":
        assert CliRunner().invoke(app, ["keygen", str(folder)]).exit_code == 0
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1"
    request += " -subj /CN=test -addext subjectAltName=IP:127.0.0.1 -keyout tls.key -out tls.pem"
    subprocess.run(request.split(), cwd=keys, check=True, capture_output=True)
    (keys / "config.toml").write_text(CONFIG.format(keys=keys))
    return keys


@pytest.fixture(scope="module")
def guarded(keys, tmp_path_factory):
    options = [f"--config={keys / 'config.toml'}"]
    with spawn_daemon(tmp_path_factory.mktemp("guarded"), options=options) as daemon:
        yield {"soap": daemon.soap_address, "zmq": daemon.zmq_address}


def connect(address, keys, **changes):
    files = {option: keys / name for option, name in (RIGHT | changes).items() if name}
    return Client(address, timeout_s=60, connect_timeout_s=30, **files)


@pytest.mark.parametrize("transport", ["soap", "zmq"])
def test_the_right_credentials_carry_a_payload(guarded, keys, transport, data, tmp_path):
    client = connect(guarded[transport], keys)
    written = client.reduce(drengine.read(data / "legacy" / "continuum.sdf"))
    assert client.download(written, tmp_path).read_bytes() == written.read_bytes()
    with pytest.raises(ForbiddenError, match="remote exit"):
        client.exit()


@pytest.mark.parametrize("transport", ["soap", "zmq"])
def test_credentials_as_options_or_variables(guarded, keys, transport):
    command = ["get", "state", "--address", guarded[transport]]
    options = [f"--{option.replace('_', '-')}={keys / name}" for option, name in RIGHT.items()]
    variables = {f"DRENGINE_{option.upper()}": str(keys / name) for option, name in RIGHT.items()}
    assert CliRunner().invoke(app, [*command, *options]).stdout == "ready\n"
    assert CliRunner().invoke(app, command, env=variables).stdout == "ready\n"


def test_a_token_that_is_given_wins_over_the_environment(guarded, keys, monkeypatch):
    token = (keys / "token").read_text()
    monkeypatch.setenv("DRENGINE_TOKEN", token)
    assert connect(guarded["soap"], keys, token_file=None).ping()["state"] == "ready"
    with pytest.raises(ForbiddenError, match="refused the token"):
        Client(guarded["soap"], token="wrong", ca_file=keys / "tls.pem").ping()


@pytest.mark.parametrize(
    ("transport", "changes", "cause"),
    [
        ("soap", {"token_file": None}, "needs a token"),
        ("soap", {"token_file": "other/token"}, "refused the token"),
        ("soap", {"token_file": "absent"}, "cannot read the token file"),
        ("soap", {"ca_file": None}, "TLS certificate .* is not trusted"),
        ("soap", {"ca_file": "token"}, "holds no PEM certificate"),
        ("zmq", {"server_key": None, "client_key": None}, "needs the server key and a client key"),
        ("zmq", {"server_key": None}, "needs the server key too"),
        ("zmq", {"client_key": None}, "needs a client key"),
        ("zmq", {"server_key": "other/server.key"}, "server key is not the daemon's"),
        ("zmq", {"client_key": "other/client.key_secret"}, "does not admit this client key"),
        ("zmq", {"client_key": "client.key"}, "has no secret"),
        ("zmq", {"server_key": "token"}, "not a ZeroMQ CURVE certificate"),
        ("zmq", {"server_key": "absent"}, "cannot read the server key"),
    ],
)
def test_wrong_credentials_are_named(guarded, keys, transport, changes, cause):
    with pytest.raises(ForbiddenError, match=cause):
        connect(guarded[transport], keys, **changes).submit({"signal": np.zeros(1 << 18)})


def test_a_daemon_without_encryption_is_not_trusted_in_its_place(daemon, keys):
    with pytest.raises(ForbiddenError, match="does not use CURVE"):
        connect(daemon.zmq_address, keys).ping()
    with pytest.raises(ForbiddenError, match="TLS handshake"):
        connect(daemon.soap_address.replace("http:", "https:"), keys).ping()
