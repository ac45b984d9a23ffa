"""Who may use a daemon, and what it tells them and its operator."""

import json
import logging
import subprocess
from ipaddress import ip_address
from urllib.parse import urljoin

import h5py
import pytest
import requests
import zmq
import zmq.auth
from prometheus_client.parser import text_string_to_metric_families
from typer.testing import CliRunner

from drengine.cli import app
from drengine.cli.spawn import spawn_daemon
from drengine.frontends.credentials import load_credentials
from drengine.frontends.endpoint import Endpoint
from drengine.frontends.logs import PlainFormatter
from drengine.frontends.settings import Settings
from drengine.model.errors import BadDataError, BadParameterError, DrengineError, ForbiddenError
from tests.frontends.wire import TIMEOUT_S, connected, envelope, obey, receive

SET = envelope("<setParameters><dsSize>123</dsSize></setParameters>")
XML = {"Content-Type": "text/xml"}


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    for client in "client", "stranger":
        assert CliRunner().invoke(app, ["keygen", str(folder), "--client", client]).exit_code == 0
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    request += " -addext subjectAltName=IP:127.0.0.1 -keyout tls.key -out tls.pem"
    subprocess.run(request.split(), cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture(scope="module")
def guarded(keys):
    """Its data root holds its own keys."""
    (keys / "drengine.toml").write_text("""
        token_file = "token"
        tls_certificate = "tls.pem"
        tls_key = "tls.key"
        curve_key = "server.key_secret"
        curve_clients = ["client.key"]
        log_format = "json"
    """)
    with spawn_daemon(keys, options=[f"--config={keys}/drengine.toml"]) as daemon:
        yield daemon


def curve_options(keys, name):
    public, secret = zmq.auth.load_certificate(keys / f"{name}.key_secret")
    server, _ = zmq.auth.load_certificate(keys / "server.key")
    return {"curve_publickey": public, "curve_secretkey": secret, "curve_serverkey": server}


def test_keys_are_for_their_owner_alone(keys):
    assert {(keys / name).stat().st_mode & 0o777 for name in ("token", "client.key_secret")} == {
        0o600
    }


def test_http_needs_the_token_for_all_but_the_health_checks(guarded, keys):
    token = (keys / "token").read_text().strip()

    def status(path, **options):
        url = urljoin(guarded.soap_address, path)
        return requests.get(url, verify=keys / "tls.pem", timeout=TIMEOUT_S, **options).status_code

    assert guarded.soap_address.startswith("https://")
    assert [status(path) for path in ("/healthz", "/readyz")] == [200, 200]
    for path in "/", "/metrics", "?wsdl":
        assert status(path) == status(path, auth=("a", token[:-1])) == 401
    assert status("/metrics", headers={"Authorization": "Basic é"}) == 401
    assert status("/metrics", auth=("anyone", token)) == 200
    assert status("/metrics", headers={"Authorization": f"Bearer {token}"}) == 200


@pytest.mark.parametrize("name", ["stranger", None])
def test_zeromq_hears_only_known_keys(guarded, keys, name):
    with connected(guarded.zmq_address, **(curve_options(keys, name) if name else {})) as other:
        other.send(obey("dsSize", type="set", args={"value": 123}))
        assert not other.poll(300)
    with connected(guarded.zmq_address, **curve_options(keys, "client")) as client:
        client.send(obey("dsSize", type="get"))
        assert receive(client)["1"]["result"] == {"dsSize": 300}


def test_the_daemons_secrets_are_no_input_and_its_log_is_json(guarded, keys):
    with connected(guarded.zmq_address, **curve_options(keys, "client")) as client:
        for name in "token", "server.key_secret", "drengine.toml", "absent":
            client.send(obey("DATAREDUCTION", name, {"in": name}))
        statuses = [reply["status"] for reply in receive(client, 4).values()]

    entries = [json.loads(line) for line in guarded.log.read_text().splitlines()]
    assert statuses == ["FORBIDDEN"] * 3 + ["NOT_FOUND"]
    assert [entry["level"] for entry in entries if "job" in entry] == ["INFO", "WARNING"]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({}, "HTTP has no credentials"),
        ({"token_file": "token"}, "ZeroMQ has no credentials"),
        ({"token": "short"}, "at least 16"),
        ({"token_file": "absent"}, "cannot read token_file"),
        ({"curve_key": "server.key", "curve_clients": ["."]}, "holds no public CURVE key"),
        ({"curve_key": "server.key", "curve_clients": ["client.key"]}, "holds no secret"),
        ({"tls_certificate": "tls.pem", "tls_key": "token"}, "matching pair"),
    ],
)
def test_other_machines_are_not_served_without_sound_credentials(keys, values, cause):
    """Nothing listens here: the check comes first."""
    public = Endpoint(ip_address("0.0.0.0"), 0)
    with pytest.raises((ForbiddenError, BadParameterError), match=cause):
        load_credentials(Settings.checked(values, keys / "drengine.toml"), public, public)


def test_the_operator_may_insist(caplog):
    public = Endpoint(ip_address("0.0.0.0"), 0)
    load_credentials(Settings(insecure=True), public, public)
    assert caplog.text.count("anyone who can reach it") == 2


@pytest.mark.parametrize(
    "headers",
    [
        XML | {"Origin": "https://elsewhere.example"},
        XML | {"Origin": "http://127.0.0.1:1"},
        XML | {"Origin": "null"},
        XML | {"Sec-Fetch-Site": "cross-site"},
        XML | {"Host": "rebound.example", "Origin": "http://rebound.example"},
        {"Content-Type": "Text/Plain; charset=utf-8"},
    ],
    ids=str,
)
def test_a_page_on_another_site_cannot_drive_the_daemon(daemon, headers):
    response = requests.post(daemon.soap_address, SET, headers=headers, timeout=TIMEOUT_S)
    assert response.status_code == 403
    with connected(daemon.zmq_address) as client:
        client.send(obey("dsSize", type="get"))
        assert receive(client)["1"]["result"] == {"dsSize": 300}


def test_the_daemons_own_page_can(daemon):
    own = {"Origin": urljoin(daemon.soap_address, "/")[:-1], "Sec-Fetch-Site": "same-origin"}
    assert requests.post(daemon.soap_address, SET, headers=XML | own, timeout=TIMEOUT_S).ok


@pytest.mark.parametrize("kind", ["link", "storage"])
def test_hdf5_does_not_show_what_exists_outside(client, folder, tmp_path, kind):
    (tmp_path / "there.h5").write_bytes((folder / "in.sdf").read_bytes())
    causes = set()
    for name in "there.h5", "absent.h5":
        with h5py.File(folder / "sly.sdf", "w") as file:
            if kind == "link":
                file["DATA_ARRAY"] = h5py.ExternalLink(tmp_path / name, "/DATA_ARRAY")
            else:
                file.create_dataset("DATA_ARRAY", (9,), "f4", external=[(tmp_path / name, 0, 36)])
        with pytest.raises(BadDataError, match="never followed") as raised:
            client.reduce(folder / "sly")
        causes.add(str(raised.value))
    assert len(causes) == 1


def test_text_cannot_start_a_log_line():
    forged = "a\n2026-01-01 INFO forged\r\x1b[2K\u2028\x85"
    failure = (ValueError, ValueError(forged), None)
    record = logging.LogRecord("drengine", logging.ERROR, "", 0, "%s", (forged,), failure)
    first, *others = PlainFormatter().format(record).splitlines()

    assert first.endswith(r"ERROR a\n2026-01-01 INFO forged\r\x1b[2K\u2028\x85")
    assert others and all(line.startswith("  | ") and line.isprintable() for line in others)


def test_metrics_count_what_happened(daemon, client, folder):
    def scrape():
        text = requests.get(urljoin(daemon.soap_address, "/metrics"), timeout=TIMEOUT_S).text
        samples = (s for family in text_string_to_metric_families(text) for s in family.samples)
        return {(sample.name, *sample.labels.values()): sample.value for sample in samples}

    client.reduce(folder / "in")
    before = scrape()
    client.reduce(folder / "in")
    with pytest.raises(DrengineError):
        client.reduce(folder / "absent")
    growth = {key: value - before[key] for key, value in scrape().items()}

    assert growth["drengine_jobs_total", "done"] == growth["drengine_jobs_total", "failed"] == 1
    assert growth["drengine_job_run_seconds_count",] == 1
    assert growth["drengine_cache_hits_total",] > 0 == growth["drengine_cache_misses_total",]
    assert growth["drengine_replies_total", "NOT_FOUND"] == 1
    assert before["drengine_queue_jobs",] == 0
